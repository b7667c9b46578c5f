//! Looks for a server on `PATH`.

use std::env;

fn main() {
    let server = env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .flat_map(|folder| ["redis-server", "valkey-server"].map(|name| folder.join(name)))
        .find(|path| path.is_file());
    println!("cargo::rerun-if-env-changed=PATH");
    println!("cargo::rustc-check-cfg=cfg(has_server)");
    match server {
        Some(path) => {
            println!("cargo::rustc-cfg=has_server");
            println!("cargo::rerun-if-changed={}", path.display());
        }
        // A missing file makes cargo look again at each build, so it notices a new server.
        None => println!("cargo::rerun-if-changed=no-such-file"),
    }
}
