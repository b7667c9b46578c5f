//! Frequencies, generations and the ranking of the hottest entries.

use super::*;

fn filled(policy: Policy, entries: u64) -> Driver {
    let mut cache = Driver::new(policy, entries);
    (0..entries).for_each(|key| _ = cache.insert(key, 1));
    cache
}

#[test]
fn hottest_puts_the_most_frequent_first() {
    for policy in all_policies().filter(|&policy| policy != Policy::lru()) {
        let mut cache = Driver::new(policy, 100);
        (0..90).for_each(|key| _ = cache.insert(key, 1));
        let keys = [40; 9].into_iter().chain([7; 5]).chain([60]);
        keys.for_each(|key| cache.hit(key));
        assert_eq!(cache.hottest(2), [40, 7], "{policy:?}");
    }
}

#[test]
fn hottest_finds_frequent_entries_anywhere_in_a_large_cache() {
    let mut cache = filled(Policy::hit_ratio(), 30_000);
    let hot = [15_000, 3, 29_999];
    (1..=3).for_each(|end| hot[..end].iter().for_each(|&key| cache.hit(key)));
    assert_eq!(cache.hottest(3), hot);
}

#[test]
fn reads_alone_show_the_hottest_keys_and_are_seldom_recorded() {
    for entries in [100, 1000, 10_000] {
        let mut cache = filled(Policy::hit_ratio(), entries);
        let mut random = fastrand::Rng::with_seed(2);
        let reads = 100 * entries.max(2000);
        let first = cache.evictor.epoch();
        // Each phase has other hot keys.
        for offset in [0, entries / 2, entries / 4, entries / 8] {
            for _ in 0..reads {
                assert!(cache.request((offset + zipf(&mut random, entries)) % entries, 1));
            }
            let hottest = cache.hottest(10);
            let right = hottest
                .iter()
                .filter(|key| (offset + 1..=offset + 10).contains(key));
            assert!(right.count() >= 7, "{entries}, from {offset}: {hottest:?}");
            assert_eq!(hottest[0], offset + 1);
        }
        assert_ne!(cache.evictor.epoch(), first);
        assert!(
            cache.recorded_hits < 4 * reads * 3 / 100,
            "{}",
            cache.recorded_hits
        );
    }
}

#[test]
fn a_generation_lasts_a_quarter_of_the_entries_and_is_never_that_of_a_new_entry() {
    let mut cache = filled(Policy::hit_ratio(), 399);
    (1000..2000).for_each(|key| _ = cache.insert(key, 1));
    let mut epochs = Vec::new();
    for key in 2000..12_000 {
        cache.insert(key, 1);
        let epoch = cache.evictor.epoch().unwrap();
        assert!(!crate::policy::Usage::default().is_current(epoch));
        epochs.push(epoch.0 & 0xFF);
    }
    epochs.dedup();
    assert!((99..=101).contains(&epochs.len()), "{}", epochs.len());
}

#[test]
fn a_restored_entry_has_its_frequency_and_stands_in_the_main_region() {
    for policy in all_policies() {
        let mut cache = Driver::new(policy, 1000);
        (0..900).for_each(|key| _ = cache.insert(key, 1));
        cache.write(999, 1, u64::MAX, Some(12));
        match policy == Policy::lru() {
            true => assert_eq!(cache.frequency(999), 0),
            false => assert_eq!(
                (cache.frequency(999), cache.region(999)),
                (12, Region::Probation)
            ),
        }
    }
}

#[test]
fn a_cache_restored_hottest_first_keeps_its_hot_entries_through_a_scan() {
    for policy in ADAPTIVE {
        let mut cache = Driver::new(policy, 1000);
        (0..1000)
            .for_each(|key| cache.write(key, 1, u64::MAX, Some(if key < 500 { 40 } else { 1 })));
        (1000..4000).for_each(|key| _ = cache.request(key, 1));
        assert!((0..500).all(|key| cache.holds(key)), "{policy:?}");
    }
}
