//! A reader's modes alone, with a barrier that is as one-sided as `membarrier`. In the other models
//! every guard is a fence, so they cannot tell whether a reader fences when it has to.

#[allow(dead_code)]
#[path = "../../src/reclaim/guard.rs"]
mod guard;
#[allow(dead_code)]
#[path = "../../src/reclaim/light.rs"]
mod real;

use std::iter::once;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Release};

use guard::Hold;
use loom::cell::UnsafeCell;
use real::{Periods, Reader};

use crate::harness::{check, race};
use crate::sync::AtomicBool;

/// Each barrier changes one word, so a light one and a heavy one come in some order. A light one
/// orders nothing against a plain fence.
mod barrier {
    use std::cell::Cell;
    use std::sync::atomic::Ordering::{AcqRel, SeqCst};

    use crate::sync::{AtomicU8, fence};

    loom::lazy_static! {
        static ref WORD: AtomicU8 = AtomicU8::new(0);
    }

    thread_local! {
        /// The heavy barriers so far. All of a model's threads share this.
        pub static HEAVY: Cell<u32> = const { Cell::new(0) };
    }

    pub fn is_available() -> bool {
        true
    }

    pub fn light() {
        WORD.swap(0, AcqRel);
    }

    pub fn heavy() -> bool {
        HEAVY.set(HEAVY.get() + 1);
        WORD.swap(0, AcqRel);
        fence(SeqCst);
        true
    }

    pub fn outwait() {
        unreachable!("no barrier is refused");
    }
}

/// One reader, and one node that it may find.
struct World {
    periods: Periods,
    reader: Reader,
    is_linked: AtomicBool,
    node: UnsafeCell<()>,
}

impl World {
    /// Under loom a new reader stops fencing with its second guard.
    fn after_guards(guards: usize) -> Rc<Self> {
        let world = Rc::new(Self {
            periods: Periods::new(),
            reader: Reader::new(),
            is_linked: AtomicBool::new(true),
            node: UnsafeCell::new(()),
        });
        (0..guards).for_each(|_| assert!(world.read()));
        world.periods.take_arrivals();
        barrier::HEAVY.set(0);
        world
    }

    /// Tells whether it found the node.
    fn read(&self) -> bool {
        let _guard = self.reader.enter(&self.periods, Hold::Short);
        let is_found = self.is_linked.load(Acquire);
        if is_found {
            self.node.with(|_| ());
        }
        is_found
    }

    fn begin_period(&self, asks_for_fences: bool) {
        self.periods.advance();
        real::synchronize(once(&self.reader), asks_for_fences);
    }

    /// Unlinks the node, and frees it unless the reader is in the way. Like a pass, it does not look
    /// at a reader that `is_absent`, unless that has reported back.
    fn free(&self, is_absent: bool) {
        self.is_linked.store(false, Release);
        let period = self.periods.advance();
        let listed = (!is_absent || self.periods.take_arrivals()).then_some(&self.reader);
        real::synchronize(listed.into_iter(), false);
        if listed.is_none_or(|reader| reader.is_past(period)) {
            self.node.with_mut(|_| ());
        }
    }
}

#[test]
fn a_reader_that_does_not_fence_costs_a_barrier() {
    check([(false, 1), (true, 1)], || {
        let (_, is_found) = race(&World::after_guards(2), |w| w.free(false), |w| w.read());
        (is_found, barrier::HEAVY.get())
    });
}

#[test]
fn a_reader_that_fences_costs_no_barrier() {
    check([(false, 0), (true, 0)], || {
        let world = World::after_guards(2);
        world.begin_period(true);
        barrier::HEAVY.set(0);
        let (_, is_found) = race(&world, |w| w.free(false), |w| w.read());
        (is_found, barrier::HEAVY.get())
    });
}

#[test]
fn a_reader_that_is_asked_for_fences_costs_one_barrier_for_two_periods() {
    check([(false, 1), (true, 1)], || {
        let ask_and_free = |world: &Rc<World>| {
            world.begin_period(true);
            world.free(false);
        };
        let (_, is_found) = race(&World::after_guards(2), ask_and_free, |w| w.read());
        (is_found, barrier::HEAVY.get())
    });
}

#[test]
fn a_reader_that_stops_fencing_is_seen_to_have_stopped() {
    check([0, 1], || {
        let read_twice = |world: &Rc<World>| [world.read(), world.read()];
        race(&World::after_guards(1), |w| w.free(false), read_twice);
        barrier::HEAVY.get()
    });
}

#[test]
fn a_reader_that_is_called_answers_or_reports_back() {
    let expected = [(false, false), (false, true), (true, false), (true, true)];
    check(expected, || {
        let world = World::after_guards(2);
        assert!(!world.reader.call());
        let dismiss_and_free = |world: &Rc<World>| {
            world.begin_period(false);
            let is_dismissed = world.reader.dismiss();
            world.free(is_dismissed);
            is_dismissed
        };
        race(&world, dismiss_and_free, |w| w.read())
    });
}
