//! A cache that needs no clock works on wasm32-unknown-unknown. `scripts/platforms` runs this.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use larder::{Cache, ManualClock};

/// Returns 1, or traps.
#[unsafe(no_mangle)]
pub extern "C" fn run() -> u32 {
    static HEARD: AtomicU32 = AtomicU32::new(0);
    let cache = Cache::<u32, String>::builder()
        .max_capacity(1_000)
        .record_stats()
        .maintain_on_reads()
        .eviction_listener(|_, _, _| _ = HEARD.fetch_add(1, Relaxed))
        .build();
    for key in 0..20_000 {
        assert_eq!(cache.get_with(key, || key.to_string()), key.to_string());
        cache.insert(key, String::new());
    }
    cache.run_pending_tasks();
    assert_eq!((cache.iter().count(), HEARD.load(Relaxed)), (1_000, 39_000));
    assert_eq!(cache.stats().loads, 20_000);

    let copy = Cache::new(1_000);
    copy.restore(cache.snapshot());
    assert_eq!(copy.entry_count(), 1_000);

    let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    let timed = Cache::builder()
        .time_to_live(minute)
        .clock(clock.clone())
        .build();
    timed.insert(1, 1);
    clock.advance(minute);
    u32::from(timed.get(&1).is_none())
}
