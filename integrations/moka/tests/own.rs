//! What larder-moka promises beyond moka's behaviour, or in its own words.

use std::sync::{Mutex, OnceLock};

use larder_moka::{future, sync};

#[test]
fn a_write_during_a_load_wins() {
    let cache = sync::Cache::new(10);
    let loaded = cache.get_with(1, || {
        cache.invalidate(&1);
        "outdated"
    });
    assert_eq!((loaded, cache.get(&1)), ("outdated", None));
}

#[tokio::test]
async fn an_async_listener_may_write_its_own_key() {
    static CACHE: OnceLock<future::Cache<u8, u8>> = OnceLock::new();
    let builder = future::Cache::builder().async_eviction_listener(|key, value: u8, _| {
        Box::pin(async move {
            if value < 3 {
                CACHE.get().unwrap().insert(*key, value + 2).await;
            }
        })
    });
    let cache = CACHE.get_or_init(|| builder.build());
    cache.insert(1, 0).await;
    cache.insert(1, 1).await;
    assert_eq!(cache.get(&1).await, Some(4));
}

#[tokio::test]
async fn debug_stats_have_the_totals() {
    let cache = future::Cache::builder().weigher(|_, _| 5).build();
    cache.insert(1, 1).await;
    let stats = cache.debug_stats().await;
    assert_eq!((stats.entry_count, stats.weighted_size), (1, 5));
}

#[test]
fn a_listeners_panic_is_logged_with_the_caches_name() {
    struct Lines(Mutex<Vec<String>>);
    impl log::Log for Lines {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            self.0.lock().unwrap().push(record.args().to_string());
        }
        fn flush(&self) {}
    }
    static LINES: Lines = Lines(Mutex::new(Vec::new()));
    log::set_logger(&LINES).unwrap();
    log::set_max_level(log::LevelFilter::Error);

    let builder = sync::Cache::builder().name("users");
    let cache = builder
        .eviction_listener(|_, value, _| panic!("bad {value}"))
        .build();
    (0..3).for_each(|value| cache.insert(1, value));
    assert_eq!(
        *LINES.0.lock().unwrap(),
        ["the eviction listener of the cache users panicked, and is turned off: bad 0"]
    );
}
