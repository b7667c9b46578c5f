//! A load beside the live value that it is to replace.

use std::time::Duration;

use larder::ManualClock;

use crate::harness::*;

/// Key 10 has the value 1, which is due for a refresh.
fn stale() -> Cache {
    let (clock, age) = (ManualClock::new(), Duration::from_secs(10));
    let cache = holding(builder().refresh_after(age).clock(clock.clone()), &[10]);
    clock.advance(age);
    cache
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
    check([vec![(10, 3)]], || {
        let cache = stale();
        let refresh = Loading::begin(&cache, 10, Ok(2));
        let (refreshed, _) = race(&cache, |_| refresh.finish(), |c| insert(c, 10, 3));
        assert_eq!(refreshed, Ok(2));
        settled(&cache)
    });
}

#[test]
fn a_removal_during_a_refresh_wins() {
    check([Some(1), Some(2)], || {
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
        let get_with = |c: &Cache| c.get_with(10.into(), || 3.into()).number();
        let (_, value) = race(&cache, |_| refresh.finish(), get_with);
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}
