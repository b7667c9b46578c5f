//! Who drains a thread's writes, and when it must wait. No model here calls `run_pending_tasks`
//! before it looks.

use std::rc::Rc;

use larder::Policy;

use crate::harness::*;

/// Weighs an entry by its value. A lone writer asks for a drain above 50, and waits above 100.
fn weighted() -> Builder {
    let builder = builder().max_capacity(6400).policy(Policy::lru());
    builder.weigher(|_, value| value.number().into())
}

#[test]
fn the_listener_hears_of_both_removals_whoever_holds_the_lock() {
    check(["1 Explicit, 1 Explicit".to_owned()], || {
        let heard = Heard::default();
        let cache = holding(heard.listen(builder()), &[10, 20]);
        race(&cache, |c| c.invalidate(&10), |c| c.invalidate(&20));
        heard.summary()
    });
}

#[test]
fn a_request_for_a_write_that_is_already_drained_does_not_silence_the_next() {
    check([2], || {
        let cache = holding(weighted(), &[]);
        let (tell, told) = signal();
        let drain = move |c: &Cache| {
            c.run_pending_tasks();
            tell();
        };
        let write_twice = move |c: &Cache| {
            insert(c, 10, 60);
            told();
            insert(c, 20, 60);
        };
        race(&cache, drain, write_twice);
        cache.entry_count()
    });
}

/// Overfills the ring of hits, which makes the reader take the lock and refuse requests.
fn read_often(cache: &Cache) {
    for _ in 0..3 {
        assert_eq!(get(cache, 10), Some(1));
    }
}

#[test]
fn a_heavy_write_waits_until_it_is_drained() {
    check([201], || {
        let cache = holding(weighted(), &[10]);
        race(&cache, read_often, |c| insert(c, 20, 200));
        cache.weighted_size()
    });
}

#[test]
fn a_writer_with_a_full_ring_waits_and_loses_nothing() {
    check([vec![(10, 1), (20, 5)]], || {
        let cache = holding(builder().policy(Policy::lru()), &[10]);
        let overfill = |c: &Cache| (1..=5).for_each(|value| insert(c, 20, value));
        race(&cache, read_often, overfill);
        settled(&cache)
    });
}

#[test]
fn threads_that_are_new_to_a_cache_both_get_a_lane() {
    check([vec![(10, 1), (20, 2)]], || {
        // The wrapper keeps the race from preparing the threads.
        let cache = Rc::new(holding(builder(), &[]));
        race(&cache, |c| insert(c, 10, 1), |c| insert(c, 20, 2));
        settled(&cache)
    });
}

#[test]
fn a_lane_is_complete_when_another_thread_finds_it() {
    check([vec![(10, 1), (20, 2)]], || {
        let cache = holding(builder().record_stats(), &[10]);
        let cache = Rc::new(cache);
        race(&cache, |c| insert(c, 20, 2), |c| c.stats());
        settled(&cache)
    });
}

#[test]
fn a_writer_who_waits_for_a_reader_frees_nothing_under_it() {
    check([None, Some(300)], || {
        let cache = holding(weighted(), &[]);
        insert(&cache, 10, 300);
        let (_, read) = race(&cache, |c| c.invalidate(&10), |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        read
    });
}
