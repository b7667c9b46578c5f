//! Linked lists of tickets, in which a ticket can be found by its name.
//!
//! The slots lie side by side, and the last one fills any gap, so an [`Index`] lasts only until the
//! next removal. Names are found by linear hashing, which grows and shrinks a bucket at a time.

use crate::policy::paged_vec::PagedVec;
use crate::policy::ticket::Name;

pub(super) type Index = u32;
const NONE: Index = Index::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum List {
    Window,
    Probation,
    Protected,
    /// Those gathered for one candidate. It is empty between contests.
    Victims,
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) name: Name,
    pub(super) weight: u64,
    pub(super) list: List,
    /// Grows along a list, from the front to the back, and wraps around.
    order: u32,
    previous: Index,
    next: Index,
    same_bucket: Index,
}

pub(super) struct Lists {
    slots: PagedVec<Slot>,
    buckets: PagedVec<Index>,
    /// The lists are circular, and the front of each is next to leave.
    fronts: [Index; 4],
    weights: [i128; 4],
}

impl std::ops::Index<Index> for Lists {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, index: Index) -> &Slot {
        &self.slots[index as usize]
    }
}

impl Lists {
    pub(super) fn new() -> Self {
        Self {
            slots: PagedVec::default(),
            buckets: PagedVec::default(),
            fronts: [NONE; 4],
            weights: [0; 4],
        }
    }

    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn weight(&self, list: List) -> i128 {
        self.weights[list as usize]
    }

    /// The weight of probation and protected together.
    pub(super) fn main_weight(&self) -> i128 {
        self.weight(List::Probation) + self.weight(List::Protected)
    }

    pub(super) fn front(&self, list: List) -> Option<Index> {
        Some(self.fronts[list as usize]).filter(|&index| index != NONE)
    }

    /// Grows with the slot's distance from the front of its list.
    pub(super) fn position(&self, index: Index) -> u32 {
        let front = self.fronts[self[index].list as usize];
        self[index].order.wrapping_sub(self[front].order)
    }

    #[inline(always)]
    fn slot(&mut self, index: Index) -> &mut Slot {
        &mut self.slots[index as usize]
    }

    fn bucket(&self, name: Name) -> usize {
        let mask = self.buckets.len().next_power_of_two() - 1;
        let bucket = (name.hash() ^ u32::from(name.serial())) as usize & mask;
        bucket & mask >> usize::from(bucket >= self.buckets.len())
    }

    pub(super) fn find(&self, name: Name) -> Option<Index> {
        let mut index = *self.buckets.get(self.bucket(name))?;
        while self.slots.get(index as usize)?.name != name {
            index = self[index].same_bucket;
        }
        Some(index)
    }

    /// Adds a slot for a name that has none, at the back of a list.
    pub(super) fn insert(&mut self, name: Name, weight: u64, list: List) -> Index {
        if self.buckets.len() <= self.len() {
            let new = self.buckets.len();
            self.buckets.push(NONE);
            let parent = new.checked_ilog2().map_or(0, |bit| new - (1 << bit));
            let chain = std::mem::replace(&mut self.buckets[parent], NONE);
            self.rehash(chain);
        }
        let index = Index::try_from(self.len()).ok().filter(|&at| at != NONE);
        let index = index.expect("under this policy a cache holds fewer than 2^32 entries");
        self.slots.push(Slot {
            name,
            weight,
            list,
            order: 0,
            previous: NONE,
            next: NONE,
            same_bucket: NONE,
        });
        self.rehash(index);
        self.link(index, list);
        index
    }

    /// Puts each slot of a chain that is in no bucket into its own.
    fn rehash(&mut self, mut index: Index) {
        while index != NONE {
            let bucket = self.bucket(self[index].name);
            let first = std::mem::replace(&mut self.buckets[bucket], index);
            index = std::mem::replace(&mut self.slot(index).same_bucket, first);
        }
    }

    /// Makes the link in the bucket of `name` that leads to `from` lead to `to`.
    fn redirect(&mut self, name: Name, from: Index, to: Index) {
        let bucket = self.bucket(name);
        let mut index = self.buckets[bucket];
        if index == from {
            return self.buckets[bucket] = to;
        }
        while self[index].same_bucket != from {
            index = self[index].same_bucket;
        }
        self.slot(index).same_bucket = to;
    }

    pub(super) fn remove(&mut self, index: Index) {
        self.unlink(index);
        self.redirect(self[index].name, index, self[index].same_bucket);
        let last = self.len() as Index - 1;
        if index != last {
            let moved = self[last];
            self.redirect(moved.name, last, index);
            *self.slot(index) = moved;
            let renamed = |other: Index| if other == last { index } else { other };
            self.fronts = self.fronts.map(renamed);
            self.slot(renamed(moved.previous)).next = index;
            self.slot(renamed(moved.next)).previous = index;
        }
        self.slots.pop();
        while self.buckets.len() > 2 * self.len() {
            let chain = self.buckets.pop().unwrap_or(NONE);
            self.rehash(chain);
        }
    }

    pub(super) fn reweigh(&mut self, index: Index, weight: u64) {
        let old = std::mem::replace(&mut self.slot(index).weight, weight);
        self.weights[self[index].list as usize] += i128::from(weight) - i128::from(old);
    }

    pub(super) fn move_to_back(&mut self, index: Index, list: List) {
        self.unlink(index);
        self.link(index, list);
    }

    /// Makes the slot at the back of its list the front.
    pub(super) fn wrap_to_front(&mut self, index: Index) {
        let Slot { list, next, .. } = self[index];
        self.slot(index).order = self[next].order.wrapping_sub(1);
        self.fronts[list as usize] = index;
    }

    fn link(&mut self, index: Index, list: List) {
        let (previous, next) = match self.front(list) {
            Some(front) => (self[front].previous, front),
            None => (index, index),
        };
        self.fronts[list as usize] = next;
        self.weights[list as usize] += i128::from(self[index].weight);
        self.slot(previous).next = index;
        self.slot(next).previous = index;
        let order = self[previous].order.wrapping_add(1);
        let slot = self.slot(index);
        (slot.list, slot.order, slot.previous, slot.next) = (list, order, previous, next);
    }

    fn unlink(&mut self, index: Index) {
        let slot = self[index];
        self.weights[slot.list as usize] -= i128::from(slot.weight);
        let front = &mut self.fronts[slot.list as usize];
        if *front == index {
            *front = if slot.next == index { NONE } else { slot.next };
        }
        self.slot(slot.previous).next = slot.next;
        self.slot(slot.next).previous = slot.previous;
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate(&self) -> Result<(), String> {
        let mut weights = [0; 4];
        for index in 0..self.len() as Index {
            let (slot, next) = (self[index], self[self[index].next]);
            weights[slot.list as usize] += i128::from(slot.weight);
            if (next.previous, next.list) != (index, slot.list) {
                return Err(format!("slot {index} is not linked"));
            }
            if self.find(slot.name) != Some(index) {
                return Err(format!("slot {index} cannot be found by its name"));
            }
        }
        match weights == self.weights {
            true => Ok(()),
            false => Err("the weights of the lists are wrong".to_owned()),
        }
    }
}
