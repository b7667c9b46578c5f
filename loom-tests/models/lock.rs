//! The maintenance lock alone, where nothing else orders the threads.

#[allow(dead_code)]
#[path = "../../src/maintenance/lock.rs"]
mod real;

use std::rc::Rc;

use real::TryLock;

use crate::harness::{check, race, step};

#[test]
fn the_lock_has_one_holder_who_sees_the_last_ones_work() {
    let expected = [
        (Some(1), Some(2)),
        (Some(2), Some(1)),
        (Some(1), None),
        (None, Some(1)),
    ];
    check(expected, || {
        let count = |lock: &Rc<TryLock<u32>>| {
            lock.try_with(|count| {
                *count += 1;
                step();
                *count
            })
        };
        race(&Rc::new(TryLock::new(0)), count, count)
    });
}
