//! Deadlines that reads extend, writes replace and `set_ttl` moves, against those who find them passed.

use std::time::Duration;

use larder::{ManualClock, Op};

use crate::harness::*;

const LIFE: Duration = Duration::from_secs(10);

#[test]
fn a_slow_read_does_not_revive_an_entry_that_was_seen_expired() {
    check([(None, false), (Some(1), true)], || {
        let clock = ManualClock::new();
        let cache = holding(builder().time_to_idle(LIFE).clock(clock.clone()), &[10]);
        clock.advance(LIFE / 2);
        let look_later = move |c: &Cache| {
            clock.advance(LIFE / 2);
            c.contains_key(&10)
        };
        let (read, is_held) = race(&cache, |c| get(c, 10), look_later);
        assert_eq!(cache.contains_key(&10), is_held);
        (read, is_held)
    });
}

#[test]
fn expiry_spares_the_value_that_replaces_the_expired_one() {
    check_stalls(["1 Expired".to_owned()], || {
        let (clock, heard) = (ManualClock::new(), Heard::default());
        let builder = builder().time_to_live(LIFE).clock(clock.clone());
        let cache = holding(heard.listen(builder), &[10]);
        clock.advance(2 * LIFE);
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        heard.summary()
    });
}

/// Key 10, with all of its life ahead. Under loom the system's clock stands still.
fn mortal() -> Cache {
    holding(builder().time_to_live(LIFE), &[10])
}

fn seconds_left(cache: &Cache) -> Option<u64> {
    cache.remaining_ttl(&10).map(|left| left.as_secs())
}

#[test]
fn an_update_keeps_the_lifetime_that_set_ttl_gave() {
    check_stalls([(Some(20), Some(20))], || {
        let cache = mortal();
        let extend_and_look = |c: &Cache| {
            assert!(c.set_ttl(&10, 2 * LIFE));
            seconds_left(c)
        };
        let update = |c: &Cache| drop(c.compute(10.into(), |_| Op::Update(2.into())));
        let (left, _) = race(&cache, extend_and_look, update);
        assert_eq!(settled(&cache), [(10, 2)]);
        (left, seconds_left(&cache))
    });
}

#[test]
fn set_ttl_acts_on_one_value_during_an_overwrite() {
    // If the old value got the new lifetime, the new value keeps its own.
    check_stalls([(5, 10), (10, 10), (10, 5)], || {
        let cache = mortal();
        let look_and_overwrite = |c: &Cache| {
            let left = seconds_left(c);
            insert(c, 10, 2);
            left
        };
        let (is_set, old) = race(&cache, |c| c.set_ttl(&10, LIFE / 2), look_and_overwrite);
        assert!(is_set);
        assert_eq!(settled(&cache), [(10, 2)]);
        (old.unwrap(), seconds_left(&cache).unwrap())
    });
}

#[test]
fn set_ttl_either_saves_an_entry_from_expiry_or_fails() {
    check([(false, vec![]), (true, vec![(10, 1)])], || {
        let clock = ManualClock::new();
        let cache = holding(builder().time_to_live(LIFE).clock(clock.clone()), &[10]);
        let expire = move |c: &Cache| {
            clock.advance(2 * LIFE);
            c.run_pending_tasks();
        };
        let (is_set, _) = race(&cache, |c| c.set_ttl(&10, 3 * LIFE), expire);
        (is_set, settled(&cache))
    });
}

#[test]
fn a_deadline_that_is_brought_forward_as_the_ticket_is_drained_gets_a_timer() {
    check([Some(5)], || {
        let cache = mortal();
        insert(&cache, 20, 1);
        race(&cache, Cache::run_pending_tasks, |c| {
            c.set_ttl(&20, LIFE / 2)
        });
        assert_eq!(settled(&cache), [(10, 1), (20, 1)]);
        cache.remaining_ttl(&20).map(|left| left.as_secs())
    });
}
