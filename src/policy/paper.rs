//! `Policy::paper`: Algorithms 1 to 4 of "Lightweight Robust Size Aware Cache Management".

use super::Id;
use super::choice::{Admission, Eviction};
use super::evictor::{Evicted, Evictor, MOVE_LIMIT};
use super::sketch::{COUNTERS_PER_BLOCK, Probe};
use super::slot::Region;

const COUNTERS_PER_ENTRY: usize = 16;
/// Frequencies, and the count of increments itself, are halved at this many increments per entry.
const PERIOD_PER_ENTRY: u64 = 10;
const SAMPLE_SIZE: usize = 5;
/// Sketch blocks added by one insertion.
const GROWTH_STEP: usize = 64;

/// The schedule of the authors' sketch.
#[derive(Default)]
pub(super) struct Paper {
    /// Set once the cache has been half full.
    counting: bool,
    /// The number of entries that the sketch is meant for, a power of two.
    sized_for: u64,
}

impl Paper {
    pub(super) fn sketch_blocks(entries: u64) -> usize {
        (entries.next_power_of_two() as usize * COUNTERS_PER_ENTRY).div_ceil(COUNTERS_PER_BLOCK)
    }

    pub(super) fn fit_to(&mut self, entries: u64) {
        self.sized_for = entries.next_power_of_two();
    }
}

impl Evictor {
    #[inline(never)]
    pub(super) fn count_paper_insertion(&mut self, hash: u32) {
        let entries = self.regions.weighted_len();
        // The newcomer is attached already, but does not count until it has displaced others.
        if entries - 1 > self.paper.sized_for || self.paper.sized_for == 0 {
            self.paper.fit_to(entries);
            if self.paper.counting {
                self.sketch.clear();
            }
        }
        let target = Paper::sketch_blocks(self.paper.sized_for);
        if self.sketch.blocks() < target {
            self.sketch.grow(target, GROWTH_STEP);
        }
        self.paper.counting |= self.regions.total() >= self.budget.capacity / 2;
        self.count_paper_access(hash);
    }

    #[inline(never)]
    pub(super) fn count_paper_access(&mut self, hash: u32) {
        if self.paper.counting
            && self
                .sketch
                .block(hash)
                .is_some_and(|block| block.increment_all(Probe::new(hash)))
        {
            self.sketch.tick(PERIOD_PER_ENTRY * self.paper.sized_for);
        }
    }

    /// Algorithm 1: what overflows the window after a write of `written` competes for the main region.
    #[inline(never)]
    pub(super) fn settle_paper(
        &mut self,
        admission: Admission,
        eviction: Eviction,
        written: u64,
        out: &mut Vec<Evicted>,
    ) {
        self.demote(MOVE_LIMIT);
        let (mut moves, mut moved) = (0, 0);
        while self.regions.weight(Region::Window) > self.budget.window
            && (moves < MOVE_LIMIT || moved < u128::from(written))
        {
            let Some(candidate) = self.regions.coldest(Region::Window) else {
                return;
            };
            let weight = self.regions.slab[candidate].weight;
            (moves, moved) = (moves + 1, moved + u128::from(weight));
            let excess =
                (self.regions.main_weight() + u128::from(weight)).saturating_sub(self.budget.main);
            let needed = excess.min(weight.into()) as u64;
            let frequency = self.estimate(candidate);
            let admitted = match admission {
                _ if needed == 0 => true,
                _ if u128::from(weight) > self.budget.main => false,
                Admission::ImplicitVictims => {
                    self.implicit_victims(eviction, frequency, needed, out)
                }
                Admission::QueueOfVictims => {
                    self.queue_of_victims(eviction, frequency, needed, out)
                }
                Admission::AggregatedVictims => {
                    self.aggregated_victims(eviction, frequency, needed, out)
                }
            };
            if !admitted {
                self.evict(candidate, true, out);
            } else if eviction == Eviction::Slru {
                self.regions.transfer(candidate, Region::Probation);
            } else {
                self.regions.detach(candidate);
                self.regions.attach(candidate, Region::Pool);
            }
        }
    }

    /// Algorithm 2.
    fn implicit_victims(
        &mut self,
        eviction: Eviction,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let mut victim = self.pick_victim(eviction, needed);
        if frequency < self.estimate(victim) {
            self.spare(victim);
            return false;
        }
        loop {
            needed = needed.saturating_sub(self.evict(victim, false, out).weight);
            if needed == 0 {
                return true;
            }
            victim = self.pick_victim(eviction, needed);
        }
    }

    /// Algorithm 3.
    fn queue_of_victims(
        &mut self,
        eviction: Eviction,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        while needed > 0 {
            let victim = self.pick_victim(eviction, needed);
            if frequency < self.estimate(victim) {
                self.spare(victim);
                return false;
            }
            needed = needed.saturating_sub(self.evict(victim, false, out).weight);
        }
        true
    }

    /// Algorithm 4.
    fn aggregated_victims(
        &mut self,
        eviction: Eviction,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let mut sum = 0;
        while needed > 0 && (frequency >= sum || !self.policy.early_pruning) {
            let victim = self.pick_victim(eviction, needed);
            self.victims.push(victim);
            sum += self.estimate(victim);
            needed = needed.saturating_sub(self.regions.slab[victim].weight);
        }
        let admitted = frequency >= sum;
        for index in 0..self.victims.len() {
            if admitted {
                self.evict(self.victims[index], false, out);
            } else {
                self.spare(self.victims[index]);
            }
        }
        self.victims.clear();
        admitted
    }

    fn estimate(&self, id: Id) -> u64 {
        self.sketch.frequency(self.hash(id)).into()
    }

    fn spare(&mut self, victim: Id) {
        self.promote(victim, self.regions.slab[victim].region, MOVE_LIMIT);
    }

    /// The next victim that is not in `self.victims`. The main region holds at least `needed` more.
    fn pick_victim(&mut self, eviction: Eviction, needed: u64) -> Id {
        self.victims_examined += 1;
        if eviction == Eviction::Slru {
            let victim = match self.victims.last() {
                Some(&last) => self.regions.next_victim(last),
                None => self.regions.first_victim(),
            };
            return victim.expect("the main region outweighs the room needed");
        }
        // Victims gathered so far sit at the end of the pool, out of the sample's reach.
        let eligible = self.regions.pool().len() - self.victims.len();
        let mut best = self.random.below(eligible as u32) as usize;
        if eviction != Eviction::Random {
            for _ in 1..SAMPLE_SIZE {
                let other = self.random.below(eligible as u32) as usize;
                let pool = self.regions.pool();
                if self.goes_before(eviction, pool[other], pool[best], needed) {
                    best = other;
                }
            }
        }
        self.regions.swap_in_pool(best, eligible - 1);
        self.regions.pool()[eligible - 1]
    }

    fn goes_before(&self, eviction: Eviction, first: Id, second: Id, needed: u64) -> bool {
        let weight = |id| self.regions.slab[id].weight;
        let product = |one, other| u128::from(self.estimate(one)) * u128::from(weight(other));
        match eviction {
            Eviction::SampledFrequency => self.estimate(first) < self.estimate(second),
            Eviction::SampledSize => weight(first) > weight(second),
            Eviction::SampledFrequencyPerSize => product(first, second) < product(second, first),
            Eviction::SampledNeededSize => {
                weight(first).abs_diff(needed) < weight(second).abs_diff(needed)
            }
            Eviction::Slru | Eviction::Random => false,
        }
    }
}
