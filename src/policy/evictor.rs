//! The interface that maintenance drives, and what all policies have in common.
//!
//! A slot is *detached* from `allocate` until `write`, and again once it is evicted. Only attached
//! slots count in the totals. `adaptive.rs` and `paper.rs` add the admission rules.

use std::cmp::Reverse;

use super::Id;
use super::adaptive::Adaptive;
use super::budget::Budget;
use super::choice::{Kind, Policy};
#[cfg(any(test, feature = "_validate"))]
use super::ensure;
use super::history::History;
use super::paper::Paper;
use super::random::Random;
use super::regions::Regions;
use super::sketch::Sketch;
use super::slab::{Region, Slot};

/// The most entries that one write moves between regions for no reason of its own, such as a
/// change of capacity.
pub(super) const MOVE_LIMIT: usize = 256;
/// The most entries that one hit demotes. The next write catches up.
const DEMOTIONS_PER_HIT: usize = 2;
/// Sketch blocks merged by one call of `tidy`.
const MERGES_PER_STEP: usize = 256;
/// `hottest` ranks at least this many entries from the warm end of each region.
const HOTTEST_SAMPLE: usize = 4096;

/// An entry that the policy has detached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Evicted {
    pub(crate) id: Id,
    pub(crate) hash: u32,
    /// It lost admission, or is heavier than the capacity.
    pub(crate) rejected: bool,
}

/// The state of one cache's policy.
pub(crate) struct Evictor {
    pub(super) policy: Policy,
    pub(super) regions: Regions,
    pub(super) budget: Budget,
    pub(super) sketch: Sketch,
    pub(super) adaptive: Adaptive,
    pub(super) history: History,
    pub(super) paper: Paper,
    pub(super) random: Random,
    /// The victims gathered for one candidate; empty between calls.
    pub(super) victims: Vec<Id>,
    pub(super) victims_examined: u64,
    shrinking_sketch: bool,
}

impl Evictor {
    /// A capacity of `None` is unbounded. Allocates nothing.
    pub(crate) fn new(policy: Policy, capacity: Option<u64>) -> Self {
        Self {
            policy,
            regions: Regions::new(),
            budget: Budget::new(capacity),
            sketch: Sketch::default(),
            adaptive: Adaptive::default(),
            history: History::default(),
            paper: Paper::default(),
            random: Random::default(),
            victims: Vec::new(),
            victims_examined: 0,
            shrinking_sketch: false,
        }
    }

    /// Returns a detached slot.
    #[inline]
    pub(crate) fn allocate(&mut self, hash: u32) -> Id {
        self.regions.slab.allocate(hash)
    }

    /// Inserts a detached entry, or overwrites an attached one, which counts as an access.
    ///
    /// The entries appended to `out`, which may include `id`, are detached but still allocated.
    pub(crate) fn write(&mut self, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        if !self.insert_among_equals(id, weight, out) {
            self.write_any(id, weight, out);
        }
    }

    #[inline(never)]
    fn write_any(&mut self, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        // While a trim is outstanding, a write only has to avoid making matters worse.
        let ceiling = self.budget.capacity.max(self.regions.total());
        let fits = u128::from(weight) <= self.budget.capacity;
        let Slot { hash, region, .. } = self.regions.slab[id];
        if region == Region::Detached && weight > 0 && fits {
            self.insert(id, hash, weight);
        } else if weight == 0 || !fits {
            self.remove(id);
            self.regions.slab[id].weight = 0;
            if fits {
                self.regions.attach(id, Region::Weightless);
            } else {
                out.push(Evicted {
                    id,
                    hash,
                    rejected: true,
                });
            }
            return;
        } else if region == Region::Weightless {
            self.remove(id);
            self.insert(id, hash, weight);
        } else {
            let grew = weight > self.regions.slab[id].weight;
            self.regions.reweigh(id, weight);
            self.hit(id, hash);
            if !grew {
                return;
            }
        }
        if ceiling == self.budget.capacity {
            match self.policy.kind {
                Kind::HitRatio | Kind::ByteHitRatio => self.settle_adaptive(out),
                Kind::Paper(admission, eviction) => {
                    self.settle_paper(admission, eviction, weight, out)
                }
                Kind::Lru => {}
            }
        }
        while self.regions.total() > ceiling {
            self.evict_uncontested(Some(id), out);
        }
    }

    /// Counts a new entry and attaches it to the window.
    #[inline(always)]
    fn insert(&mut self, id: Id, hash: u32, weight: u64) {
        self.regions.slab[id].weight = weight;
        self.regions.attach(id, Region::Window);
        match self.policy.kind {
            Kind::HitRatio | Kind::ByteHitRatio => self.count_adaptive_insertion(id, hash, weight),
            Kind::Paper(..) => self.count_paper_insertion(hash),
            Kind::Lru => return,
        }
        if u128::from(weight) > self.budget.window {
            // It becomes the first candidate instead of flushing the window.
            self.regions.chill_warmest(Region::Window);
        }
    }

    /// Frees a slot, attached or not.
    #[inline]
    pub(crate) fn release(&mut self, id: Id) {
        if self.regions.slab[id].region != Region::Detached {
            self.remove(id);
        }
        self.regions.slab.recycle(id);
    }

    /// Detaches an entry for a reason other than lack of room.
    fn remove(&mut self, id: Id) {
        self.complete_tally(id);
        let slot = self.regions.detach(id);
        if self.is_adaptive() && slot.region.is_attached() && slot.weight > 0 {
            self.record_exit(&slot, None);
        }
    }

    /// Counts an access to `hash`, and reorders `id` if that is still the entry's slot.
    /// Does a constant amount of work, and neither allocates nor frees.
    pub(crate) fn hit(&mut self, id: Id, hash: u32) {
        let slot = self.regions.slab.get(id).filter(|slot| slot.hash == hash);
        let region = slot.map_or(Region::Free, |slot| slot.region);
        match self.policy.kind {
            _ if region == Region::Weightless => return,
            Kind::HitRatio | Kind::ByteHitRatio => {
                self.record_hit(region.is_attached().then_some(id), hash);
            }
            Kind::Paper(..) => self.count_paper_access(hash),
            Kind::Lru => {}
        }
        self.promote(id, region, DEMOTIONS_PER_HIT);
    }

    /// Reorders an entry of `region` as an access does.
    #[inline]
    pub(super) fn promote(&mut self, id: Id, region: Region, demotions: usize) {
        match region {
            Region::Window | Region::Protected => self.regions.warm(id),
            Region::Probation => self.regions.transfer(id, Region::Protected),
            _ => return,
        }
        self.demote(demotions);
    }

    /// Moves at most `limit` entries from an overfull protected list to probation.
    #[inline]
    pub(super) fn demote(&mut self, limit: usize) {
        for _ in 0..limit {
            if self.regions.weight(Region::Protected) <= self.budget.protected {
                return;
            }
            if let Some(id) = self.regions.coldest(Region::Protected) {
                self.regions.transfer(id, Region::Probation);
            }
        }
    }

    /// Detaches an entry for lack of room, and reports it.
    #[inline(always)]
    pub(super) fn evict(&mut self, id: Id, rejected: bool, out: &mut Vec<Evicted>) -> Slot {
        let slot = self.regions.detach(id);
        out.push(Evicted {
            id,
            hash: slot.hash,
            rejected,
        });
        slot
    }

    /// Evicts one entry other than `spared` from a cache that is over its capacity, preferring the
    /// part that is over its budget.
    fn evict_uncontested(&mut self, spared: Option<Id>, out: &mut Vec<Evicted>) {
        let regions = &self.regions;
        let eligible = |id: &Id| Some(*id) != spared;
        let from_list = |list| {
            let coldest = regions.coldest(list)?;
            [coldest, regions.slab[coldest].warmer]
                .into_iter()
                .find(eligible)
        };
        let mut from_main = || {
            from_list(Region::Probation)
                .or_else(|| from_list(Region::Protected))
                .or_else(|| {
                    let pool = regions.pool();
                    let position = self.random.below(pool.len() as u32) as usize;
                    [position, 0, 1]
                        .into_iter()
                        .filter_map(|at| pool.get(at).copied())
                        .find(eligible)
                })
        };
        let victim = if regions.main_weight() > self.budget.main {
            from_main().or_else(|| from_list(Region::Window))
        } else {
            from_list(Region::Window).or_else(from_main)
        };
        let victim = victim.expect("one entry alone never exceeds the ceiling");
        self.victims_examined += 1;
        if self.is_adaptive() {
            self.evict_and_remember(victim, false, out);
        } else {
            self.evict(victim, false, out);
        }
    }

    #[inline]
    fn is_adaptive(&self) -> bool {
        matches!(self.policy.kind, Kind::HitRatio | Kind::ByteHitRatio)
    }

    #[inline]
    pub(crate) fn hash(&self, id: Id) -> u32 {
        self.regions.slab[id].hash
    }

    /// One hit per entry and generation is enough. Never zero; `None` asks for every hit.
    #[inline]
    pub(crate) fn generation(&self) -> Option<u16> {
        self.is_adaptive().then(|| self.history.generation())
    }

    #[inline]
    pub(crate) fn has_room_for(&self, weight: u64) -> bool {
        self.regions.total() + u128::from(weight) <= self.budget.capacity
    }

    /// The number of attached entries.
    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.regions.len()
    }

    /// The weight of the attached entries.
    #[inline]
    pub(crate) fn weight(&self) -> u128 {
        self.regions.total()
    }

    pub(crate) fn victims_examined(&self) -> u64 {
        self.victims_examined
    }

    /// Evicts nothing; [`Self::trim`] does.
    pub(crate) fn set_capacity(&mut self, capacity: Option<u64>) {
        self.budget = self.budget.rescaled(capacity);
    }

    /// Evicts at most `limit` entries towards the capacity, and says whether more remain.
    pub(crate) fn trim(&mut self, limit: usize, out: &mut Vec<Evicted>) -> bool {
        for _ in 0..limit {
            if self.has_room_for(0) {
                break;
            }
            self.evict_uncontested(None, out);
        }
        !self.has_room_for(0)
    }

    /// Up to `n` entries with their hashes: by frequency and then recency, or for LRU by recency.
    /// Entries of weight zero come last.
    pub(crate) fn hottest(&self, n: usize) -> Vec<(Id, u32)> {
        let (regions, sample) = (&self.regions, n.saturating_mul(2).max(HOTTEST_SAMPLE));
        let mut ids: Vec<Id> = [Region::Protected, Region::Window, Region::Probation]
            .into_iter()
            .flat_map(|list| regions.warmest_first(list).take(sample))
            .chain(
                (0..regions.pool().len())
                    .take(sample)
                    .map(|at| regions.pool()[at]),
            )
            .collect();
        ids.sort_by_cached_key(|&id| match self.policy.kind {
            Kind::Paper(..) => Reverse(self.sketch.frequency(self.hash(id))),
            _ => Reverse(self.sketch.read(regions.slab[id].tally)),
        });
        let weightless = regions
            .slab
            .iter()
            .filter(|(_, slot)| slot.region == Region::Weightless);
        let weightless = weightless.take((regions.len() - regions.weighted_len()) as usize);
        let ids = ids.into_iter().chain(weightless.map(|(id, _)| id));
        ids.take(n).map(|id| (id, self.hash(id))).collect()
    }

    /// Takes one bounded step towards giving memory back, and says whether more remain.
    pub(crate) fn tidy(&mut self) -> bool {
        self.regions.slab.tidy();
        if self.victims.capacity() > MOVE_LIMIT {
            self.victims = Vec::new();
        }
        let target = match self.policy.kind {
            Kind::Paper(..) => Paper::sketch_blocks(self.regions.weighted_len()),
            _ => History::sketch_blocks(self.regions.weighted_len()),
        };
        // The slack lets the number of entries swing with their weights at no loss of history.
        if self.shrinking_sketch || self.sketch.blocks() > 3 * target {
            self.sketch.shrink(target, MERGES_PER_STEP);
            self.paper.fit_to(self.regions.weighted_len());
            self.shrinking_sketch = self.sketch.blocks() > target;
        }
        self.shrinking_sketch
    }

    /// Appends up to `limit` attached entries that keep a mostly empty slab from shrinking.
    /// Appends nothing once each has been named.
    pub(crate) fn stragglers(&mut self, limit: usize, out: &mut Vec<(Id, u32)>) {
        self.regions.slab.stragglers(limit, out);
    }

    /// Moves an attached entry to a lower page, keeping its place, if `commit` accepts its new id.
    pub(crate) fn relocate(&mut self, from: Id, commit: impl FnOnce(Id) -> bool) -> Option<Id> {
        let slab = &mut self.regions.slab;
        let hash = slab
            .get(from)
            .filter(|slot| slot.region.is_attached())?
            .hash;
        if !slab.has_room_below(from) {
            return None;
        }
        let to = slab.allocate_lowest(hash);
        if !commit(to) {
            slab.free(to);
            return None;
        }
        // The backlog names the entry by its old id.
        self.complete_tally(from);
        self.regions.substitute(from, to);
        self.regions.slab.free(from);
        Some(to)
    }

    /// Checks every structural invariant, in time proportional to the size.
    #[cfg(any(test, feature = "_validate"))]
    pub(crate) fn validate(&self) -> Result<(), String> {
        self.regions.validate()?;
        self.validate_history()?;
        let Budget {
            capacity,
            window,
            main,
            protected,
            ..
        } = self.budget;
        ensure!(
            window + main == capacity,
            "budgets {window} and {main} do not make {capacity}"
        );
        ensure!(
            protected <= main,
            "the protected budget {protected} exceeds {main}"
        );
        ensure!(
            self.victims.is_empty(),
            "victims are left over from a contest"
        );
        Ok(())
    }

    /// The id, hash and weight of every attached entry.
    #[cfg(any(test, feature = "_validate"))]
    pub(crate) fn entries(&self) -> Vec<(Id, u32, u64)> {
        let attached = self
            .regions
            .slab
            .iter()
            .filter(|(_, slot)| slot.region.is_attached());
        attached
            .map(|(id, slot)| (id, slot.hash, slot.weight))
            .collect()
    }

    /// The number of slots in use, attached or not.
    #[cfg(any(test, feature = "_validate"))]
    pub(crate) fn allocated(&self) -> u64 {
        self.regions.slab.live()
    }
}
