//! Code size and compile time per key and value type, from release builds of generated programs.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use larder_bench::table::{figure, head, row};

const MORE_TYPES: usize = 8;

pub fn print() -> Result<(), Box<dyn Error>> {
    head(
        "A stripped release program that calls `get`, `insert`, `get_with` and `invalidate`.",
        [
            "cache",
            "KiB for the first type",
            "KiB for each further",
            "seconds for each further",
        ],
    );
    let larder = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("");
    let caches = [
        (
            "larder",
            format!("larder = {{ path = {larder:?} }}"),
            "larder::Cache",
        ),
        (
            "moka",
            r#"moka = { version = "0.12", features = ["sync"] }"#.to_owned(),
            "moka::sync::Cache",
        ),
    ];
    for (name, dependency, cache) in caches {
        let project = tempfile::tempdir()?;
        let manifest = format!(
            "[package]\nname = \"probe\"\nedition = \"2024\"\n[dependencies]\n{dependency}\n\
             [profile.release]\nstrip = true\n[workspace]\n"
        );
        fs::create_dir(project.path().join("src"))?;
        fs::write(project.path().join("Cargo.toml"), manifest)?;
        let (none, _) = build(project.path(), cache, 0)?;
        let (one, one_took) = build(project.path(), cache, 1)?;
        let (many, many_took) = build(project.path(), cache, 1 + MORE_TYPES)?;
        let each = |more: f64| figure(more / MORE_TYPES as f64);
        row([
            name.to_owned(),
            figure(one - none),
            each(many - one),
            each(many_took - one_took),
        ]);
    }
    Ok(())
}

/// Builds a program that uses this many types of cache, and returns its KiB and the seconds taken.
fn build(project: &Path, cache: &str, types: usize) -> Result<(f64, f64), Box<dyn Error>> {
    let calls: String = (1..=types)
        .map(|width| format!("exercise::<{width}>();"))
        .collect();
    let program = format!(
        "use std::hint::black_box as opaque;
        #[inline(never)]
        #[allow(dead_code)]
        fn exercise<const N: usize>() {{
            let cache = {cache}::<[u64; N], (String, [u64; N])>::new(opaque(100));
            cache.insert(opaque([1; N]), (String::new(), [0; N]));
            opaque(cache.get(&opaque([2; N])));
            opaque(cache.get_with(opaque([3; N]), || (String::new(), [0; N])));
            cache.invalidate(&opaque([4; N]));
        }}
        fn main() {{ {calls} }}"
    );
    fs::write(project.join("src/main.rs"), program)?;
    let start = Instant::now();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--release", "--target-dir", "target"]);
    if !cargo.current_dir(project).status()?.success() {
        return Err(format!("the program that uses {cache} does not build").into());
    }
    let seconds = start.elapsed().as_secs_f64();
    let binary = format!("target/release/probe{}", std::env::consts::EXE_SUFFIX);
    Ok((
        fs::metadata(project.join(binary))?.len() as f64 / 1024.0,
        seconds,
    ))
}
