//! What larder-moka promises beyond moka's behaviour, or in its own words.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures_util::FutureExt;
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

#[test]
fn a_write_during_a_reload_wins() {
    let cache = sync::Cache::new(10);
    cache.insert(1, 1);
    let upsert = || cache.entry(1).and_upsert_with(|_| 5).into_value() + 1;
    let loaded = cache.entry(1).or_insert_with_if(upsert, |_| true);
    assert_eq!((loaded.into_value(), cache.get(&1)), (6, Some(5)));
}

#[test]
fn a_listener_inside_a_loader_does_not_wait_for_it() {
    static CACHE: OnceLock<sync::Cache<u8, &str>> = OnceLock::new();
    let builder = sync::Cache::builder()
        .eviction_listener(|_, _, _| _ = CACHE.get().unwrap().get_with(7, || "listener's"));
    let cache = CACHE.get_or_init(|| builder.build());
    cache.insert(1, "one");
    let loaded = cache.get_with(7, || {
        cache.invalidate(&1);
        "loader's"
    });
    assert_eq!((loaded, cache.get(&7)), ("loader's", Some("listener's")));
}

#[tokio::test]
async fn a_read_leaves_the_listener_to_a_write_that_is_awaiting_it() {
    let cache = future::Cache::builder()
        .async_eviction_listener(|_, _, _| Box::pin(std::future::pending()))
        .build();
    for key in 0..10 {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    let mut write = std::pin::pin!(cache.insert(10, 10));
    assert_eq!(write.as_mut().now_or_never(), None);
    std::thread::sleep(Duration::from_millis(60));
    assert_eq!(cache.get(&10).now_or_never(), Some(Some(10)));
}

#[tokio::test]
async fn a_read_awaits_one_call_of_a_slow_listener_at_most() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let cache = future::Cache::builder()
        .async_eviction_listener(|_, _, _| {
            CALLS.fetch_add(1, Relaxed);
            Box::pin(tokio::time::sleep(Duration::from_millis(2)))
        })
        .build();
    for key in 0..10 {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    std::thread::sleep(Duration::from_millis(60));
    for reads in 1..=10 {
        cache.get(&0).await;
        assert_eq!(CALLS.load(Relaxed), reads);
    }
}

#[test]
fn no_cancelled_write_piles_up_behind_a_stuck_listener() {
    type Cache = future::Cache<u32, Arc<()>>;
    let writes: [fn(&Cache, u32, Arc<()>); 6] = [
        |cache, key, value| _ = cache.insert(key, value).now_or_never(),
        |cache, _, value| _ = cache.insert(0, value).now_or_never(),
        |cache, key, value| _ = cache.get_with(key, async { value }).now_or_never(),
        |cache, key, value| _ = cache.entry(key).or_insert(value).now_or_never(),
        |cache, key, value| {
            _ = cache
                .entry(key)
                .and_upsert_with(|_| async { value })
                .now_or_never()
        },
        |cache, _, value| {
            _ = cache
                .entry(0)
                .or_insert_with_if(async { value }, |_| true)
                .now_or_never()
        },
    ];
    for write in writes {
        let cache = future::CacheBuilder::new(100)
            .async_eviction_listener(|_, _, _| Box::pin(std::future::pending()))
            .build();
        let value = Arc::new(());
        (0..2000).for_each(|key| write(&cache, key, value.clone()));
        assert!(Arc::strong_count(&value) < 500);
    }
}
