//! Deadlines that reads extend and writes replace, against those who find them passed.

use std::time::Duration;

use larder::ManualClock;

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
    check(["1 Expired".to_owned()], || {
        let (clock, heard) = (ManualClock::new(), Heard::default());
        let builder = builder().time_to_live(LIFE).clock(clock.clone());
        let cache = holding(heard.listen(builder), &[10]);
        clock.advance(2 * LIFE);
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        heard.summary()
    });
}
