//! The interface that maintenance drives, and what all policies have in common.
//!
//! A slot is *detached* from `allocate` until `write`, and again once it is evicted. Only attached
//! slots count in the totals. `adaptive.rs` and `paper.rs` add the admission rules.

use super::Id;
use super::budget::Budget;
use super::choice::{Kind, Policy};
use super::contest::Contests;
use super::equals::Equals;
use super::history::History;
use super::paper::Paper;
use super::random::Random;
use super::regions::Regions;
use super::sketch::Sketch;
use super::slot::{Region, Slot};
use super::window::Steering;

/// The most entries that one write moves between regions for no reason of its own, such as a
/// change of capacity.
pub(super) const MOVE_LIMIT: usize = 256;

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
    pub(super) contests: Contests,
    pub(super) equals: Equals,
    pub(super) history: History,
    pub(super) steering: Steering,
    pub(super) paper: Paper,
    pub(super) random: Random,
    /// The victims gathered for one candidate; empty between calls.
    pub(super) victims: Vec<Id>,
    pub(super) victims_examined: u64,
    pub(super) shrinking_sketch: bool,
}

impl Evictor {
    /// A capacity of `None` is unbounded. Allocates nothing.
    pub(crate) fn new(policy: Policy, capacity: Option<u64>) -> Self {
        Self {
            policy,
            regions: Regions::new(),
            budget: Budget::new(capacity),
            sketch: Sketch::default(),
            contests: Contests::default(),
            equals: Equals::default(),
            history: History::default(),
            steering: Steering::default(),
            paper: Paper::default(),
            random: Random::default(),
            victims: Vec::new(),
            victims_examined: 0,
            shrinking_sketch: false,
        }
    }

    /// Starts to fetch a slot that is about to be hit.
    #[inline]
    pub(crate) fn prefetch(&self, id: Id) {
        self.regions.prefetch(id);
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
        let slot = &self.regions.slab[id];
        let hash = slot.hash;
        if slot.region == Region::Detached {
            if self.insert_among_equals(id, hash, weight, out) {
                return;
            }
        } else if slot.weight == weight && u128::from(weight) <= self.budget.capacity {
            return self.hit(id, hash);
        }
        self.equals.unsettle();
        self.write_any(id, weight, out);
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
            self.promote_used();
            self.evict_uncontested(Some(id), out);
        }
    }

    /// Counts a new entry and attaches it to the window.
    #[inline(always)]
    fn insert(&mut self, id: Id, hash: u32, weight: u64) {
        if self.is_adaptive() {
            // This comes first, so that used entries do not overtake the newcomer.
            self.next_candidate();
        }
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
    #[inline(never)]
    fn remove(&mut self, id: Id) {
        self.equals.unsettle();
        self.complete_tally(id);
        let slot = self.regions.detach(id);
        if self.is_adaptive() && slot.region.is_attached() && slot.weight > 0 {
            self.record_exit(&slot, None);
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
            self.complete_tally(victim);
            self.evict_and_remember(victim, false, out);
        } else {
            self.evict(victim, false, out);
        }
    }

    #[inline]
    pub(super) fn is_adaptive(&self) -> bool {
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
        self.equals.unsettle();
    }

    /// Takes at most `limit` steps towards the capacity, each of which evicts an entry or promotes
    /// a few, and says whether more remain.
    pub(crate) fn trim(&mut self, limit: usize, out: &mut Vec<Evicted>) -> bool {
        for _ in 0..limit {
            if self.has_room_for(0) {
                break;
            }
            if !self.promote_used() {
                self.evict_uncontested(None, out);
            }
        }
        !self.has_room_for(0)
    }
}
