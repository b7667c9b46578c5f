//! Greedy-Dual-Size-Frequency (Cherkasova, 1998). An object's priority is its requests while
//! cached, per byte, on top of the last victim's priority. The lowest goes first. With costs, each
//! request counts as much as a miss of its object costs.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::subject::{Model, Usage};
use crate::trace::{Id, Request};

/// The priority's bits, which sort as positive floats do, and the time of the last request.
type Rank = (u64, u64);

#[derive(Clone, Copy, Default)]
struct Object {
    /// Zero while the object is not cached.
    frequency: u64,
    rank: Rank,
}

pub(super) struct Gdsf<'a> {
    sizes: &'a [u64],
    /// Empty if every miss costs the same.
    costs: &'a [u64],
    objects: Vec<Object>,
    /// One entry per cached object. A hit only raises a rank, so it leaves the entry alone, and
    /// the entry is brought up to date when it surfaces.
    queue: BinaryHeap<Reverse<(Rank, Id)>>,
    inflation: f64,
    time: u64,
    capacity: u64,
    bytes: u64,
    evicted: u64,
}

impl<'a> Gdsf<'a> {
    pub(super) fn new(sizes: &'a [u64], capacity: u64) -> Self {
        Self {
            sizes,
            costs: &[],
            objects: vec![Object::default(); sizes.len()],
            queue: BinaryHeap::new(),
            inflation: 0.0,
            time: 0,
            capacity,
            bytes: 0,
            evicted: 0,
        }
    }

    pub(super) fn with_costs(self, costs: &'a [u64]) -> Self {
        Self { costs, ..self }
    }

    fn count(&mut self, request: Request) -> Rank {
        self.time += 1;
        let object = &mut self.objects[request.id as usize];
        object.frequency += 1;
        let cost = self.costs.get(request.id as usize).map_or(1, |&cost| cost);
        let priority = self.inflation + object.frequency as f64 * cost as f64 / request.size as f64;
        object.rank = (priority.to_bits(), self.time);
        object.rank
    }

    fn evict(&mut self) {
        while let Some(Reverse((rank, id))) = self.queue.pop() {
            let object = &mut self.objects[id as usize];
            if object.rank == rank {
                object.frequency = 0;
                self.inflation = f64::from_bits(rank.0);
                self.bytes -= self.sizes[id as usize];
                self.evicted += 1;
                return;
            }
            self.queue.push(Reverse((object.rank, id)));
        }
    }
}

impl Model for Gdsf<'_> {
    fn serve(&mut self, request: Request) -> bool {
        if self.objects[request.id as usize].frequency > 0 {
            self.count(request);
            return true;
        }
        if request.size <= self.capacity {
            while self.bytes + request.size > self.capacity {
                self.evict();
            }
            let rank = self.count(request);
            self.queue.push(Reverse((rank, request.id)));
            self.bytes += request.size;
        }
        false
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.bytes,
            victims_examined: Some(self.evicted),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::subject::play, *};

    #[test]
    fn a_large_object_goes_before_an_older_small_one() {
        let sizes = [2, 8, 2];
        assert_eq!(
            play(&mut Gdsf::new(&sizes, 10), &sizes, &[0, 1, 1, 2, 0, 1]),
            "..h.h."
        );
    }

    #[test]
    fn a_cheap_object_goes_before_an_older_dear_one() {
        let (sizes, ids) = ([1; 3], [0, 1, 2, 0]);
        let mut weighing = Gdsf::new(&sizes, 2).with_costs(&[10, 1, 1]);
        assert_eq!(play(&mut weighing, &sizes, &ids), "...h");
        assert_eq!(play(&mut Gdsf::new(&sizes, 2), &sizes, &ids), "....");
    }

    #[test]
    fn frequency_protects_an_object_until_inflation_overtakes_it() {
        let sizes = [1; 6];
        assert_eq!(
            play(&mut Gdsf::new(&sizes, 2), &sizes, &[0, 0, 0, 1, 2, 3, 0]),
            ".hh...h"
        );
        assert_eq!(
            play(&mut Gdsf::new(&sizes, 2), &sizes, &[0, 0, 0, 1, 2, 3, 4, 0]),
            ".hh....."
        );
    }
}
