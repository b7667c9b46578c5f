//! Promise 5: the totals agree with the entries. Also what `iter` yields.

use larder::{Admission, Cache, Eviction, Op, Policy};

use crate::support::*;

#[test]
fn the_totals_equal_what_iter_yields_after_any_mix_of_writes() {
    let paper = Policy::paper(Admission::AggregatedVictims, Eviction::Slru);
    for policy in POLICIES.into_iter().chain([paper]) {
        let cache = weighed(2_000, policy).build();
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..40 {
            for _ in 0..random.usize(..500) {
                let (key, weight) = (random.u64(..400), random.u64(..40));
                match random.u8(..6) {
                    0 => cache.invalidate(&key),
                    1 => drop(cache.get_with(key, || weight)),
                    2 => drop(cache.compute(key, |_| Op::Put(weight))),
                    3 => cache.insert(key, weight * weight * 2),
                    _ => cache.insert(key, weight),
                }
            }
            assert_balanced(&cache);
        }
    }
}

#[test]
fn the_totals_include_writes_by_threads_that_have_ended() {
    let cache = weighed(1 << 30, Policy::default()).build();
    race(8, |thread| cache.insert(thread, 3));
    cache.run_pending_tasks();
    assert_eq!((cache.entry_count(), cache.weighted_size()), (8, 24));
    assert_balanced(&cache);
}

#[test]
fn the_totals_leave_out_what_has_expired_as_iter_does() {
    let (cache, clock, _) = timed(|b| b.weigher(|_, weight| *weight));
    for key in 0..1_000 {
        cache.insert_with_ttl(key, 2, NANOSECOND * (1 + key as u32 * 1_000_003));
    }
    for _ in 0..30 {
        clock.advance(NANOSECOND * 37_000_001);
        assert_balanced(&cache);
    }
    assert_eq!(cache.entry_count(), 0);
}

#[test]
fn a_load_under_way_is_no_entry() {
    let cache = Cache::new(10);
    cache.get_with(1, || {
        cache.run_pending_tasks();
        assert_eq!((cache.entry_count(), cache.iter().count()), (0, 0));
        assert_eq!((cache.get(&1), cache.contains_key(&1)), (None, false));
        assert_eq!(cache.hottest(5), []);
        10
    });
    assert_eq!(sorted(&cache), [(1, 10)]);
    cache.validate();
}

#[test]
fn iter_yields_each_lasting_entry_once_while_the_table_grows_and_shrinks() {
    let cache = Cache::builder().build();
    (0..2_000).for_each(|key| cache.insert(key, ()));
    let mut lasting = Vec::new();
    for (key, ()) in cache.iter().filter(|(key, ())| *key < 2_000) {
        lasting.push(key);
        match lasting.len() {
            300 => (2_000..50_000).for_each(|key| cache.insert(key, ())),
            1_000 => cache.retain(|key, ()| *key < 2_000),
            _ => cache.run_pending_tasks(),
        }
    }
    lasting.sort_unstable();
    assert_eq!(lasting, Vec::from_iter(0..2_000));
    cache.validate();
}
