//! The hit curve's log alone. Its two slots are overwritten while they are written and read.

#[allow(dead_code)]
#[path = "../../src/curve/log.rs"]
mod real;

use std::rc::Rc;

use real::Log;

use crate::harness::{check, race};

type Shared = Rc<Log>;

fn push(log: &Shared, numbers: &[u64]) {
    (numbers.iter()).for_each(|&number| log.push([number, 0, 0, number]));
}

fn drained(log: &Shared) -> Vec<u64> {
    let mut taken = Vec::new();
    log.drain(u64::MAX, |[first, .., last]| {
        assert_eq!(first, last, "an event is torn");
        taken.push(first);
    });
    taken
}

#[test]
fn an_event_that_is_being_written_waits_for_the_next_drain() {
    check([vec![], vec![1]], || {
        let log = Rc::new(Log::new(0));
        let (_, early) = race(&log, |log| push(log, &[1]), drained);
        assert_eq!([early.clone(), drained(&log)].concat(), [1]);
        early
    });
}

#[test]
fn an_event_that_is_overwritten_as_it_is_read_is_whole_or_lost() {
    check([vec![1, 2, 3], vec![2, 3]], || {
        let log = Rc::new(Log::new(0));
        push(&log, &[1, 2]);
        let (_, early) = race(&log, |log| push(log, &[3]), drained);
        [early, drained(&log)].concat()
    });
}

#[test]
fn two_producers_in_one_slot_leave_no_torn_event_and_do_not_block_the_log() {
    check([vec![4, 5]], || {
        let log = Rc::new(Log::new(0));
        race(&log, |log| push(log, &[1]), |log| push(log, &[2, 3]));
        drained(&log);
        push(&log, &[4, 5]);
        drained(&log)
    });
}
