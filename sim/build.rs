//! Sets `cfg(larder_traces)` where `LARDER_TRACES` names the folder of real traces, so that the
//! tests that need them show as ignored everywhere else.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(larder_traces)");
    println!("cargo::rerun-if-env-changed=LARDER_TRACES");
    if std::env::var_os("LARDER_TRACES").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=larder_traces");
    }
}
