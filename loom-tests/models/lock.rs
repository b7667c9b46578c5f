//! The maintenance lock alone, where nothing else orders the threads.

#[allow(dead_code)]
#[path = "../../src/maintenance/lock.rs"]
mod real;

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use larder_loom_atomics::AtomicU32;
use loom::cell::Cell;
use real::{DrainLock, Held, Request};

use crate::harness::{check, race, race3};

struct Desk {
    lock: DrainLock,
    /// A flag for each thread, which only the lock makes visible to the holder.
    pushed: [AtomicU32; 3],
    /// The flags that a holder has seen. Only holders touch it.
    drained: Cell<[u32; 3]>,
}

impl Desk {
    fn new() -> Rc<Self> {
        Rc::new(Self {
            lock: DrainLock::new(),
            pushed: [0; 3].map(AtomicU32::new),
            drained: Cell::new([0; 3]),
        })
    }

    fn serve(&self, held: Held<'_>, then_last_round: bool) {
        let mut held = Some(held);
        while let Some(holding) = held {
            let pushed = self.pushed.each_ref().map(|flag| flag.load(Relaxed));
            self.drained.set(pushed);
            held = holding.unlock_unless_requested(then_last_round);
        }
    }

    /// Pushes and asks for a drain, and returns 1 unless that was refused.
    fn push(&self, thread: usize, then_last_round: bool) -> u32 {
        self.pushed[thread].store(1, Relaxed);
        match self.lock.request() {
            Request::Granted(held) => self.serve(held, then_last_round),
            Request::Handed => {}
            Request::Refused | Request::RefusedByReader => return 0,
        }
        1
    }
}

#[test]
fn no_request_is_lost() {
    check([[1; 3]], || {
        let desk = Desk::new();
        let push = |thread| move |desk: &Rc<Desk>| desk.push(thread, false);
        race3(&desk, push(0), push(1), push(2));
        desk.drained.get()
    });
}

#[test]
fn a_request_in_the_last_round_is_served_or_refused() {
    check([2, 3], || {
        let desk = Desk::new();
        let push = |thread| move |desk: &Rc<Desk>| desk.push(thread, true);
        let accepted: [u32; 3] = race3(&desk, push(0), push(1), push(2)).into();
        let drained = desk.drained.get();
        assert!((0..3).all(|thread| drained[thread] >= accepted[thread]));
        accepted.iter().sum::<u32>()
    });
}

#[test]
fn a_reader_excludes_a_writer_and_accepts_no_request() {
    check([0, 1], || {
        let desk = Desk::new();
        let read = |desk: &Rc<Desk>| {
            if let Some(_held) = desk.lock.try_lock_to_read() {
                desk.drained.set(desk.drained.get());
            }
        };
        let (_, accepted) = race(&desk, read, |desk| desk.push(0, false));
        assert_eq!(desk.drained.get()[0], accepted);
        accepted
    });
}
