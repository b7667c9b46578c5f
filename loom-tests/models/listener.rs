//! The listener hears of every removal, for one key in order, and before that key's next load.

use std::sync::{Arc, Mutex};

use crate::harness::*;

/// A cache of these keys, and what its listener hears.
fn listened(keys: &[u32]) -> (Cache, Heard) {
    let heard = Heard::default();
    (holding(heard.listen(builder()), keys), heard)
}

#[test]
fn the_listener_hears_of_both_removals() {
    check(["1 Explicit, 1 Explicit".to_owned()], || {
        let (cache, heard) = listened(&[10, 20]);
        race(&cache, |c| c.invalidate(&10), |c| c.invalidate(&20));
        heard.summary()
    });
}

#[test]
fn a_value_outlives_the_listener_and_its_readers() {
    check(["1 Explicit".to_owned()], || {
        let (cache, heard) = listened(&[10]);
        // The reader's guard can leave the end of the grace period to its own maintenance.
        let read_and_free = |c: &Cache| {
            get(c, 10);
            c.run_pending_tasks();
        };
        race(&cache, |c| c.invalidate(&10), read_and_free);
        assert_eq!(settled(&cache), []);
        heard.summary()
    });
}

#[test]
fn calls_for_one_key_come_in_the_order_of_removal() {
    check([vec![1], vec![1, 2]], || {
        let (cache, heard) = listened(&[10]);
        race(&cache, |c| insert(c, 10, 2), |c| c.invalidate(&10));
        heard.values()
    });
}

#[test]
fn a_failed_removal_does_not_strand_its_rivals_notice() {
    check([vec![1]], || {
        let (cache, heard) = listened(&[10]);
        race(&cache, |c| c.invalidate(&10), |c| c.invalidate(&10));
        heard.values()
    });
}

/// Loads key 10, with 100 plus the number of calls that the listener has finished by then.
fn load_the_count(heard: &Heard) -> impl FnOnce(&Cache) + use<> {
    let heard = heard.clone();
    move |cache| {
        let count = || Tracked::from(100 + heard.values().len() as u32);
        cache.get_with(10.into(), count);
    }
}

#[test]
fn a_load_starts_after_the_listener_has_returned() {
    check([vec![], vec![(10, 101)]], || {
        let (cache, heard) = listened(&[10]);
        race(&cache, |c| c.invalidate(&10), load_the_count(&heard));
        settled(&cache)
    });
}

fn come_and_go(cache: &Cache) {
    insert(cache, 10, 1);
    cache.invalidate(&10);
}

#[test]
fn a_load_waits_for_the_listener_of_a_value_that_left_as_it_began() {
    check([vec![], vec![(10, 101)]], || {
        let (cache, heard) = listened(&[]);
        race(&cache, come_and_go, load_the_count(&heard));
        settled(&cache)
    });
}

#[test]
fn a_listener_that_loads_does_not_wait_for_a_load_that_waits_for_it() {
    check_stalls([vec![(20, 3)]], || {
        let handle = Arc::new(Mutex::new(None));
        let listener_handle = Arc::clone(&handle);
        let builder = builder().eviction_listener(move |_, _, _| {
            let cache: Cache = listener_handle.lock().unwrap().take().unwrap();
            cache.get_with(20.into(), || 3.into());
        });
        let cache = holding(builder, &[10]);
        *handle.lock().unwrap() = Some(cache.clone());
        let load_within_a_turn = |c: &Cache| {
            let _turn = c.entry(20.into());
            c.optionally_get_with(10.into(), || None);
        };
        race(&cache, |c| c.invalidate(&10), load_within_a_turn);
        settled(&cache)
    });
}
