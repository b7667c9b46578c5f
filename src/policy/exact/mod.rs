//! `Policy::lru` and `Policy::paper`, which keep their entries in an exact order.
//!
//! A queue cannot move a ticket from its middle, so these use linked lists. They alone hear of
//! every hit, overwrite and removal. LRU is one list, the window, with nothing behind it.

mod frequency;
mod lists;
mod paper;

use super::choice::{Admission, Eviction};
use super::entries::Entries;
use super::queue::Queue;
use super::ticket::{Arrival, Name, Read, ReadKind, Ticket};
use super::usage::Usage;
use crate::cause::RemovalCause;
use crate::expiry::NEVER;
use lists::{Index, List, Lists};
use paper::Paper;

pub(super) struct Exact {
    /// A slot stands for all entries of its name.
    lists: Lists,
    /// A timer for each entry that came with a deadline.
    timers: [Queue; 1],
    capacity: i128,
    paper: Option<Paper>,
    uncontested_victims: u64,
}

/// Evicts the entry of a slot.
fn evict(lists: &mut Lists, entries: &mut impl Entries, index: Index, cause: RemovalCause) {
    let name = lists[index].name;
    while let Some((entry, ..)) = entries.find(name) {
        entries.evict(name, entry, cause);
    }
    lists.remove(index);
}

impl Exact {
    pub(super) fn lru() -> Self {
        Self {
            lists: Lists::new(),
            timers: Default::default(),
            capacity: 0,
            paper: None,
            uncontested_victims: 0,
        }
    }

    pub(super) fn paper(admission: Admission, eviction: Eviction, prunes_early: bool) -> Self {
        Self {
            paper: Some(Paper::new(admission, eviction, prunes_early)),
            ..Self::lru()
        }
    }

    pub(super) fn queues(&self) -> &[Queue] {
        &self.timers
    }

    pub(super) fn queues_mut(&mut self) -> &mut [Queue] {
        &mut self.timers
    }

    pub(super) fn victims_examined(&self) -> u64 {
        self.uncontested_victims + self.paper.as_ref().map_or(0, Paper::victims_examined)
    }

    pub(super) fn set_capacity(&mut self, capacity: i128) {
        self.capacity = capacity;
        if let Some(paper) = &mut self.paper {
            paper.set_capacity(capacity);
        }
    }

    pub(super) fn read(&mut self, reads: &[Read]) {
        for read in reads {
            if read.kind == ReadKind::Hit && read.weight > 0.0 {
                self.hit(Name::new(read.hash, read.serial));
            }
        }
    }

    fn hit(&mut self, name: Name) {
        match (&mut self.paper, self.lists.find(name)) {
            (Some(paper), index) => paper.hit(&mut self.lists, index, name.hash()),
            (None, Some(index)) => self.lists.move_to_back(index, List::Window),
            (None, None) => {}
        }
    }

    /// A ticket for a name that has a slot is an overwrite, which counts as a use. Such a ticket has
    /// no deadline, since the name has a timer already.
    #[inline(never)]
    pub(super) fn add(&mut self, entries: &impl Entries, ticket: Ticket, arrival: Arrival) {
        // Another thread's overwrite or removal may have been heard of first.
        let Some((_, weight, usage)) = entries.find(ticket.name) else {
            return;
        };
        if let Some(index) = self.lists.find(ticket.name) {
            self.lists.reweigh(index, weight);
            self.hit(ticket.name);
        } else {
            let index = self.lists.insert(ticket.name, weight, List::Window);
            match (&mut self.paper, arrival) {
                (Some(paper), Arrival::Restored) => paper.restore(&mut self.lists, index, usage),
                (Some(paper), _) => paper.add(&mut self.lists, index),
                (None, Arrival::Restored) => self.lists.wrap_to_front(index),
                (None, _) => {}
            }
        }
        if ticket.deadline != NEVER {
            let weight = 0;
            self.timers[0].push_back(Ticket { weight, ..ticket });
        }
    }

    pub(super) fn forget(&mut self, entries: &impl Entries, name: Name) {
        let is_gone = |_: &Index| entries.find(name).is_none();
        if let Some(index) = self.lists.find(name).filter(is_gone) {
            self.lists.remove(index);
        }
    }

    /// Tells whether the entries fit after about this many steps.
    pub(super) fn evict(&mut self, entries: &mut impl Entries, mut steps: usize) -> bool {
        if let Some(paper) = &mut self.paper {
            steps = paper.admit(&mut self.lists, entries, steps);
        }
        for _ in 0..steps {
            if entries.weight() <= self.capacity || !self.trim(entries) {
                return true;
            }
        }
        entries.weight() <= self.capacity
    }

    /// Evicts the first entry of the main region if that is over its budget, and otherwise of the
    /// window. Tells whether there was any.
    pub(super) fn trim(&mut self, entries: &mut impl Entries) -> bool {
        let mut order = [List::Window, List::Probation, List::Protected];
        if self.lists.main_weight() > self.paper.as_ref().map_or(0, Paper::main_budget) {
            order.rotate_left(1);
        }
        let Some(victim) = order.into_iter().find_map(|list| self.lists.front(list)) else {
            return false;
        };
        self.uncontested_victims += 1;
        evict(&mut self.lists, entries, victim, RemovalCause::Size);
        true
    }

    pub(super) fn rank(&self, name: Name, _: Usage) -> (u64, u8) {
        let index = self.lists.find(name);
        let Some(paper) = &self.paper else {
            // One without a slot has only just been written.
            let position = index.map_or(u32::MAX, |index| self.lists.position(index));
            return (u64::from(position) + 1, 0);
        };
        let is_protected = index.is_some_and(|index| self.lists[index].list == List::Protected);
        let frequency = paper.frequency(name.hash());
        (2 * frequency + u64::from(is_protected) + 1, frequency as u8)
    }

    pub(super) fn tidy(&mut self, entries: u64) -> bool {
        self.paper.as_mut().is_some_and(|paper| paper.tidy(entries))
    }

    #[cfg(test)]
    pub(super) fn region(&self, name: Name) -> super::usage::Region {
        use super::usage::Region::{Probation, Protected, Window};
        [Window, Probation, Protected][self.lists[self.lists.find(name).unwrap()].list as usize]
    }

    /// Returns the slots as tickets, if each has one of the `live` entries.
    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate(&self, live: &[Ticket]) -> Result<Vec<Ticket>, String> {
        self.lists.validate()?;
        let live: std::collections::BTreeSet<Name> = live.iter().map(|it| it.name).collect();
        let slots = (0..self.lists.len() as Index).map(|index| self.lists[index]);
        let ticket = |slot: lists::Slot| match live.contains(&slot.name) {
            true => Ok(Ticket {
                name: slot.name,
                weight: slot.weight,
                deadline: NEVER,
            }),
            false => Err(format!("{:?} has a slot and no entry", slot.name)),
        };
        slots.map(ticket).collect()
    }
}
