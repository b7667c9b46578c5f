//! Unsound uses do not compile, and for the right reason.
//!
//! Each file in `cases/` is a program. A line that must be refused ends in `//~` and words of its
//! error, and no other line may be. Whole messages are not compared, since compilers reword them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use larder::Cache;

const CASES: [(&str, &str); 3] = [
    ("bounds", include_str!("cases/bounds.rs")),
    ("guard_lifetime", include_str!("cases/guard_lifetime.rs")),
    ("guard_thread", include_str!("cases/guard_thread.rs")),
];

/// The compiler's errors, a line each.
fn compile_cases() -> String {
    let library = Path::new(env!("CARGO_MANIFEST_DIR"));
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("misuse");
    let features = if cfg!(feature = "crossbeam-epoch") {
        "'crossbeam-epoch'"
    } else {
        ""
    };
    let manifest = format!(
        "[package]\nname = 'misuse'\nedition = '2024'\n[workspace]\n\
         [dependencies]\nlarder = {{ path = {library:?}, features = [{features}] }}\n"
    );
    fs::create_dir_all(project.join("src/bin")).unwrap();
    fs::write(project.join("Cargo.toml"), manifest).unwrap();
    fs::copy(library.join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    for (name, source) in CASES {
        fs::write(project.join(format!("src/bin/{name}.rs")), source).unwrap();
    }
    let output = Command::new(env!("CARGO"))
        .args(["check", "--offline", "--keep-going", "--target-dir=target"])
        .args(["--message-format=short", "--color=never"])
        .current_dir(project)
        .output();
    String::from_utf8(output.unwrap().stderr).unwrap()
}

#[test]
fn unsound_uses_do_not_compile() {
    let output = compile_cases();
    for (name, source) in CASES {
        let mut errors = BTreeMap::<usize, String>::new();
        for error in output.lines().filter(|line| line.contains(": error")) {
            if let Some((_, place)) = error.split_once(&format!("{name}.rs:")) {
                let line = place.split(':').next().unwrap().parse().unwrap();
                errors.entry(line).or_default().push_str(error);
            }
        }
        for (line, text) in (1..).zip(source.lines()) {
            let is_right = match (text.split_once("//~"), errors.get(&line)) {
                (Some((_, words)), Some(error)) => {
                    words.split_whitespace().all(|word| error.contains(word))
                }
                (expected, found) => expected.is_none() && found.is_none(),
            };
            assert!(is_right, "{name}.rs:{line}: {text}\n\n{output}");
        }
    }
}

#[test]
fn a_cache_and_its_loading_futures_can_cross_threads() {
    let cache = Cache::<u32, u32>::new(10);
    let load = cache.get_with_async(1, async { 7 });
    std::thread::scope(|scope| drop(scope.spawn(|| futures_executor::block_on(load))));
    assert_eq!(
        std::thread::spawn(move || cache.get(&1)).join().unwrap(),
        Some(7)
    );
}
