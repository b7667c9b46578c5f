//! Reads and writes in one chain. Under loom a bucket has two slots.

use crate::harness::*;

/// A table that is large enough not to resize.
fn roomy(keys: &[u32]) -> Cache {
    holding(builder().initial_capacity(4), keys)
}

#[test]
fn racing_inserts_of_one_key_leave_one_entry() {
    check([vec![(10, 1)], vec![(10, 2)]], || {
        let cache = roomy(&[]);
        race(&cache, |c| insert(c, 10, 1), |c| insert(c, 10, 2));
        settled(&cache)
    });
}

#[test]
fn racing_inserts_of_colliding_keys_keep_both_and_share_an_overflow_bucket() {
    check_stalls([vec![(10, 1), (11, 1), (12, 2), (13, 3)]], || {
        let cache = roomy(&[10, 11]);
        race(&cache, |c| insert(c, 12, 2), |c| insert(c, 13, 3));
        settled(&cache)
    });
}

#[test]
fn inserts_of_one_key_into_different_buckets_leave_one_entry() {
    let with = |value| vec![(10, value), (90, 1)];
    check([with(2), with(3)], || {
        // These fill the home bucket of key 10, with other tags than its own.
        let cache = roomy(&[60, 90]);
        let make_room_and_insert = |c: &Cache| {
            c.invalidate(&60);
            insert(c, 10, 3);
        };
        race(&cache, |c| insert(c, 10, 2), make_room_and_insert);
        settled(&cache)
    });
}

#[test]
fn a_read_during_an_insert_sees_nothing_or_the_whole_entry() {
    check([None, Some(2)], || {
        race(&roomy(&[]), |c| insert(c, 10, 2), |c| get(c, 10)).1
    });
}

#[test]
fn a_read_follows_a_new_overflow_bucket() {
    check([None, Some(2)], || {
        race(&roomy(&[10, 11]), |c| insert(c, 12, 2), |c| get(c, 12)).1
    });
}

#[test]
fn reads_during_an_overwrite_never_miss_or_go_back() {
    check([[1, 1], [1, 2], [2, 2]], || {
        let read_twice = |c: &Cache| [get(c, 10).unwrap(), get(c, 10).unwrap()];
        let overwrite = |c: &Cache| unfenced(c, || insert(c, 10, 2));
        race(&roomy(&[10]), overwrite, read_twice).1
    });
}

#[test]
fn a_read_during_a_removal_never_sees_the_next_tenant_of_the_slot() {
    check([None, Some(1)], || {
        let cache = roomy(&[10]);
        let reuse_slot = |c: &Cache| {
            unfenced(c, || {
                c.invalidate(&10);
                insert(c, 11, 2);
            });
        };
        let (_, read) = race(&cache, reuse_slot, |c| get(c, 10));
        assert_eq!(settled(&cache), [(11, 2)]);
        read
    });
}

#[test]
fn one_of_two_removals_gets_the_value() {
    check([(Some(1), None), (None, Some(1))], || {
        let cache = roomy(&[10]);
        let removed = race(&cache, |c| remove(c, 10), |c| remove(c, 10));
        assert_eq!(settled(&cache), []);
        removed
    });
}

#[test]
fn a_removal_and_an_overwrite_take_effect_in_some_order() {
    check([(Some(1), vec![(10, 2)]), (Some(2), vec![])], || {
        let cache = roomy(&[10]);
        let (removed, _) = race(&cache, |c| remove(c, 10), |c| insert(c, 10, 2));
        (removed, settled(&cache))
    });
}

#[test]
fn an_iterator_yields_a_key_once_although_it_changes_slots() {
    check_stalls([vec![], vec![(11, 1)], vec![(11, 2)]], || {
        let cache = roomy(&[11]);
        let change_slots = |c: &Cache| {
            c.invalidate(&11);
            insert(c, 10, 1);
            insert(c, 11, 2);
        };
        let (_, mut seen) = race(&cache, change_slots, entries);
        seen.retain(|&(key, _)| key == 11);
        seen
    });
}

/// A full home bucket, and an empty overflow bucket that the next maintenance prunes.
fn about_to_prune() -> Cache {
    let cache = roomy(&[10, 11, 12]);
    cache.invalidate(&12);
    cache
}

#[test]
fn an_insert_is_not_lost_with_a_pruned_bucket() {
    check([vec![(10, 1), (11, 1), (13, 2)]], || {
        let cache = about_to_prune();
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 13, 2));
        settled(&cache)
    });
}

#[test]
fn a_pruned_bucket_outlives_its_readers() {
    check([None], || {
        race(&about_to_prune(), Cache::run_pending_tasks, |c| get(c, 13)).1
    });
}

/// Writes from inside a lookup of key 10. Under loom a fresh brief guard is a fence, which would
/// publish the value by itself.
fn within_a_lookup(cache: &Cache, write: impl FnOnce()) {
    struct Writer<F>(std::cell::Cell<Option<F>>);

    impl<F> std::hash::Hash for Writer<F> {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            10u32.hash(state);
        }
    }

    impl<F: FnOnce()> larder::Equivalent<Tracked> for Writer<F> {
        fn equivalent(&self, _: &Tracked) -> bool {
            self.0.take().into_iter().for_each(|write| write());
            true
        }
    }

    assert!(unfenced(cache, || cache.contains_key(&Writer(Some(write).into()))));
}

#[test]
fn the_next_tenant_of_a_slot_is_published_with_its_key() {
    check([None, Some(1)], || {
        let reuse_slot = |c: &Cache| {
            within_a_lookup(c, || {
                c.invalidate(&10);
                insert(c, 11, 2);
            });
        };
        race(&roomy(&[10]), reuse_slot, |c| get(c, 10)).1
    });
}

#[test]
fn an_overwrite_is_published_with_its_value() {
    check([Some(1), Some(2)], || {
        let overwrite = |c: &Cache| within_a_lookup(c, || insert(c, 10, 2));
        race(&roomy(&[10]), overwrite, |c| get(c, 10)).1
    });
}
