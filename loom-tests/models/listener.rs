//! The listener hears of every removal, for one key in order, and before that key's next load.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use loom::thread::{self, ThreadId};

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

#[test]
fn writers_of_one_key_take_turns_and_leave_no_notice_behind() {
    check([vec![1, 2], vec![1, 3]], || {
        let (cache, heard) = listened(&[10]);
        race(&cache, |c| insert(c, 10, 2), |c| insert(c, 10, 3));
        let values = heard.values();
        settled(&cache);
        values
    });
}

type Call = Box<dyn FnOnce() + Send>;

/// A cache of key 10, whose listener runs the first of `calls` for the value 1, the second for the
/// value 2, and nothing for any other.
fn scripted(calls: [Call; 2]) -> Cache {
    let calls = Mutex::new(BTreeMap::from_iter((1..).zip(calls)));
    let builder = builder().eviction_listener(move |_, value, _| {
        let call = calls.lock().unwrap().remove(&value.number());
        call.into_iter().for_each(|call| call());
    });
    holding(builder, &[10])
}

/// A call of the listener that notes its thread, and a function that returns the note.
fn noting_the_thread() -> (Call, impl FnOnce() -> ThreadId) {
    let note = Arc::new(OnceLock::new());
    let read = Arc::clone(&note);
    let call = move || note.set(thread::current().id()).unwrap();
    let thread = move || *read.get().expect("the notice is stranded");
    (Box::new(call), thread)
}

/// Overwrites key 10 after `wait` and before `then`, and returns the calling thread.
fn overwrite_between(wait: impl FnOnce(), then: impl FnOnce()) -> impl FnOnce(&Cache) -> ThreadId {
    move |cache| {
        wait();
        insert(cache, 10, 3);
        then();
        thread::current().id()
    }
}

#[test]
fn a_notice_behind_a_running_call_is_handed_over_or_delivered_by_that_calls_thread() {
    check([false, true], || {
        let (tell, called) = signal();
        let (second, deliverer) = noting_the_thread();
        let first = move || {
            tell();
            step();
        };
        let cache = scripted([Box::new(first), second]);
        let follow = overwrite_between(called, || ());
        let (_, follower) = race(&cache, |c| insert(c, 10, 2), follow);
        let has_delivered_its_own = deliverer() == follower;
        assert_eq!(settled(&cache), [(10, 3)]);
        has_delivered_its_own
    });
}

#[test]
fn a_writer_leaves_its_notice_to_the_thread_whose_call_is_stuck() {
    check([false], || {
        let ((tell_called, called), (tell_written, written)) = (signal(), signal());
        let (second, deliverer) = noting_the_thread();
        let first = move || {
            tell_called();
            written();
        };
        let cache = scripted([Box::new(first), second]);
        let follow = overwrite_between(called, tell_written);
        let (_, follower) = race(&cache, |c| insert(c, 10, 2), follow);
        let has_delivered_its_own = deliverer() == follower;
        assert_eq!(settled(&cache), [(10, 3)]);
        has_delivered_its_own
    });
}

#[test]
fn a_load_does_not_wait_for_a_notice_that_came_after_it() {
    // The load may find the value 2 in place, and then runs no loader.
    check_stalls([Ok(2), Ok(5)], || {
        let (tell_called, called) = signal();
        let ((tell_claimed, claimed), (tell_loaded, loaded)) = (signal(), signal());
        let first = move || {
            tell_called();
            claimed();
        };
        let cache = scripted([Box::new(first), Box::new(loaded)]);
        let remove_twice = |c: &Cache| {
            c.invalidate(&10);
            insert(c, 10, 2);
            c.invalidate(&10);
        };
        let load = move |c: &Cache| {
            called();
            let load = Loading::begin(c, 10, Ok(5));
            tell_claimed();
            let value = load.finish();
            tell_loaded();
            value
        };
        let (_, value) = race(&cache, remove_twice, load);
        assert_eq!(settled(&cache), []);
        value
    });
}
