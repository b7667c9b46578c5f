//! Every entry's slot, and the linked lists that run through the slots.
//!
//! The front of a list is next to leave. The lists are circular, so sending the front entry to the
//! back writes to no slot.

use std::ops::{Index, Range};
use std::{iter, mem};

#[cfg(any(test, feature = "_validate"))]
use super::ensure;
use super::id_map::{Id, IdMap, NONE, PAGE};
use super::slab::Slab;
use super::usage::Usage;
use crate::prefetch::prefetch_to_write;
use crate::sync::unlikely;

/// A slot with this weight has its real one in [`Lists::heavy`].
const HEAVY: u32 = u32::MAX;

/// Where an entry is. The first three are linked lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Region {
    Window,
    Probation,
    Protected,
    /// Attached with weight zero, so never a victim.
    Weightless,
    /// Counted in no total: not yet written, evicted or free.
    #[default]
    Detached,
}

impl Region {
    #[inline(always)]
    pub(crate) fn is_list(self) -> bool {
        matches!(self, Self::Window | Self::Probation | Self::Protected)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Slot {
    previous: Id,
    next: Id,
    hash: u32,
    weight: u32,
    usage: Usage,
    region: Region,
}

const _: () = assert!(size_of::<Slot>() == 20);

impl Slot {
    #[inline(always)]
    pub(crate) fn hash(&self) -> u32 {
        self.hash
    }

    #[inline(always)]
    pub(crate) fn region(&self) -> Region {
        self.region
    }

    /// The entry behind this one in its list, or the front if this is the back.
    #[inline(always)]
    pub(crate) fn next(&self) -> Id {
        self.next
    }

    #[inline(always)]
    pub(crate) fn usage(&self) -> Usage {
        self.usage
    }

    #[inline(always)]
    pub(crate) fn usage_mut(&mut self) -> &mut Usage {
        &mut self.usage
    }
}

/// A copy of what is known of an attached entry.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) id: Id,
    pub(crate) hash: u32,
    pub(crate) weight: u64,
    pub(crate) usage: Usage,
    pub(crate) list: Region,
}

/// The result of [`Lists::replace_front`].
pub(crate) struct Exchange {
    pub(crate) detached: Entry,
    /// The newcomer's.
    pub(crate) hash: u32,
    /// The slot that has come to the front.
    pub(crate) front: Slot,
}

pub(crate) struct Lists {
    slots: Slab<Slot>,
    heavy: IdMap<u64>,
    fronts: [Id; 3],
    /// 2^32 weights of 64 bits cannot overflow these.
    weights: [u128; 3],
    total: u128,
    listed: u64,
    weightless: u64,
}

impl Lists {
    pub(crate) fn new() -> Self {
        Self {
            slots: Slab::default(),
            heavy: IdMap::default(),
            fronts: [NONE; 3],
            weights: [0; 3],
            total: 0,
            listed: 0,
            weightless: 0,
        }
    }

    /// The number of attached entries.
    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.listed + self.weightless
    }

    /// The number of entries that have a weight.
    #[inline]
    pub(crate) fn listed(&self) -> u64 {
        self.listed
    }

    #[inline]
    pub(crate) fn total(&self) -> u128 {
        self.total
    }

    #[inline]
    pub(crate) fn weight(&self, list: Region) -> u128 {
        self.weights[list as usize]
    }

    /// The weight of probation and protected together.
    #[inline]
    pub(crate) fn main_weight(&self) -> u128 {
        self.total - self.weight(Region::Window)
    }

    #[inline(always)]
    pub(crate) fn weight_of(&self, id: Id) -> u64 {
        self.weight_in(id, &self[id])
    }

    /// [`Self::weight_of`] for a caller that has the slot at hand.
    #[inline(always)]
    pub(crate) fn weight_in(&self, id: Id, slot: &Slot) -> u64 {
        match slot.weight {
            HEAVY => {
                unlikely();
                self.heavy[id]
            }
            weight => weight.into(),
        }
    }

    #[inline(always)]
    pub(crate) fn entry(&self, id: Id) -> Entry {
        self.entry_in(id, &self[id])
    }

    #[inline(always)]
    fn entry_in(&self, id: Id, slot: &Slot) -> Entry {
        Entry {
            id,
            hash: slot.hash,
            weight: self.weight_in(id, slot),
            usage: slot.usage,
            list: slot.region,
        }
    }

    /// Whether the mean weight is exactly this, as when all entries weigh the same.
    #[inline(always)]
    pub(crate) fn has_mean_weight(&self, weight: u64) -> bool {
        self.total == u128::from(weight) * u128::from(self.listed)
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: Id) -> Option<&Slot> {
        self.slots.values().get(id)
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, id: Id) -> Option<&mut Slot> {
        self.slots.get_mut(id)
    }

    #[inline(always)]
    pub(crate) fn usage_mut(&mut self, id: Id) -> &mut Usage {
        &mut self.slots[id].usage
    }

    /// Where `id` is, if that is still the slot of `hash`.
    #[inline]
    pub(crate) fn find(&self, id: Id, hash: u32) -> Region {
        let slot = self.get(id).filter(|slot| slot.hash == hash);
        slot.map_or(Region::Detached, |slot| slot.region)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, id: Id) {
        if let Some(slot) = self.get(id) {
            prefetch_to_write(&raw const slot.hash);
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch_front(&self, list: Region) {
        self.prefetch(self.fronts[list as usize]);
    }

    #[inline(always)]
    pub(crate) fn front(&self, list: Region) -> Option<Id> {
        Some(self.fronts[list as usize]).filter(|&id| id != NONE)
    }

    /// The entries of a list from the front to the back.
    pub(crate) fn iter(&self, list: Region) -> impl Iterator<Item = Id> {
        let front = self.front(list);
        iter::successors(front, move |&id| {
            Some(self[id].next).filter(|&next| Some(next) != front)
        })
    }

    /// The entries of a list from the back to the front.
    pub(crate) fn iter_back(&self, list: Region) -> impl Iterator<Item = Id> {
        let front = self.front(list);
        iter::successors(front.map(|id| self[id].previous), move |&id| {
            (Some(id) != front).then(|| self[id].previous)
        })
    }

    /// Every id in use is below this.
    pub(crate) fn end(&self) -> Id {
        self.slots.values().end() as Id
    }

    /// The attached entries among some ids.
    pub(crate) fn attached(&self, ids: Range<Id>) -> impl Iterator<Item = (Id, &Slot)> {
        ids.filter_map(|id| Some((id, self.get(id)?)))
            .filter(|(_, slot)| slot.region != Region::Detached)
    }

    /// Edits the usage in the last page of slots below `end`, and returns where that page begins.
    pub(crate) fn edit_page(&mut self, end: Id, edit: impl Fn(&mut Usage)) -> Id {
        let start = end.saturating_sub(PAGE as Id);
        let page = self.slots.page_mut(if end == 0 { NONE } else { start });
        page.iter_mut().for_each(|slot| edit(&mut slot.usage));
        start
    }

    /// Returns a detached slot.
    #[inline]
    pub(crate) fn allocate(&mut self, hash: u32) -> Id {
        let (id, slot) = self.slots.allocate();
        // Field by field, since copying a slot that was just built stalls the processor.
        (slot.hash, slot.weight, slot.usage) = (hash, 0, Usage::default());
        id
    }

    /// Frees a detached slot.
    #[inline]
    pub(crate) fn release(&mut self, id: Id) {
        self.slots.recycle(id);
    }

    /// Adds a detached entry, whose weight is not zero, to the back of a list.
    #[inline(always)]
    pub(crate) fn attach(&mut self, id: Id, list: Region, weight: u64) -> &mut Slot {
        let stored = self.store_weight(id, weight);
        self.weights[list as usize] += u128::from(weight);
        self.total += u128::from(weight);
        self.listed += 1;
        let slot = self.link(id, list);
        slot.weight = stored;
        slot
    }

    /// Takes an entry out of the list that it is in, and returns its weight.
    #[inline(always)]
    pub(crate) fn detach(&mut self, id: Id, list: Region) -> u64 {
        let stored = self.unlink(id, list);
        let weight = self.take_weight(id, stored);
        self.weights[list as usize] -= u128::from(weight);
        self.total -= u128::from(weight);
        self.listed -= 1;
        weight
    }

    /// Attaches a detached entry with weight zero, or undoes that.
    pub(crate) fn set_weightless(&mut self, id: Id, is_weightless: bool) {
        let slot = &mut self.slots[id];
        self.weightless -= u64::from(slot.region == Region::Weightless);
        self.weightless += u64::from(is_weightless);
        slot.weight = 0;
        slot.region = if is_weightless {
            Region::Weightless
        } else {
            Region::Detached
        };
    }

    /// Changes the weight of an entry in a list to another that is not zero.
    pub(crate) fn reweigh(&mut self, id: Id, weight: u64) {
        let old = self.take_weight(id, self[id].weight);
        self.slots[id].weight = self.store_weight(id, weight);
        let list = self[id].region;
        for sum in [&mut self.weights[list as usize], &mut self.total] {
            *sum = *sum - u128::from(old) + u128::from(weight);
        }
    }

    /// Moves an entry from the list that it is in to the back of the same or another.
    #[inline(always)]
    pub(crate) fn move_to_back(&mut self, id: Id, from: Region, to: Region) {
        let weight = u128::from(self.weight_of(id));
        self.unlink(id, from);
        self.link(id, to);
        self.weights[from as usize] -= weight;
        self.weights[to as usize] += weight;
    }

    /// Detaches the front entry of a list and attaches `id` at the back, if the two weigh the same
    /// and the first `can_leave`. No total changes, and each slot is visited once.
    #[inline(always)]
    pub(crate) fn replace_front(
        &mut self,
        list: Region,
        id: Id,
        weight: u64,
        can_leave: impl Fn(Usage) -> bool,
    ) -> Option<Exchange> {
        let front = self.fronts[list as usize];
        let slot = self.slots.get_mut(front)?;
        let Slot {
            mut previous,
            mut next,
            hash,
            usage,
            ..
        } = *slot;
        if u64::from(slot.weight) != weight || slot.weight == HEAVY || !can_leave(usage) {
            return None;
        }
        slot.region = Region::Detached;
        let detached = Entry {
            id: front,
            hash,
            weight,
            usage,
            list,
        };
        if next == front {
            (previous, next) = (id, id);
        }
        let slot = &mut self.slots[id];
        let hash = slot.hash;
        *slot = Slot {
            previous,
            next,
            hash,
            weight: weight as u32,
            usage: Usage::FIRST_ACCESS,
            region: list,
        };
        self.fronts[list as usize] = next;
        self.slots[previous].next = id;
        let front = &mut self.slots[next];
        front.previous = id;
        Some(Exchange {
            detached,
            hash,
            front: *front,
        })
    }

    /// Sends the front entry of a list to the back and returns it, if its usage passes a test.
    #[inline(always)]
    pub(crate) fn rotate_if(
        &mut self,
        list: Region,
        test: impl FnOnce(&mut Usage) -> bool,
    ) -> Option<Entry> {
        let id = self.fronts[list as usize];
        let slot = self.slots.get_mut(id)?;
        let slot = test(&mut slot.usage).then_some(*slot)?;
        self.fronts[list as usize] = slot.next;
        Some(self.entry_in(id, &slot))
    }

    /// Makes `id` the front of its list, which sends the entries before it to the back.
    #[inline(always)]
    pub(crate) fn rotate_to(&mut self, id: Id, list: Region) {
        self.fronts[list as usize] = id;
    }

    pub(crate) fn tidy(&mut self) {
        self.slots.tidy();
    }

    /// The next attached entry that keeps a mostly empty slab from shrinking.
    pub(crate) fn next_straggler(&mut self) -> Option<Id> {
        loop {
            let id = self.slots.next_straggler()?;
            if self[id].region != Region::Detached {
                return Some(id);
            }
        }
    }

    /// Moves an attached entry to a lower page, keeping its place, if `commit` accepts its new id.
    pub(crate) fn relocate(&mut self, from: Id, commit: impl FnOnce(Id) -> bool) -> Option<Id> {
        let slot = *self.get(from)?;
        if slot.region == Region::Detached || !self.slots.has_room_below(from) {
            return None;
        }
        let to = self.slots.insert_lowest(slot);
        if !commit(to) {
            self.slots.remove(to);
            return None;
        }
        if slot.region.is_list() {
            let weight = self.take_weight(from, slot.weight);
            self.store_weight(to, weight);
            let renamed = |id: Id| if id == from { to } else { id };
            self.fronts = self.fronts.map(renamed);
            self.slots[renamed(slot.previous)].next = to;
            self.slots[renamed(slot.next)].previous = to;
        }
        self.slots.remove(from);
        Some(to)
    }

    /// Returns what the slot is to hold.
    #[inline(always)]
    fn store_weight(&mut self, id: Id, weight: u64) -> u32 {
        #[cold]
        fn store(heavy: &mut IdMap<u64>, id: Id, weight: u64) -> u32 {
            heavy.insert(id, weight);
            HEAVY
        }
        if weight < HEAVY.into() {
            weight as u32
        } else {
            store(&mut self.heavy, id, weight)
        }
    }

    #[inline(always)]
    fn take_weight(&mut self, id: Id, stored: u32) -> u64 {
        #[cold]
        fn take(heavy: &mut IdMap<u64>, id: Id) -> u64 {
            heavy.remove(id)
        }
        if stored < HEAVY {
            stored.into()
        } else {
            take(&mut self.heavy, id)
        }
    }

    #[inline(always)]
    fn link(&mut self, id: Id, list: Region) -> &mut Slot {
        let front = self.fronts[list as usize];
        let (previous, next) = if front == NONE {
            self.fronts[list as usize] = id;
            (id, id)
        } else {
            let back = mem::replace(&mut self.slots[front].previous, id);
            self.slots[back].next = id;
            (back, front)
        };
        let slot = &mut self.slots[id];
        (slot.previous, slot.next, slot.region) = (previous, next, list);
        slot
    }

    /// Returns the weight that the slot holds.
    #[inline(always)]
    fn unlink(&mut self, id: Id, list: Region) -> u32 {
        let slot = &mut self.slots[id];
        debug_assert_eq!(slot.region, list);
        slot.region = Region::Detached;
        let Slot {
            previous,
            next,
            weight,
            ..
        } = *slot;
        let front = &mut self.fronts[list as usize];
        if *front == id {
            *front = if next == id { NONE } else { next };
        }
        self.slots[previous].next = next;
        self.slots[next].previous = previous;
        weight
    }
}

impl Index<Id> for Lists {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, id: Id) -> &Slot {
        &self.slots[id]
    }
}

#[cfg(any(test, feature = "_validate"))]
impl Lists {
    /// The number of slots in use, attached or not.
    pub(crate) fn allocated(&self) -> u64 {
        self.slots.len() as u64
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        let (mut counts, mut weights, mut heavy) = ([0; 4], [0; 4], 0);
        for (id, slot) in self.attached(0..self.end()) {
            let (region, weight) = (slot.region, self.weight_of(id));
            counts[region as usize] += 1;
            weights[region as usize] += u128::from(weight);
            heavy += usize::from(slot.weight == HEAVY);
            ensure!(
                region.is_list() == (weight > 0),
                "{id} weighs {weight} in {region:?}"
            );
            let next = self.get(slot.next).map(|next| (next.previous, next.region));
            ensure!(
                !region.is_list() || next == Some((id, region)),
                "{id} is not linked"
            );
        }
        for list in [Region::Window, Region::Probation, Region::Protected] {
            let reached = self.iter(list).take_while(|&id| self[id].region == list);
            ensure!(
                reached.count() as u64 == counts[list as usize],
                "{list:?} is broken"
            );
        }
        let kept = (
            self.weights,
            self.total,
            self.len(),
            self.weightless,
            self.heavy.len(),
        );
        let [window, probation, protected, _] = weights;
        let found = (
            [window, probation, protected],
            weights.iter().sum(),
            counts.iter().sum(),
            counts[3],
            heavy,
        );
        ensure!(kept == found, "the totals {kept:?} should be {found:?}");
        Ok(())
    }
}
