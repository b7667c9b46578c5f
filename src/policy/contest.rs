//! The adaptive policies' choice between a candidate and the victims that would make room for it.
//!
//! The two policies differ in what an entry is worth: its frequency, or its frequency times its
//! weight. A candidate wins if it is worth more per unit of weight than its victims.

use super::choice::Kind;
use super::evictor::{Evicted, Evictor};
use super::order::SECOND_CHANCES;
use super::sketch::MAX_FREQUENCY;
use super::slot::{Marks, Region};
use super::{Id, NONE};

/// The next victim is the least valuable of this many of the coldest entries.
const LOOKAHEAD: usize = 4;
/// The most candidates in a row that are rejected on the last contest's evidence. Contests also bring
/// heavy victims to light, which only the hit ratio gains from.
const DISMISSALS: u8 = 1;
const DISMISSALS_BY_BYTES: u8 = 7;
/// A rejection is overruled once grievances have grown by between one and two times this, which is
/// 16 to 32 rejections at the highest frequency.
const PATIENCE: u32 = 16 * grievance(MAX_FREQUENCY);

/// How much the rejection of a candidate counts towards overruling one.
const fn grievance(frequency: u8) -> u32 {
    (frequency.saturating_sub(1) as u32).pow(3)
}

/// What one contest leaves for the next.
#[derive(Default)]
pub(super) struct Contests {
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
    /// Either admits the candidate at the cost of victims that weigh `needed`, or rejects it.
    #[inline]
    pub(super) fn contest(&mut self, candidate: Id, needed: u64, out: &mut Vec<Evicted>) {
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
            self.complete_tally(self.victims[index]);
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
        let state = &mut self.contests;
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
        let mut promoted = 0;
        self.victims.clear();
        while covered < needed && (won || !self.policy.early_pruning) {
            while let Some(id) = next.filter(|_| waiting < LOOKAHEAD) {
                let slot = &self.regions.slab[id];
                // The window supplies victims only once the main region has none left.
                if slot.region == Region::Window && waiting > 0 {
                    break;
                }
                next = self.regions.next_victim(id);
                // Promoting the last of probation would put it behind the walk.
                if slot.marks.has(Marks::USED)
                    && slot.region == Region::Probation
                    && next == Some(slot.warmer)
                    && promoted < SECOND_CHANCES * (self.victims.len() + 2)
                {
                    self.regions.slab[id].marks.take(Marks::USED);
                    self.regions.transfer(id, Region::Protected);
                    promoted += 1;
                    continue;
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
                self.contests.bar =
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
                self.regions.prefetch(self.regions.slab[next].warmer);
            }
        }
        won
    }

    /// Notes a rejection, and says whether to overrule it.
    #[inline(always)]
    pub(super) fn has_starved(&mut self, frequency: u8) -> bool {
        self.contests.grievances += grievance(frequency);
        if self.contests.grievances < 2 * PATIENCE {
            return false;
        }
        // A random restart keeps keys that take turns from always favouring the same one.
        self.contests.grievances = self.random.below(PATIENCE);
        true
    }
}
