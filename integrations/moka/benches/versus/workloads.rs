//! A program written for moka, compiled once for each crate.

use std::sync::Arc;
use std::time::Duration;

use super::subject::{future, sync};
use crate::harness::{CAPACITY, Named, Workload, on_threads, on_tokio, traces};

/// More keys than fit, so that some calls miss.
const MANY_KEYS: u64 = 10 * CAPACITY;

pub const ALL: &[Named] = &[
    ("`get`, threads", || get(2)),
    ("`get`, tokio", get_async),
    (
        "`get`, threads, `String` to `Arc`, time to live",
        get_string,
    ),
    ("`get`, one thread", || get(1)),
    ("`get_with` with misses, threads", get_with),
    ("`get_with` with misses, tokio", get_with_async),
];

fn get(threads: usize) -> Workload {
    let cache = sync::Cache::new(CAPACITY);
    (0..CAPACITY).for_each(|key: u64| cache.insert(key, key));
    on_threads(
        traces(CAPACITY, u64::from)[..threads].to_vec(),
        move |key: &u64| cache.get(key),
    )
}

fn get_async() -> Workload {
    let cache = lasting_cache();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        for key in 0..CAPACITY {
            cache.insert(key, key).await;
        }
    });
    on_tokio(traces(CAPACITY, u64::from), move |key: u64| async move {
        cache.get(&key).await
    })
}

fn get_string() -> Workload {
    let name = |number: u64| format!("/users/{number:08}/profile");
    let cache = sync::Cache::builder()
        .max_capacity(CAPACITY)
        .time_to_live(Duration::from_secs(3600))
        .build();
    (0..CAPACITY).for_each(|number: u64| cache.insert(name(number), Arc::new([0_u8; 64])));
    on_threads(traces(CAPACITY, name), move |key: &String| cache.get(key))
}

fn get_with() -> Workload {
    let cache = sync::Cache::new(CAPACITY);
    on_threads(traces(MANY_KEYS, u64::from), move |&key: &u64| {
        cache.get_with(key, || key)
    })
}

fn get_with_async() -> Workload {
    let cache = lasting_cache();
    on_tokio(traces(MANY_KEYS, u64::from), move |key: u64| {
        cache.get_with(key, async move { key })
    })
}

/// A cache that tasks can borrow, as a service's `static` one is.
fn lasting_cache() -> &'static future::Cache<u64, u64> {
    Box::leak(Box::new(future::Cache::new(CAPACITY)))
}
