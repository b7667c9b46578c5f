//! The ring alone, where nothing else orders the threads.

#[allow(dead_code)]
#[path = "../../src/local/ring.rs"]
mod real;

use std::rc::Rc;

use loom::thread::yield_now;
use real::Ring;

use crate::harness::{Tracked, check, race};

type Shared = Rc<Ring<Tracked, 2>>;

fn drain(ring: &Shared, taken: &mut Vec<u32>) {
    // SAFETY: each model has one consumer at a time, and a panic ends the process.
    unsafe { ring.drain(usize::MAX, |item| taken.push(item.number())) };
}

fn drained(ring: &Shared) -> Vec<u32> {
    let mut taken = Vec::new();
    drain(ring, &mut taken);
    taken
}

fn push(ring: &Shared, item: u32) -> bool {
    let has_room = ring.len() < ring.capacity();
    if has_room {
        // SAFETY: each model has one producer, and the ring has room.
        unsafe { ring.push(item.into()) };
    }
    has_room
}

#[test]
fn items_arrive_once_and_in_order_as_slots_are_reused() {
    check([vec![0, 1, 2, 3, 4]], || {
        let produce = |ring: &Shared| {
            for item in 0..5 {
                while !push(ring, item) {
                    yield_now();
                }
            }
        };
        let consume = |ring: &Shared| {
            let mut taken = Vec::new();
            drain(ring, &mut taken);
            while taken.len() < 5 {
                yield_now();
                drain(ring, &mut taken);
            }
            taken
        };
        race(&Rc::new(Ring::new()), produce, consume).1
    });
}

#[test]
fn a_full_ring_refuses_an_item_and_keeps_the_others() {
    check([vec![0, 1], vec![0, 1, 2]], || {
        let ring = Rc::new(Ring::new());
        let produce = |ring: &Shared| (0..3).filter(|&item| push(ring, item)).collect::<Vec<_>>();
        let (pushed, mut taken) = race(&ring, produce, drained);
        drain(&ring, &mut taken);
        assert_eq!(taken, pushed);
        taken
    });
}

#[test]
fn items_stay_in_order_as_the_ring_grows_twice() {
    check(0..=4, || {
        let ring = Rc::new(Ring::new());
        let produce = |ring: &Shared| {
            assert!(push(ring, 0) && push(ring, 1));
            for (item, capacity) in [(2, 4), (3, 8)] {
                // SAFETY: this is the one producer, and each capacity is larger than the last.
                unsafe { ring.grow(capacity) };
                assert!(push(ring, item));
            }
        };
        let (_, mut taken) = race(&ring, produce, drained);
        let taken_in_the_race = taken.len();
        drain(&ring, &mut taken);
        assert_eq!(taken, [0, 1, 2, 3]);
        taken_in_the_race
    });
}

#[test]
fn a_producer_goes_on_in_an_offered_buffer() {
    check([2, 4], || {
        let ring = Rc::new(Ring::new());
        let produce = |ring: &Shared| {
            assert!(push(ring, 0));
            // SAFETY: this is the one producer, and the one offer is larger than the ring.
            unsafe { ring.accept_offer() };
            assert!(push(ring, 1));
        };
        let offer_and_consume = |ring: &Shared| {
            // SAFETY: this is the one consumer.
            unsafe { ring.offer(4) };
            drained(ring)
        };
        let (_, mut taken) = race(&ring, produce, offer_and_consume);
        drain(&ring, &mut taken);
        assert_eq!(taken, [0, 1]);
        ring.capacity()
    });
}
