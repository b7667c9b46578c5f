//! Write events against each other and against maintenance: who owns a node, and who its id.

use crate::harness::*;

#[test]
fn a_removal_that_overtakes_its_insertion_leaves_nothing_behind() {
    check([(None, vec![(10, 1)]), (Some(1), vec![])], || {
        let cache = holding(builder(), &[]);
        let (_, removed) = race(&cache, |c| insert(c, 10, 1), |c| remove(c, 10));
        (removed, settled(&cache))
    });
}

#[test]
fn overwrites_drained_in_either_order_leave_the_weight_of_the_last() {
    check([2, 3], || {
        let cache = holding(by_value(builder()), &[10]);
        race(&cache, |c| insert(c, 10, 2), |c| insert(c, 10, 3));
        let [(10, value)] = settled(&cache)[..] else {
            panic!("the key has no value, or two");
        };
        assert_eq!(cache.weighted_size(), value.into());
        value
    });
}

#[test]
fn a_node_removed_during_its_adoption_is_freed_once() {
    check([Some(1)], || {
        let cache = holding(builder(), &[]);
        insert(&cache, 10, 1);
        let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 10));
        assert_eq!(settled(&cache), []);
        removed
    });
}

#[test]
fn a_node_overwritten_during_its_adoption_is_freed_once() {
    check([vec![(10, 2)]], || {
        let cache = holding(builder(), &[]);
        insert(&cache, 10, 1);
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        settled(&cache)
    });
}

/// A full cache whose next maintenance evicts key 10. Odd values weigh 1, which is little enough
/// to stay queued, and even ones their number.
fn about_to_evict(heard: &Heard) -> Cache {
    let weigh = |value: u32| if value % 2 == 1 { 1 } else { value.into() };
    let builder = lru(1001).weigher(move |_, value| weigh(value.number()));
    let cache = holding(heard.listen(builder).initial_capacity(4), &[10]);
    insert(&cache, 20, 1000);
    cache.run_pending_tasks();
    insert(&cache, 30, 5);
    cache
}

/// What the listener hears when key 10 gets `value` during its eviction.
fn evict_against_overwrite(value: u32) -> String {
    let heard = Heard::default();
    let cache = about_to_evict(&heard);
    race(&cache, Cache::run_pending_tasks, move |c| {
        insert(c, 10, value)
    });
    assert_eq!(settled(&cache).len(), 2);
    heard.summary()
}

#[test]
fn eviction_against_an_overwrite_of_equal_weight_reports_each_value_once() {
    let expected = [
        "1 Size, 1000 Size",
        "1 Replaced, 3 Size",
        "1 Replaced, 1000 Size",
    ];
    check(expected.map(String::from), || evict_against_overwrite(3));
}

#[test]
fn eviction_against_an_overwrite_of_another_weight_spares_the_new_value() {
    let expected = ["1 Size, 1000 Size", "1 Replaced, 1000 Size"];
    check_stalls(expected.map(String::from), || evict_against_overwrite(2));
}

#[test]
fn eviction_against_a_removal_reports_the_value_once() {
    let expected = [(None, "1 Size"), (Some(1), "1 Explicit")];
    check(
        expected.map(|(value, heard)| (value, heard.to_owned())),
        || {
            let heard = Heard::default();
            let cache = about_to_evict(&heard);
            let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 10));
            assert_eq!(settled(&cache), [(20, 1000), (30, 5)]);
            (removed, heard.summary())
        },
    );
}

#[test]
fn an_insert_into_the_room_that_a_removal_made_evicts_nothing() {
    check([vec![(20, 999), (30, 1)]], || {
        let cache = holding(by_value(lru(1000)), &[]);
        insert(&cache, 20, 999);
        insert(&cache, 10, 1);
        cache.run_pending_tasks();
        let (tell, removed) = signal();
        let remove_first = move |c: &Cache| {
            c.invalidate(&10);
            tell();
        };
        let insert_then = move |c: &Cache| {
            removed();
            insert(c, 30, 1);
            c.run_pending_tasks();
        };
        race(&cache, remove_first, insert_then);
        settled(&cache)
    });
}

/// What is left when key 90 is overwritten as maintenance renumbers it, and `then` follows that.
fn renumber_against_overwrite(then: fn(&Cache)) -> Vec<(u32, u32)> {
    // Under loom the policy's pages hold four entries, and the four that stay keep three.
    let keys = [10, 20, 30, 40, 50, 60, 70, 80, 90];
    let cache = holding(builder().initial_capacity(16), &keys);
    cache.invalidate(&20);
    cache.invalidate(&30);
    cache.run_pending_tasks();
    let thin_out = move |c: &Cache| {
        // The last of these runs one pass of maintenance.
        [40, 60, 70].iter().for_each(|key| c.invalidate(key));
        then(c);
    };
    race(&cache, thin_out, |c| insert(c, 90, 2));
    settled(&cache)
}

#[test]
fn an_overwrite_during_renumbering_takes_the_right_id() {
    check([vec![(10, 1), (50, 1), (80, 1), (90, 2)]], || {
        renumber_against_overwrite(|_| ())
    });
}

#[test]
fn an_unused_turn_does_not_hide_a_renumbering_from_an_overwrite() {
    check_stalls([vec![(10, 1), (50, 1), (80, 1), (90, 2)]], || {
        renumber_against_overwrite(|c| drop(c.entry(90.into())))
    });
}
