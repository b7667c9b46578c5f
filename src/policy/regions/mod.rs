//! The regions that entries are attached to, and their totals.
//!
//! The lists are circular, so the warmest entry is the coldest one's `colder` neighbour, and
//! sending the coldest entry to the warm end writes to no slot.

#[cfg(any(test, feature = "_validate"))]
mod validate;

use std::iter;

use super::paged::PagedVec;
use super::slab::Slab;
use super::slot::{Marks, Region, Slot};
use super::{Id, NONE};
use crate::node::prefetch;

pub(super) struct Regions {
    pub(super) slab: Slab,
    /// The coldest entry of each list.
    coldest: [Id; 3],
    pool: PagedVec<Id>,
    /// The weight of each list and of the pool. 2^32 weights of 64 bits cannot overflow these.
    weights: [u128; 4],
    total: u128,
    weighted: u64,
    weightless: u64,
}

impl Regions {
    pub(super) fn new() -> Self {
        Self {
            slab: Slab::default(),
            coldest: [NONE; 3],
            pool: PagedVec::default(),
            weights: [0; 4],
            total: 0,
            weighted: 0,
            weightless: 0,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> u64 {
        self.weighted + self.weightless
    }

    /// The number of entries that can be evicted for size.
    #[inline]
    pub(super) fn weighted_len(&self) -> u64 {
        self.weighted
    }

    #[inline]
    pub(super) fn total(&self) -> u128 {
        self.total
    }

    #[inline]
    pub(super) fn weight(&self, region: Region) -> u128 {
        self.weights[region as usize]
    }

    #[inline]
    pub(super) fn main_weight(&self) -> u128 {
        self.total - self.weight(Region::Window)
    }

    #[inline]
    pub(super) fn coldest(&self, list: Region) -> Option<Id> {
        Some(self.coldest[list as usize]).filter(|&id| id != NONE)
    }

    #[inline]
    pub(super) fn coldest_slot(&self, list: Region) -> Option<(Id, &Slot)> {
        let id = self.coldest[list as usize];
        Some((id, self.slab.get(id)?))
    }

    /// The first victim in the order probation, protected, window.
    #[inline]
    pub(super) fn first_victim(&self) -> Option<Id> {
        self.coldest(Region::Probation)
            .or_else(|| self.first_after(Region::Probation))
    }

    /// The victim after `id` in the order of [`Self::first_victim`].
    #[inline]
    pub(super) fn next_victim(&self, id: Id) -> Option<Id> {
        let slot = &self.slab[id];
        if slot.warmer == self.coldest[slot.region as usize] {
            self.first_after(slot.region)
        } else {
            Some(slot.warmer)
        }
    }

    fn first_after(&self, list: Region) -> Option<Id> {
        match list {
            Region::Probation => self
                .coldest(Region::Protected)
                .or(self.coldest(Region::Window)),
            Region::Protected => self.coldest(Region::Window),
            _ => None,
        }
    }

    pub(super) fn warmest_first(&self, list: Region) -> impl Iterator<Item = Id> {
        let coldest = self.coldest(list);
        iter::successors(coldest.map(|id| self.slab[id].colder), move |&id| {
            (Some(id) != coldest).then(|| self.slab[id].colder)
        })
    }

    pub(super) fn pool(&self) -> &PagedVec<Id> {
        &self.pool
    }

    pub(super) fn swap_in_pool(&mut self, first: usize, second: usize) {
        for (id, position) in [(self.pool[first], second), (self.pool[second], first)] {
            self.pool[position] = id;
            self.slab[id].colder = position as u32;
        }
    }

    /// Adds a detached entry to a region; in a list, at the warm end.
    #[inline(always)]
    pub(super) fn attach(&mut self, id: Id, region: Region) {
        let weight = match region {
            Region::Window | Region::Probation | Region::Protected => self.link(id, region),
            Region::Pool => self.join_pool(id),
            _ => {
                self.slab[id].region = Region::Weightless;
                self.weightless += 1;
                return;
            }
        };
        self.weights[region as usize] += u128::from(weight);
        self.total += u128::from(weight);
        self.weighted += 1;
    }

    /// Takes an entry out of its region, if it is in one, and returns its slot as it was.
    #[inline(always)]
    pub(super) fn detach(&mut self, id: Id) -> Slot {
        let place = &mut self.slab[id];
        let slot = *place;
        place.region = Region::Detached;
        match slot.region {
            Region::Window | Region::Probation | Region::Protected => self.unlink(id, &slot),
            Region::Pool => self.leave_pool(id, slot.colder),
            other => {
                self.weightless -= u64::from(other == Region::Weightless);
                return slot;
            }
        }
        self.weights[slot.region as usize] -= u128::from(slot.weight);
        self.total -= u128::from(slot.weight);
        self.weighted -= 1;
        slot
    }

    /// Moves an entry from its list to the warm end of another.
    #[inline(always)]
    pub(super) fn transfer(&mut self, id: Id, list: Region) {
        let slot = self.slab[id];
        self.unlink(id, &slot);
        self.link(id, list);
        self.weights[slot.region as usize] -= u128::from(slot.weight);
        self.weights[list as usize] += u128::from(slot.weight);
    }

    /// Moves an entry to the warm end of the list that it is in.
    #[inline]
    pub(super) fn warm(&mut self, id: Id) {
        let slot = self.slab[id];
        let coldest = &mut self.coldest[slot.region as usize];
        if *coldest == id {
            *coldest = slot.warmer;
        } else {
            self.unlink(id, &slot);
            self.link(id, slot.region);
        }
    }

    /// Unmarks up to `limit` used entries at the cold end of a list and sends them to the warm end.
    /// Returns the coldest entry then.
    #[inline(always)]
    pub(super) fn pass_over_used(&mut self, list: Region, limit: usize) -> Option<Id> {
        let coldest = &mut self.coldest[list as usize];
        for _ in 0..limit {
            let slot = self.slab.get_mut(*coldest)?;
            if !slot.marks.has(Marks::USED) {
                break;
            }
            slot.marks.take(Marks::USED);
            *coldest = slot.warmer;
        }
        Some(*coldest)
    }

    /// Makes `id` the coldest entry of its list, which sends all colder ones to the warm end.
    #[inline]
    pub(super) fn start_at(&mut self, list: Region, id: Id) {
        self.coldest[list as usize] = id;
    }

    /// Unlinks a list's coldest entry, whose slot is `old`, and links `new`, of the same weight, as
    /// the warmest. The caller gives the old entry its next region.
    #[inline(always)]
    pub(super) fn replace_coldest(&mut self, list: Region, old: &Slot, id: Id, new: Slot) {
        let alone = old.warmer == self.coldest[list as usize];
        let (colder, warmer) = if alone {
            (id, id)
        } else {
            (old.colder, old.warmer)
        };
        self.slab[id] = Slot {
            colder,
            warmer,
            region: list,
            ..new
        };
        self.slab[colder].warmer = id;
        let next = &mut self.slab[warmer];
        next.colder = id;
        // That is the next entry to be replaced, which writes to the one after it.
        let after = next.warmer;
        self.prefetch(after);
        self.coldest[list as usize] = warmer;
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, id: Id) {
        if let Some(slot) = self.slab.get(id) {
            prefetch(&raw const slot.warmer);
        }
    }

    /// Makes the warmest entry of a list its coldest.
    pub(super) fn chill_warmest(&mut self, list: Region) {
        let coldest = &mut self.coldest[list as usize];
        *coldest = self.slab[*coldest].colder;
    }

    /// Changes the weight of an entry in a list or the pool to another that is not zero.
    pub(super) fn reweigh(&mut self, id: Id, weight: u64) {
        let slot = &mut self.slab[id];
        for sum in [&mut self.weights[slot.region as usize], &mut self.total] {
            *sum = *sum - u128::from(slot.weight) + u128::from(weight);
        }
        slot.weight = weight;
    }

    /// Gives the detached slot `to` the contents and the place of `from`, which becomes detached.
    pub(super) fn substitute(&mut self, from: Id, to: Id) {
        let slot = self.slab[from];
        self.slab[to] = slot;
        self.slab[from].region = Region::Detached;
        if slot.region == Region::Pool {
            self.pool[slot.colder as usize] = to;
        } else if let Some(coldest) = self.coldest.get_mut(slot.region as usize) {
            let renamed = |id| if id == from { to } else { id };
            *coldest = renamed(*coldest);
            self.slab[renamed(slot.colder)].warmer = to;
            self.slab[renamed(slot.warmer)].colder = to;
        }
    }

    /// Returns the entry's weight.
    #[inline(always)]
    fn link(&mut self, id: Id, list: Region) -> u64 {
        let coldest = self.coldest[list as usize];
        let (colder, warmer) = if coldest == NONE {
            self.coldest[list as usize] = id;
            (id, id)
        } else {
            let warmest = std::mem::replace(&mut self.slab[coldest].colder, id);
            self.slab[warmest].warmer = id;
            (warmest, coldest)
        };
        let slot = &mut self.slab[id];
        (slot.colder, slot.warmer, slot.region) = (colder, warmer, list);
        slot.weight
    }

    #[inline(always)]
    fn unlink(&mut self, id: Id, slot: &Slot) {
        let coldest = &mut self.coldest[slot.region as usize];
        if *coldest == id {
            *coldest = if slot.warmer == id { NONE } else { slot.warmer };
        }
        self.slab[slot.colder].warmer = slot.warmer;
        self.slab[slot.warmer].colder = slot.colder;
    }

    /// Returns the entry's weight.
    fn join_pool(&mut self, id: Id) -> u64 {
        let slot = &mut self.slab[id];
        (slot.colder, slot.region) = (self.pool.len() as u32, Region::Pool);
        self.pool.push(id);
        slot.weight
    }

    #[inline(never)]
    fn leave_pool(&mut self, id: Id, position: u32) {
        if let Some(last) = self.pool.pop().filter(|&last| last != id) {
            self.pool[position as usize] = last;
            self.slab[last].colder = position;
        }
    }
}
