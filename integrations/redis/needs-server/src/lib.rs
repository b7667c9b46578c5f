//! Marks tests as ignored where no server is installed.
//!
//! Only the build can ignore a test. This is a crate of its own so that larder-redis has no build
//! script, which its users would have to run too.

use proc_macro::TokenStream;

/// Ignores the test unless `redis-server` or `valkey-server` is on `PATH`.
#[proc_macro_attribute]
pub fn needs_server(_: TokenStream, test: TokenStream) -> TokenStream {
    if cfg!(has_server) {
        return test;
    }
    let ignore = r#"#[ignore = "no redis-server or valkey-server on PATH"]"#;
    let ignore: TokenStream = ignore.parse().expect("the attribute is well formed");
    ignore.into_iter().chain(test).collect()
}
