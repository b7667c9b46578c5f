//! Admission for `Policy::hit_ratio` and `Policy::byte_hit_ratio`: a window before a contested SLRU.
//!
//! The two differ only in what an entry is worth: its frequency, or its frequency times its weight.
//! A candidate wins if it is worth more per unit of weight than the victims that make room for it.

use super::choice::Kind;
use super::evictor::{Evicted, Evictor, MOVE_LIMIT};
use super::sketch::{Departure, MAX_FREQUENCY};
use super::slab::Region;
use super::{Id, NONE};

/// The next victim is the least valuable of this many of the coldest entries.
const LOOKAHEAD: usize = 4;
/// The most candidates in a row that are rejected on the last contest's evidence. Contests also bring
/// heavy victims to light, which only the hit ratio gains from.
const DISMISSALS: u8 = 1;
const DISMISSALS_BY_BYTES: u8 = 7;
/// A candidate of the highest frequency is rejected between one and two times this often before it
/// is let in regardless.
const PATIENCE: u32 = 16 * grievance(MAX_FREQUENCY);

/// How much the rejection of a candidate counts towards overruling one.
const fn grievance(frequency: u8) -> u32 {
    (frequency.saturating_sub(1) as u32).pow(3)
}

#[derive(Default)]
pub(super) struct Adaptive {
    /// The weight of the last insertion, and the number in a row that had it.
    last_weight: u64,
    equal_weights: u64,
    grievances: u32,
    /// The worth per unit of weight of the last contest's first victim.
    bar: f64,
    /// Candidates rejected in a row for not clearing the bar.
    dismissed: u8,
}

/// An entry in line to be a victim. The measures are only compared, so rounding does no harm.
#[derive(Clone, Copy)]
struct Rival {
    id: Id,
    weight: u64,
    frequency: f64,
    /// Worth per unit of weight. Half an access is added so that weight orders unused entries too.
    rank: f64,
}

impl Evictor {
    /// Whether all entries have this weight and one more would overflow the window, the main region
    /// and the cache. Never so under the other policies, which do not count equal weights.
    #[inline(always)]
    fn is_full_of_equals(&self, weight: u64) -> bool {
        let (regions, budget) = (&self.regions, &self.budget);
        // Once the total is known to be within a bounded capacity, every figure fits in 64 bits.
        let room = |budget: u128, held: u128| (budget as u64).saturating_sub(held as u64);
        weight == self.adaptive.last_weight
            && self.adaptive.equal_weights >= regions.weighted_len()
            && budget.capacity.wrapping_sub(regions.total()) < weight.into()
            && room(budget.window, regions.weight(Region::Window)) < weight
            && room(budget.main, regions.main_weight()) < weight
            && regions.weight(Region::Protected) as u64 <= budget.protected as u64
    }

    /// Inserts into a full cache whose entries all weigh the same, unless it returns `false`.
    ///
    /// The newcomer takes the candidate's place and the candidate, if it wins, the victim's, so no
    /// total changes.
    #[inline(always)]
    pub(super) fn insert_among_equals(
        &mut self,
        id: Id,
        weight: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        if !self.is_full_of_equals(weight) {
            return false;
        }
        let (Some((candidate, &challenger)), Some((victim, &rival))) = (
            self.regions.coldest_slot(Region::Window),
            self.regions.coldest_slot(Region::Probation),
        ) else {
            return false;
        };
        if challenger.tally.incomplete || rival.tally.incomplete {
            return self.apply_backlog_and_retry(id, weight, out);
        }
        let slot = &mut self.regions.slab[id];
        if slot.region != Region::Detached || challenger.weight != weight || rival.weight != weight
        {
            return false;
        }
        (slot.weight, slot.tally) = (weight, self.sketch.newcomer());
        let hash = slot.hash;
        self.regions
            .replace_coldest(Region::Window, &challenger, id);
        self.victims_examined += 1;

        let (frequency, to_beat) = (
            self.sketch.read(challenger.tally),
            self.sketch.read(rival.tally),
        );
        let (loser, slot, departure) = if frequency > to_beat || self.has_starved(frequency) {
            self.regions
                .replace_coldest(Region::Probation, &rival, candidate);
            (victim, rival, Departure::Evicted)
        } else {
            // A victim that only ties is as weak as any, and keeping it in line saves a cache miss.
            let next = if to_beat > frequency {
                rival.warmer
            } else {
                victim
            };
            self.regions.start_at(Region::Probation, next);
            (candidate, challenger, Departure::Rejected)
        };
        self.regions.slab[loser].region = Region::Detached;
        out.push(Evicted {
            id: loser,
            hash: slot.hash,
            rejected: departure == Departure::Rejected,
        });
        self.record_exit(&slot, Some(departure));
        self.record_arrival(id, hash);
        true
    }

    #[cold]
    #[inline(never)]
    fn apply_backlog_and_retry(&mut self, id: Id, weight: u64, out: &mut Vec<Evicted>) -> bool {
        self.apply_backlog();
        self.insert_among_equals(id, weight, out)
    }

    /// Counts an entry that has just been attached.
    pub(super) fn count_adaptive_insertion(&mut self, id: Id, hash: u32, weight: u64) {
        let state = &mut self.adaptive;
        state.equal_weights = if weight == state.last_weight {
            state.equal_weights + 1
        } else {
            1
        };
        state.last_weight = weight;
        self.regions.slab[id].tally = self.sketch.newcomer();
        self.grow_sketch();
        self.record_arrival(id, hash);
    }

    /// Evicts an entry, and leaves its frequency and a ghost in the sketch.
    pub(super) fn evict_and_remember(&mut self, id: Id, rejected: bool, out: &mut Vec<Evicted>) {
        self.complete_tally(id);
        let slot = self.evict(id, rejected, out);
        let from_window = slot.region == Region::Window;
        let departure = if from_window {
            Departure::Rejected
        } else {
            Departure::Evicted
        };
        self.record_exit(&slot, Some(departure));
    }

    /// Moves what overflows the window to the main region: freely while that is within its budget,
    /// and otherwise by contest. A candidate waits in the window for as long as the cache as a whole
    /// has room, so nothing is evicted needlessly and the main region never borrows.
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
    fn contest(&mut self, candidate: Id, needed: u64, out: &mut Vec<Evicted>) {
        self.complete_tally(candidate);
        let frequency = self.sketch.read(self.regions.slab[candidate].tally);
        let won = !self.dismisses(candidate, frequency)
            && self.gather(candidate, frequency.into(), needed);
        let region = if won {
            Region::Probation
        } else if self.has_starved(frequency) {
            self.gather(candidate, f64::INFINITY, needed);
            // On probation, a heavy entry would be the very next victim.
            Region::Protected
        } else {
            self.victims.clear();
            return self.evict_and_remember(candidate, true, out);
        };
        for index in 0..self.victims.len() {
            self.evict_and_remember(self.victims[index], false, out);
        }
        self.victims.clear();
        self.budget.fit_in_main(self.regions.slab[candidate].weight);
        self.regions.transfer(candidate, region);
    }

    /// Whether to reject a candidate without a look at the victims, each of which is a cache miss,
    /// because it would have lost to the last one.
    fn dismisses(&mut self, candidate: Id, frequency: u8) -> bool {
        let (worth, limit) = match self.policy.kind {
            Kind::ByteHitRatio => (frequency.into(), DISMISSALS_BY_BYTES),
            _ => (
                f64::from(frequency) / self.regions.slab[candidate].weight as f64,
                DISMISSALS,
            ),
        };
        let state = &mut self.adaptive;
        let dismissed = self.policy.early_pruning && worth <= state.bar && state.dismissed < limit;
        state.dismissed = if dismissed { state.dismissed + 1 } else { 0 };
        dismissed
    }

    /// Fills `self.victims` until they weigh `needed` or the candidate has lost, and says whether it
    /// has won. Every entry looked at moves to the warm end of its list.
    fn gather(&mut self, candidate: Id, frequency: f64, needed: u64) -> bool {
        let by_bytes = self.policy.kind == Kind::ByteHitRatio;
        let weight = self.regions.slab[candidate].weight;
        // The free room that the candidate takes has a price too, so only part of it is the stake.
        let part = if by_bytes {
            needed as f64
        } else {
            needed as f64 / weight as f64
        };
        let stake = frequency * part;

        let mut line = [Rival {
            id: NONE,
            weight: 0,
            frequency: 0.0,
            rank: 0.0,
        }; LOOKAHEAD];
        let (mut waiting, mut next) = (0, self.regions.first_victim());
        let (mut covered, mut cost, mut won) = (0, 0.0, true);
        self.victims.clear();
        while covered < needed && (won || !self.policy.early_pruning) {
            while let Some(id) = next.filter(|_| waiting < LOOKAHEAD) {
                let slot = &self.regions.slab[id];
                // The window supplies victims only once the main region has none left.
                if slot.region == Region::Window && waiting > 0 {
                    break;
                }
                let frequency = f64::from(self.sketch.read(slot.tally));
                let rank = if by_bytes {
                    frequency
                } else {
                    (frequency + 0.5) / slot.weight as f64
                };
                line[waiting] = Rival {
                    id,
                    weight: slot.weight,
                    frequency,
                    rank,
                };
                waiting += usize::from(id != candidate);
                next = self.regions.next_victim(id);
            }
            let cheaper = |best: usize, at: usize| {
                if line[at].rank < line[best].rank {
                    at
                } else {
                    best
                }
            };
            let best = (1..waiting).fold(0, cheaper);
            let victim = line[best];
            waiting -= 1;
            line[best] = line[waiting];
            if self.victims.is_empty() {
                self.adaptive.bar =
                    victim.frequency / if by_bytes { 1.0 } else { victim.weight as f64 };
            }
            self.victims.push(victim.id);

            // The last victim is charged only for the share of it that is needed.
            let share = victim.weight.min(needed - covered);
            covered += share;
            let part = if by_bytes {
                share as f64
            } else {
                share as f64 / victim.weight as f64
            };
            cost += victim.frequency * part;
            // By bytes the cost reaches the stake late, so the first few victims stand for the rest.
            let outranked = by_bytes
                && self.policy.early_pruning
                && self.victims.len() >= LOOKAHEAD
                && cost >= frequency * covered as f64;
            won = stake > cost && !outranked;
        }
        self.victims_examined += self.victims.len() as u64;
        if let Some(next) = next {
            let list = self.regions.slab[next].region;
            if list != Region::Window {
                self.regions.start_at(list, next);
            }
        }
        won
    }

    /// Notes a rejection, and says whether to overrule it.
    #[inline(always)]
    fn has_starved(&mut self, frequency: u8) -> bool {
        self.adaptive.grievances += grievance(frequency);
        if self.adaptive.grievances < 2 * PATIENCE {
            return false;
        }
        // A random restart keeps keys that take turns from always favouring the same one.
        self.adaptive.grievances = self.random.below(PATIENCE);
        true
    }
}
