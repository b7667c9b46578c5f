//! A cache bounded by bytes that loads what it lacks: `cargo run --example quick_start`.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use larder::Cache;

/// Stands for a query, a download or any other slow work.
fn render(path: &str) -> Arc<str> {
    println!("rendering {path}");
    format!("<h1>{path}</h1>").into()
}

fn main() {
    let pages = Cache::<String, Arc<str>>::builder()
        .max_capacity(64 << 20)
        .weigher(|path, page| (path.len() + page.len()) as u64)
        .time_to_live(Duration::from_secs(300))
        .record_stats()
        .build();

    // Eight threads ask for one page. One renders it, and all get it.
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| pages.get_with_by_ref("/home", || render("/home")));
        }
    });

    pages.insert("/about".to_owned(), render("/about"));
    println!("/about is {:?}", pages.get("/about"));
    pages.invalidate("/about");
    println!("/about is {:?}", pages.get("/about"));

    // The totals lag behind the writes until maintenance has run.
    pages.run_pending_tasks();
    println!(
        "entries: {}, bytes: {}, loads: {}",
        pages.entry_count(),
        pages.weighted_size(),
        pages.stats().loads
    );
}
