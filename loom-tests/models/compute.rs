//! `compute` and `retain` act on the value that they saw, or not at all.

use larder::Op;

use crate::harness::*;

/// Adds one to key 10, where no value counts as 0.
fn increment(cache: &Cache) -> u32 {
    let add = |old: Option<&Tracked>| Op::Put((old.map_or(0, Tracked::number) + 1).into());
    cache.compute(10.into(), add).unwrap().number()
}

#[test]
fn racing_increments_of_a_new_key_both_count() {
    check([(1, 2), (2, 1)], || {
        let cache = holding(builder(), &[]);
        let counts = race(&cache, increment, increment);
        assert_eq!(settled(&cache), [(10, 2)]);
        counts
    });
}

#[test]
fn racing_increments_of_a_held_key_both_count() {
    check([(2, 3), (3, 2)], || {
        let cache = holding(builder(), &[10]);
        let counts = race(&cache, increment, increment);
        assert_eq!(settled(&cache), [(10, 3)]);
        counts
    });
}

#[test]
fn an_increment_and_a_removal_take_effect_in_some_order() {
    check([(2, Some(2), vec![]), (1, Some(1), vec![(10, 1)])], || {
        let cache = holding(builder(), &[10]);
        let (count, removed) = race(&cache, increment, |c| remove(c, 10));
        (count, removed, settled(&cache))
    });
}

#[test]
fn an_increment_sees_a_load_or_overtakes_it() {
    check([1, 6], || {
        let cache = holding(builder(), &[]);
        let load = Loading::begin(&cache, 10, Ok(5));
        let (_, count) = race(&cache, |_| load.finish(), increment);
        assert_eq!(settled(&cache), [(10, count)]);
        count
    });
}

#[test]
fn retain_never_removes_a_value_that_it_has_not_refused() {
    check([vec![(10, 2)]], || {
        let cache = holding(builder(), &[10]);
        let drop_ones = |c: &Cache| c.retain(|_, value| value.number() != 1);
        race(&cache, drop_ones, |c| insert(c, 10, 2));
        settled(&cache)
    });
}

/// What is left when `retain` refuses the value of a load that ends meanwhile, followed by `then`.
fn retain_against_load(then: fn(&Cache)) -> Vec<(u32, u32)> {
    let cache = holding(builder(), &[]);
    let load = Loading::begin(&cache, 10, Ok(1));
    let finish = move |c: &Cache| {
        assert_eq!(load.finish(), Ok(1));
        then(c);
    };
    race(&cache, |c| c.retain(|_, _| false), finish);
    settled(&cache)
}

#[test]
fn retain_keeps_no_load_that_was_under_way() {
    check([vec![]], || retain_against_load(|_| ()));
}

#[test]
fn retain_finds_a_loaded_value_behind_the_next_turn() {
    check_stalls([vec![]], || {
        retain_against_load(|c| drop(c.entry(10.into())))
    });
}

#[test]
fn of_two_drafts_for_one_key_the_table_gets_one_and_its_writer_drops_the_other() {
    check([1, 2], || {
        let cache = holding(builder(), &[]);
        let put_if_absent = |value: u32| {
            let decide =
                move |old: Option<&Tracked>| old.map_or(Op::Put(value.into()), |_| Op::Keep);
            move |c: &Cache| c.compute(10.into(), decide).unwrap().number()
        };
        let (a, b) = race(&cache, put_if_absent(1), put_if_absent(2));
        assert_eq!(Tracked::alive(), 2);
        assert_eq!((b, settled(&cache)), (a, vec![(10, a)]));
        a
    });
}
