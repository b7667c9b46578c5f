//! The paper's main cache, under each of its six rules of eviction.

use super::frequency::Frequencies;
use super::pool::Pool;
use crate::policy::algorithm::{Evicted, evict};
use crate::policy::choice::Eviction;
use crate::policy::parts::id_map::Id;
use crate::policy::parts::lists::{Lists, Region};
use crate::policy::parts::random::Random;

const SAMPLE_SIZE: usize = 5;

/// The rules that sample keep all their entries on probation, and in the pool.
pub(super) struct MainRegion {
    eviction: Eviction,
    budget: u128,
    protected_budget: u128,
    pool: Pool,
    random: Random,
}

impl MainRegion {
    pub(super) fn new(eviction: Eviction) -> Self {
        Self {
            eviction,
            budget: 0,
            protected_budget: 0,
            pool: Pool::default(),
            random: Random::default(),
        }
    }

    pub(super) fn budget(&self) -> u128 {
        self.budget
    }

    pub(super) fn set_budget(&mut self, budget: u128) {
        (self.budget, self.protected_budget) = (budget, budget - budget.div_ceil(5));
    }

    /// The weight that must leave for a candidate to enter, or `None` if it can never fit.
    pub(super) fn space_needed(&self, lists: &Lists, candidate: Id) -> Option<u64> {
        let weight = u128::from(lists.weight_of(candidate));
        let excess = (lists.main_weight() + weight).saturating_sub(self.budget);
        (weight <= self.budget).then_some(excess.min(weight) as u64)
    }

    pub(super) fn admit(&mut self, lists: &mut Lists, candidate: Id) {
        lists.move_to_back(candidate, Region::Window, Region::Probation);
        if self.eviction != Eviction::Slru {
            self.pool.insert(candidate);
        }
    }

    /// Returns the victim's weight.
    pub(super) fn evict(&mut self, lists: &mut Lists, victim: Id, out: &mut Vec<Evicted>) -> u64 {
        self.forget(victim);
        evict(lists, victim, false, out)
    }

    pub(super) fn forget(&mut self, id: Id) {
        self.pool.remove(id);
    }

    pub(super) fn relocate(&mut self, from: Id, to: Id) {
        if self.pool.remove(from) {
            self.pool.insert(to);
        }
    }

    /// Reorders an entry as a hit does, and demotes at most `limit` others for it.
    pub(super) fn promote(&mut self, lists: &mut Lists, id: Id, limit: usize) {
        if self.eviction == Eviction::Slru {
            lists.move_to_back(id, lists[id].region(), Region::Protected);
            self.demote(lists, limit);
        }
    }

    /// Moves at most `limit` entries from an overfull protected list to probation.
    pub(super) fn demote(&self, lists: &mut Lists, limit: usize) {
        for _ in 0..limit {
            let is_overfull = lists.weight(Region::Protected) > self.protected_budget;
            let Some(id) = lists.front(Region::Protected).filter(|_| is_overfull) else {
                return;
            };
            lists.move_to_back(id, Region::Protected, Region::Probation);
        }
    }

    /// The next victim after those `gathered`. The region holds at least `needed` besides them.
    pub(super) fn victim(
        &mut self,
        lists: &Lists,
        frequencies: &Frequencies,
        needed: u64,
        gathered: &[Id],
    ) -> Id {
        if self.eviction == Eviction::Slru {
            let next = match gathered.last() {
                Some(&last) => Some(lists[last].next())
                    .filter(|&next| Some(next) != lists.front(Region::Probation)),
                None => lists.front(Region::Probation),
            };
            return next
                .or(lists.front(Region::Protected))
                .expect("the region has weight");
        }
        // Victims gathered so far sit at the end of the pool, out of the sample's reach.
        let eligible = self.pool.len() - gathered.len();
        let weight = |id: Id| lists.weight_of(id);
        let frequency = |id: Id| u128::from(frequencies.of(lists, id));
        let mut best = self.random.below(eligible as u32) as usize;
        let draws = if self.eviction == Eviction::Random {
            1
        } else {
            SAMPLE_SIZE
        };
        for _ in 1..draws {
            let drawn = self.random.below(eligible as u32) as usize;
            let (new, old) = (self.pool.get(drawn), self.pool.get(best));
            let goes_first = match self.eviction {
                Eviction::SampledFrequency => frequency(new) < frequency(old),
                Eviction::SampledSize => weight(new) > weight(old),
                Eviction::SampledFrequencyPerSize => {
                    frequency(new) * u128::from(weight(old))
                        < frequency(old) * u128::from(weight(new))
                }
                Eviction::SampledNeededSize => {
                    weight(new).abs_diff(needed) < weight(old).abs_diff(needed)
                }
                Eviction::Slru | Eviction::Random => false,
            };
            if goes_first {
                best = drawn;
            }
        }
        self.pool.swap(best, eligible - 1);
        self.pool.get(eligible - 1)
    }
}
