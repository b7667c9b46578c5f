//! Tells the library when it is built under a sanitizer, which stable Rust has no `cfg` for.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let sanitizers = std::env::var("CARGO_CFG_SANITIZE").unwrap_or_default();
    if ["address", "leak", "memory"]
        .iter()
        .any(|name| sanitizers.contains(name))
    {
        println!("cargo::rustc-cfg=larder_asan");
    }
}
