//! `Policy::hit_ratio` and `Policy::byte_hit_ratio`: an adaptive window before a contested SLRU.
//!
//! A resident entry carries its own frequency. It is read from the sketch when the entry arrives and
//! written back when it leaves, so a hit or a contest touches no line of the sketch.

use super::choice::Kind;
use super::evictor::{Evicted, Evictor, MOVE_LIMIT};
use super::sketch::{Departure, MAX_FREQUENCY, Probe};
use super::slab::{Region, Slot};
use super::{Id, NONE};

const ENTRIES_PER_BLOCK: u64 = 4;
const MIN_BLOCKS: usize = 16;
/// Frequencies are halved after this many recorded accesses per entry.
const PERIOD_PER_ENTRY: u64 = 10;
/// The next victim is the cheapest of this many of the coldest entries.
const LOOKAHEAD: usize = 4;
/// A ghost clock ticks each time this fraction of the capacity has departed.
const TICKS_PER_CAPACITY: u128 = 16;
/// A ghost that returns within this many ticks is a cause for regret.
const REGRET_TICKS: u8 = 4;
/// The grievance that earns an admission without a contest lies between this and twice this.
const PATIENCE: u32 = 16 << MAX_FREQUENCY;

/// Measures the age of ghosts in the weight that has left the same way since.
#[derive(Default)]
struct GhostClock {
    now: u8,
    departed: u128,
}

#[derive(Default)]
pub(super) struct Adaptive {
    ghost_clocks: [GhostClock; 2],
    /// One less than the generation.
    generations: u16,
    /// Insertions in this generation.
    insertions: u64,
    /// The weight of the last insertion, and the number in a row that had it.
    last_weight: u64,
    equal_weights: u64,
    /// Grows with each rejection, the faster the more frequent the candidate.
    grievance: u32,
}

impl Adaptive {
    #[inline]
    pub(super) fn sketch_blocks(entries: u64) -> usize {
        MIN_BLOCKS.max((entries / ENTRIES_PER_BLOCK) as usize)
    }

    #[inline]
    pub(super) fn generation(&self) -> u16 {
        self.generations + 1
    }
}

impl Evictor {
    #[inline(always)]
    pub(super) fn count_adaptive_insertion(&mut self, id: Id, hash: u32, weight: u64) {
        let entries = self.regions.weighted_len();
        let target = Adaptive::sketch_blocks(entries);
        if self.sketch.blocks() < target {
            self.sketch.grow(target, MIN_BLOCKS);
        }
        let state = &mut self.adaptive;
        state.insertions += 1;
        if state.insertions >= entries / 4 {
            state.insertions = 0;
            state.generations = (state.generations + 1) % u16::MAX;
        }
        state.equal_weights = if weight == state.last_weight {
            state.equal_weights + 1
        } else {
            1
        };
        state.last_weight = weight;

        let Some(block) = self.sketch.block(hash) else {
            return;
        };
        let probe = Probe::new(hash);
        let frequency = block.frequency(probe);
        let [rejected, evicted] = [Departure::Rejected, Departure::Evicted].map(|departure| {
            let now = state.ghost_clocks[departure as usize].now;
            block
                .take_ghost(probe, departure, now)
                .is_some_and(|age| age <= REGRET_TICKS)
        });
        self.regions.slab[id].tally = self.sketch.tally(frequency + 1);
        self.tick();
        if rejected != evicted {
            self.adapt_window(rejected);
        }
    }

    /// A larger window would have kept a rejected candidate, and a smaller one an evicted victim.
    fn adapt_window(&mut self, grow: bool) {
        let total = u64::try_from(self.regions.total()).unwrap_or(u64::MAX);
        let mean_weight = total / self.regions.weighted_len();
        if grow {
            self.budget.grow_window(mean_weight);
        } else {
            self.budget.shrink_window(mean_weight);
        }
    }

    #[inline]
    pub(super) fn count_adaptive_hit(&mut self, resident: Option<Id>, hash: u32) {
        if let Some(id) = resident {
            let tally = &mut self.regions.slab[id].tally;
            *tally = self.sketch.tally(self.sketch.read(*tally) + 1);
        } else if let Some(block) = self.sketch.block(hash) {
            let probe = Probe::new(hash);
            block.raise(probe, MAX_FREQUENCY.min(block.frequency(probe) + 1));
        }
        self.tick();
    }

    #[inline]
    fn tick(&mut self) {
        self.sketch
            .tick(PERIOD_PER_ENTRY * ENTRIES_PER_BLOCK * self.sketch.blocks() as u64);
    }

    pub(super) fn save_frequency(&mut self, slot: &Slot) {
        let frequency = self.sketch.read(slot.tally);
        if let Some(block) = self.sketch.block(slot.hash) {
            block.raise(Probe::new(slot.hash), frequency);
        }
    }

    /// Evicts an entry, and leaves its frequency and a ghost in the sketch.
    #[inline(always)]
    pub(super) fn evict_and_remember(&mut self, id: Id, rejected: bool, out: &mut Vec<Evicted>) {
        let slot = self.evict(id, rejected, out);
        let departure = if slot.region == Region::Window {
            Departure::Rejected
        } else {
            Departure::Evicted
        };
        let frequency = self.sketch.read(slot.tally);
        let clock = &mut self.adaptive.ghost_clocks[departure as usize];
        if let Some(block) = self.sketch.block(slot.hash) {
            let probe = Probe::new(slot.hash);
            block.raise(probe, frequency);
            block.add_ghost(probe, departure, clock.now);
        }
        clock.departed += u128::from(slot.weight) * TICKS_PER_CAPACITY;
        while clock.departed >= self.budget.capacity {
            clock.now = clock.now.wrapping_add(1);
            // An entry can outweigh a capacity that has just been cut.
            clock.departed = (clock.departed - self.budget.capacity)
                .min(self.budget.capacity * TICKS_PER_CAPACITY);
            if self.budget.capacity == 0 {
                break;
            }
        }
    }

    /// Moves what overflows the window to the main region: freely while that is within its budget,
    /// and otherwise by contest. A candidate waits in the window for as long as the cache as a whole
    /// has room, so nothing is evicted needlessly and the main region never borrows.
    #[inline(always)]
    pub(super) fn settle_adaptive(&mut self, out: &mut Vec<Evicted>) {
        self.demote(MOVE_LIMIT);
        let mut moves = 0;
        while self.regions.weight(Region::Window) > self.budget.window {
            let Some(candidate) = self.regions.coldest(Region::Window) else {
                return;
            };
            let weight = u128::from(self.regions.slab[candidate].weight);
            let main = self.regions.main_weight() + weight;
            if main <= self.budget.main && moves < MOVE_LIMIT {
                self.regions.transfer(candidate, Region::Probation);
                moves += 1;
                continue;
            }
            if self.regions.total() <= self.budget.capacity {
                return;
            }
            let needed = if weight > self.budget.main || main <= self.budget.main {
                self.regions.total() - self.budget.capacity
            } else {
                main - self.budget.main
            };
            self.contest(candidate, needed.min(weight) as u64, out);
        }
    }

    /// Either admits the candidate at the cost of victims that weigh `needed`, or rejects it.
    #[inline(always)]
    fn contest(&mut self, candidate: Id, needed: u64, out: &mut Vec<Evicted>) {
        let slot = &self.regions.slab[candidate];
        let (weight, frequency) = (slot.weight, self.sketch.read(slot.tally));
        if self.adaptive.equal_weights >= self.regions.weighted_len() && needed == weight {
            if let Some(victim) = self.regions.coldest(Region::Probation) {
                let rival = &self.regions.slab[victim];
                if rival.weight == weight {
                    self.victims_examined += 1;
                    if frequency > self.sketch.read(rival.tally) || self.has_starved(frequency) {
                        self.evict_and_remember(victim, false, out);
                        self.regions.transfer(candidate, Region::Probation);
                    } else {
                        self.regions.warm(victim);
                        self.evict_and_remember(candidate, true, out);
                    }
                    return;
                }
            }
        }
        self.weighted_contest(candidate, frequency, needed, out);
    }

    #[inline(never)]
    fn weighted_contest(
        &mut self,
        candidate: Id,
        frequency: u8,
        needed: u64,
        out: &mut Vec<Evicted>,
    ) {
        let mut region = Region::Probation;
        let mut admitted = self.gather(candidate, Some(frequency), needed);
        if !admitted && self.has_starved(frequency) {
            self.victims.clear();
            admitted = self.gather(candidate, None, needed);
            // On probation, a heavy entry would be the very next victim.
            region = Region::Protected;
        }
        let queue = self.policy.kind == Kind::ByteHitRatio;
        for index in 0..self.victims.len() {
            if admitted || (queue && index + 1 < self.victims.len()) {
                self.evict_and_remember(self.victims[index], false, out);
            } else {
                self.regions.warm(self.victims[index]);
            }
        }
        self.victims.clear();
        if admitted {
            self.budget.fit_in_main(self.regions.slab[candidate].weight);
            self.regions.transfer(candidate, region);
        } else {
            self.evict_and_remember(candidate, true, out);
        }
    }

    /// Fills `self.victims` until they weigh `needed` or the candidate has lost, and says whether it
    /// has won. With no `frequency` it cannot lose.
    fn gather(&mut self, candidate: Id, frequency: Option<u8>, mut needed: u64) -> bool {
        let by_bytes = self.policy.kind == Kind::ByteHitRatio;
        let lookahead = if by_bytes { 1 } else { LOOKAHEAD };
        let frequency = frequency.map_or(u64::MAX, u64::from);
        let mut line = [(NONE, 0u64, 0u64); LOOKAHEAD];
        let (mut waiting, mut next) = (0, self.regions.first_victim());
        let (mut sum, mut won) = (0, true);
        while needed > 0 && (won || !(self.policy.early_pruning || by_bytes)) {
            while let Some(id) = next.filter(|_| waiting < lookahead) {
                let slot = &self.regions.slab[id];
                // The window supplies victims only once the main region has none left.
                if slot.region == Region::Window && waiting > 0 {
                    break;
                }
                if id != candidate {
                    line[waiting] = (id, self.sketch.read(slot.tally).into(), slot.weight);
                    waiting += 1;
                }
                next = self.regions.next_victim(id);
            }
            let mut best = 0;
            for other in 1..waiting {
                let cost = |one: usize, other: usize| {
                    u128::from(2 * line[one].1 + 1) * u128::from(line[other].2)
                };
                if cost(other, best) < cost(best, other) {
                    best = other;
                }
            }
            let (victim, rival, weight) = line[best];
            line.copy_within(best + 1.., best);
            waiting -= 1;
            self.victims.push(victim);
            self.victims_examined += 1;
            let share = weight.min(needed);
            won &= if by_bytes {
                frequency > rival
            } else {
                u128::from(frequency.saturating_sub(sum)) * u128::from(weight)
                    > u128::from(rival) * u128::from(share)
            };
            sum += rival;
            needed -= share;
        }
        won
    }

    /// Notes a rejection, and says whether to overrule it.
    #[inline]
    fn has_starved(&mut self, frequency: u8) -> bool {
        self.adaptive.grievance += (1 << frequency) & !3;
        if self.adaptive.grievance < 2 * PATIENCE {
            return false;
        }
        // A random restart keeps keys that take turns from always favouring the same one.
        self.adaptive.grievance = self.random.below(PATIENCE);
        true
    }
}
