//! A load whose placeholder holds the value that it is to replace.

use std::time::Duration;

use larder::ManualClock;

use crate::harness::*;

const AGE: Duration = Duration::from_secs(10);

/// Key 10 has the value 1, which is due for a refresh.
fn stale_in(builder: Builder) -> (Cache, ManualClock) {
    let clock = ManualClock::new();
    let cache = holding(builder.refresh_after(AGE).clock(clock.clone()), &[10]);
    clock.advance(AGE);
    (cache, clock)
}

fn stale() -> Cache {
    stale_in(builder()).0
}

#[test]
fn a_read_during_a_refresh_never_misses() {
    check([Some(1), Some(2)], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Ok(2));
        let (_, read) = race(&cache, |_| refresh.finish(), |c| get(c, 10));
        assert_eq!(settled(&cache), [(10, 2)]);
        read
    });
}

#[test]
fn an_insert_during_a_refresh_wins() {
    check_stalls([vec![(10, 3)]], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Ok(2));
        let (refreshed, _) = race(&cache, |_| refresh.finish(), |c| insert(c, 10, 3));
        assert_eq!(refreshed, Ok(2));
        settled(&cache)
    });
}

#[test]
fn a_removal_during_a_refresh_wins() {
    check_stalls([Some(1), Some(2)], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Ok(2));
        let (_, removed) = race(&cache, |_| refresh.finish(), |c| remove(c, 10));
        assert_eq!(settled(&cache), []);
        removed
    });
}

#[test]
fn one_of_two_callers_begins_a_refresh() {
    check([(true, false), (false, true)], || {
        let begin = |c: &Cache| Loading::try_begin(c, 10, Ok(2));
        let (a, b) = race(&stale(), begin, begin);
        (a.is_some(), b.is_some())
    });
}

#[test]
fn a_caller_who_arrives_as_a_refresh_completes_does_not_refresh_again() {
    check([1, 2], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Ok(2));
        let (_, value) = race(&cache, |_| refresh.finish(), |c| get_with(c, 3));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

#[test]
fn a_refresh_is_kept_although_the_old_value_expires() {
    check_stalls([vec![(10, 2)]], || {
        let (cache, clock) = stale_in(builder().time_to_live(2 * AGE));
        let refresh = Loading::begin(&cache, 10, Ok(2));
        clock.advance(2 * AGE);
        let (refreshed, _) = race(&cache, |_| refresh.finish(), Cache::run_pending_tasks);
        assert_eq!(refreshed, Ok(2));
        settled(&cache)
    });
}

#[test]
fn a_failed_refresh_leaves_the_old_value_and_is_not_repeated_at_once() {
    check([(Ok(1), 1)], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Err(Failure));
        let values = race(&cache, |_| refresh.finish(), |c| get_with(c, 3));
        assert_eq!(settled(&cache), [(10, 1)]);
        values
    });
}

#[test]
fn a_refresh_that_finds_nothing_does_not_remove_an_insert() {
    check_stalls([None, Some(3)], || {
        let cache = stale();
        let find_nothing = |c: &Cache| c.optionally_get_with(10.into(), || None);
        let (found, _) = race(&cache, find_nothing, |c| insert(c, 10, 3));
        let found = found.map(Tracked::into_number);
        assert_eq!(settled(&cache), [(10, 3)]);
        found
    });
}
