//! Running a test in a process of its own.

use std::env;
use std::ffi::OsString;
use std::process::Command;

/// The words of `CARGO_TARGET_<triple>_RUNNER`, if cargo was given one for this architecture.
fn runner() -> Vec<OsString> {
    let architecture = match env::consts::ARCH {
        "x86" => "I686".to_owned(),
        other => other.to_uppercase(),
    };
    let prefix = format!("CARGO_TARGET_{architecture}_");
    let is_ours = |name: &str| name.starts_with(&prefix) && name.ends_with("_RUNNER");
    let found = env::vars_os().find(|(name, _)| name.to_str().is_some_and(is_ours));
    let words = found.and_then(|(_, words)| words.into_string().ok());
    words
        .unwrap_or_default()
        .split_whitespace()
        .map(OsString::from)
        .collect()
}

#[cfg(target_os = "linux")]
pub fn is_emulated() -> bool {
    runner()
        .iter()
        .any(|word| word.to_string_lossy().contains("qemu"))
}

/// Runs this binary again for the one test that has the closure `test` in its body.
pub fn in_own_process<F: FnOnce()>(test: F) {
    const INSIDE: &str = "LARDER_TEST_OWN_PROCESS";
    if env::var_os(INSIDE).is_some() {
        return test();
    }
    let (_, name) = std::any::type_name::<F>().split_once("::").unwrap();
    let name = name.trim_end_matches("::{{closure}}");
    let mut words = runner();
    words.push(env::current_exe().unwrap().into());
    let mut command = Command::new(&words[0]);
    command
        .args(&words[1..])
        .args(["--exact", name])
        .env(INSIDE, "1");
    let output = command.output().unwrap();
    let [report, errors] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(report.contains("ok. 1 passed"), "{report}{errors}");
}
