//! The interface that maintenance drives, and the rules that hold under every policy.
//!
//! A slot is *detached* from `allocate` until `write`, and again once it is evicted. Only attached
//! slots count in the totals.

use std::iter;

use super::adaptive::{Adaptive, Goal};
use super::algorithm::{Algorithm, Evicted};
use super::choice::{Kind, Policy};
use super::lru::Lru;
use super::paper::Paper;
use super::parts::id_map::{Id, NONE};
use super::parts::lists::{Lists, Region};
use super::ranking::Ranking;

/// One cache's entries, and the policy that orders them.
pub(crate) struct Evictor {
    lists: Lists,
    algorithm: Box<dyn Algorithm>,
    /// `u128::MAX` for an unbounded cache.
    capacity: u128,
}

impl Evictor {
    /// A capacity of `None` is unbounded.
    pub(crate) fn new(policy: Policy, capacity: Option<u64>) -> Self {
        let prunes = policy.prunes_early();
        let mut evictor = Self {
            lists: Lists::new(),
            algorithm: match policy.kind() {
                Kind::HitRatio => Box::new(Adaptive::new(Goal::Hits, prunes)),
                Kind::ByteHitRatio => Box::new(Adaptive::new(Goal::Bytes, prunes)),
                Kind::Lru => Box::new(Lru::default()),
                Kind::Paper(admission, eviction) => {
                    Box::new(Paper::new(admission, eviction, prunes))
                }
            },
            capacity: 0,
        };
        evictor.set_capacity(capacity);
        evictor
    }

    /// Returns a detached slot.
    #[inline]
    pub(crate) fn allocate(&mut self, hash: u32) -> Id {
        self.lists.allocate(hash)
    }

    /// Inserts a detached entry, or overwrites an attached one, which counts as an access.
    ///
    /// The entries appended to `out`, which may include `id`, are detached but still allocated.
    #[inline]
    pub(crate) fn write(&mut self, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        let is_new = self.lists[id].region() == Region::Detached;
        if is_new && self.is_listable(weight) && self.has_room_for(0) {
            self.algorithm.insert(&mut self.lists, id, weight, out);
            self.evict_down_to(self.capacity, id, out);
        } else {
            self.write_any(id, weight, out);
        }
    }

    #[inline(never)]
    fn write_any(&mut self, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        let (hash, region) = (self.hash(id), self.lists[id].region());
        if !self.is_listable(weight) {
            self.detach(id);
            self.lists.set_weightless(id, weight == 0);
            out.extend((weight > 0).then_some(Evicted {
                id,
                hash,
                rejected: true,
            }));
            return;
        }
        if region.is_list() && weight == self.lists.weight_of(id) {
            return self.algorithm.overwrite(&mut self.lists, id);
        }
        let before = self.lists.total();
        if region.is_list() {
            self.lists.reweigh(id, weight);
            self.algorithm.overwrite(&mut self.lists, id);
        } else {
            self.detach(id);
            self.algorithm.attach(&mut self.lists, id, weight);
        }
        if before <= self.capacity && self.lists.total() > before {
            self.algorithm.admit(&mut self.lists, weight, out);
        }
        // While a trim is outstanding, a write only has to avoid making matters worse.
        self.evict_down_to(self.capacity.max(before), id, out);
    }

    #[inline]
    fn is_listable(&self, weight: u64) -> bool {
        weight > 0 && u128::from(weight) <= self.capacity
    }

    #[inline]
    fn evict_down_to(&mut self, ceiling: u128, spared: Id, out: &mut Vec<Evicted>) {
        while self.lists.total() > ceiling {
            self.algorithm.evict(&mut self.lists, spared, out);
        }
    }

    /// Frees a slot, attached or not.
    #[inline]
    pub(crate) fn release(&mut self, id: Id) {
        self.detach(id);
        self.lists.release(id);
    }

    #[inline]
    fn detach(&mut self, id: Id) {
        match self.lists[id].region() {
            Region::Detached => {}
            Region::Weightless => self.lists.set_weightless(id, false),
            _ => self.algorithm.remove(&mut self.lists, id),
        }
    }

    /// Starts to fetch a slot that is about to be hit.
    #[inline]
    pub(crate) fn prefetch(&self, id: Id) {
        self.lists.prefetch(id);
    }

    /// Counts an access to `hash`, and reorders `id` if that is still the entry's slot.
    /// Does a constant amount of work, and neither allocates nor frees.
    #[inline]
    pub(crate) fn hit(&mut self, id: Id, hash: u32) {
        self.algorithm.hit(&mut self.lists, id, hash);
    }

    /// One hit per entry and generation is enough. Never zero; `None` asks for every hit.
    /// Hits advance it as well as insertions.
    #[inline]
    pub(crate) fn generation(&self) -> Option<u16> {
        self.algorithm.generation()
    }

    /// How often an attached entry was asked for lately. Zero under LRU, and for weight zero.
    pub(crate) fn frequency(&self, id: Id) -> u8 {
        let frequency = self
            .is_listed(id)
            .then(|| self.algorithm.frequency(&self.lists, id));
        frequency.unwrap_or(0).try_into().unwrap_or(u8::MAX)
    }

    /// Makes an attached entry count as at least this frequent, and stand in the main region. Of
    /// those raised in a row, the last is the first victim, so raise the hottest first.
    pub(crate) fn raise_frequency(&mut self, id: Id, frequency: u8) {
        if self.is_listed(id) {
            self.algorithm
                .raise_frequency(&mut self.lists, id, frequency);
        }
    }

    fn is_listed(&self, id: Id) -> bool {
        self.lists
            .get(id)
            .is_some_and(|slot| slot.region().is_list())
    }

    /// Takes a step. The last returns the entries with their hashes: by frequency, or for LRU by
    /// recency. Entries of weight zero come last.
    pub(crate) fn rank(&self, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>> {
        self.algorithm.rank(&self.lists, ranking)
    }

    #[inline]
    pub(crate) fn hash(&self, id: Id) -> u32 {
        self.lists[id].hash()
    }

    #[inline]
    pub(crate) fn has_room_for(&self, weight: u64) -> bool {
        self.lists.total() + u128::from(weight) <= self.capacity
    }

    /// The number of attached entries.
    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.lists.len()
    }

    /// The weight of the attached entries.
    #[inline]
    pub(crate) fn weight(&self) -> u128 {
        self.lists.total()
    }

    pub(crate) fn victims_examined(&self) -> u64 {
        self.algorithm.victims_examined()
    }

    /// Evicts nothing; [`Self::trim`] does.
    pub(crate) fn set_capacity(&mut self, capacity: Option<u64>) {
        self.capacity = capacity.map_or(u128::MAX, u128::from);
        self.algorithm.set_capacity(capacity);
    }

    /// Takes at most `limit` steps towards the capacity, each of which evicts an entry or promotes
    /// a few, and says whether more remain.
    pub(crate) fn trim(&mut self, limit: usize, out: &mut Vec<Evicted>) -> bool {
        for _ in 0..limit {
            if self.has_room_for(0) {
                break;
            }
            self.algorithm.evict(&mut self.lists, NONE, out);
        }
        !self.has_room_for(0)
    }

    /// Takes one bounded step towards giving memory back, and says whether more may remain.
    pub(crate) fn tidy(&mut self) -> bool {
        self.lists.tidy();
        self.algorithm.tidy(&self.lists)
    }

    /// Appends up to `limit` attached entries that keep a mostly empty slab from shrinking.
    /// Appends nothing once each has been named.
    pub(crate) fn stragglers(&mut self, limit: usize, out: &mut Vec<(Id, u32)>) {
        self.lists.tidy();
        let next = || self.lists.next_straggler().map(|id| (id, self.hash(id)));
        out.extend(iter::from_fn(next).take(limit));
    }

    /// Moves an attached entry to a lower page, keeping its place, if `commit` accepts its new id.
    pub(crate) fn relocate(&mut self, from: Id, commit: impl FnOnce(Id) -> bool) -> Option<Id> {
        let to = self.lists.relocate(from, commit)?;
        self.algorithm.relocate(from, to);
        Some(to)
    }
}

#[cfg(any(test, feature = "_validate"))]
impl Evictor {
    /// Checks every structural invariant, in time proportional to the size.
    pub(crate) fn validate(&self) -> Result<(), String> {
        self.lists.validate()
    }

    /// The id, hash and weight of every attached entry.
    pub(crate) fn entries(&self) -> Vec<(Id, u32, u64)> {
        let attached = self.lists.attached(0..self.lists.end());
        attached
            .map(|(id, slot)| (id, slot.hash(), self.lists.weight_of(id)))
            .collect()
    }

    /// The number of slots in use, attached or not.
    pub(crate) fn allocated(&self) -> u64 {
        self.lists.allocated()
    }

    #[cfg(test)]
    pub(super) fn lists(&self) -> &Lists {
        &self.lists
    }
}
