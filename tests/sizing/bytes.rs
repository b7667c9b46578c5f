use std::sync::Arc;
use std::time::Duration;

use larder::Cache;

use crate::meter::Meter;

const BUDGET: u64 = 2 << 20;

/// The meter sees neither the allocator's overhead nor its gaps, for which the weights leave room.
#[track_caller]
fn assert_fills_budget(meter: &Meter) {
    let share = meter.held() as f64 / BUDGET as f64;
    assert!((0.7..1.05).contains(&share), "{share} of the budget");
}

#[test]
fn the_allocated_bytes_follow_the_budget_whatever_the_size_of_the_values() {
    for size in [16, 100, 4096] {
        let meter = Meter::start();
        let cache = Cache::<String, Arc<[u8]>>::builder()
            .max_bytes(BUDGET, |key, value| (key.capacity() + value.len()) as u64)
            .time_to_live(Duration::from_secs(3600))
            .build();
        for key in 0..3 * BUDGET / (size + 150) {
            cache.insert(format!("/pages/{key}"), vec![0; size as usize].into());
        }
        assert_fills_budget(meter);
    }
}

#[test]
fn entries_without_heap_bytes_count_for_their_inline_size_and_their_times() {
    fn fill<V: Copy + Send + Sync + 'static>(value: V, refresh_after: Duration) {
        let meter = Meter::start();
        let builder = Cache::<u64, V>::builder().max_bytes(BUDGET, |_, _| 0);
        let cache = builder.refresh_after(refresh_after).build();
        (0..50_000).for_each(|key| cache.insert(key, value));
        assert_fills_budget(meter);
    }
    fill([0_u8; 300], Duration::MAX);
    fill(None::<u8>, Duration::from_secs(3600));
}

#[test]
fn the_last_way_of_weighing_counts_and_a_huge_size_does_not_wrap() {
    let weight = |builder: larder::CacheBuilder<u8, u8>| {
        let cache = builder.build();
        cache.insert(0, 0);
        cache.weighted_size()
    };
    let bytes = |size| Cache::builder().max_bytes(1000, move |_, _| size);
    assert_eq!(weight(bytes(0).weigher(|_, _| 3)), 3);
    assert!(weight(bytes(100)) > 150);
    assert_eq!(weight(bytes(u64::MAX)), 0);
}
