//! The ring alone, where nothing else orders the threads.

#[allow(dead_code)]
#[path = "../../src/buffer/ring.rs"]
mod real;

use std::rc::Rc;

use loom::thread::yield_now;
use real::Ring;

use crate::harness::{Tracked, check, race};

type Shared = Rc<Ring<Tracked, 2>>;

fn drain(ring: &Shared, taken: &mut Vec<u32>) {
    let mut items = Vec::new();
    // SAFETY: each model has one consumer at a time, and a panic ends the process.
    unsafe { ring.drain(&mut items) };
    taken.extend(items.iter().map(Tracked::number));
}

fn push(ring: &Shared, item: u32) -> bool {
    let has_room = ring.len() < 2;
    if has_room {
        // SAFETY: each model has one producer, and the ring has room.
        unsafe { ring.push(item.into()) };
    }
    has_room
}

#[test]
fn items_arrive_once_and_in_order_as_slots_and_positions_wrap() {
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
        let consume = |ring: &Shared| {
            let mut taken = Vec::new();
            drain(ring, &mut taken);
            taken
        };
        let (pushed, mut taken) = race(&ring, produce, consume);
        drain(&ring, &mut taken);
        assert_eq!(taken, pushed);
        taken
    });
}

#[test]
fn a_queued_item_always_counts_in_the_weight() {
    check([(1, 7), (0, 7), (0, 0)], || {
        let ring = Rc::new(Ring::new());
        let produce = |ring: &Shared| {
            push(ring, 0);
            ring.charge(7);
        };
        race(&ring, produce, |ring| drain(ring, &mut Vec::new()));
        let (weight, mut left) = (ring.weight(), Vec::new());
        drain(&ring, &mut left);
        assert_eq!(ring.weight(), 0);
        (left.len(), weight)
    });
}
