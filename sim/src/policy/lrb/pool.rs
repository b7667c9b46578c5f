//! A set of objects that can be sampled, and that knows which was added first.

use fastrand::Rng;

use crate::{policy::list::List, trace::Id};

pub(super) struct Pool<'a> {
    order: List<'a>,
    members: Vec<Id>,
    /// Each member's place in `members`.
    places: Vec<u32>,
}

impl<'a> Pool<'a> {
    pub(super) fn new(sizes: &'a [u64]) -> Self {
        Self {
            order: List::new(sizes),
            members: Vec::new(),
            places: vec![0; sizes.len()],
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.order.bytes()
    }

    pub(super) fn oldest(&self) -> Option<Id> {
        self.order.oldest()
    }

    /// Adds an absent object as the newest.
    pub(super) fn push(&mut self, id: Id) {
        self.order.push(id);
        self.places[id as usize] = self.members.len() as u32;
        self.members.push(id);
    }

    /// Returns whether the object was there.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        let was_there = self.order.remove(id);
        if was_there {
            let place = self.places[id as usize];
            self.members.swap_remove(place as usize);
            if let Some(&moved) = self.members.get(place as usize) {
                self.places[moved as usize] = place;
            }
        }
        was_there
    }

    /// `count` distinct members at random, or all of them if there are fewer.
    pub(super) fn sample(&mut self, count: usize, random: &mut Rng) -> &[Id] {
        let count = count.min(self.members.len());
        for front in 0..count {
            let drawn = random.usize(front..self.members.len());
            self.members.swap(front, drawn);
            for place in [front, drawn] {
                self.places[self.members[place] as usize] = place as u32;
            }
        }
        &self.members[..count]
    }
}
