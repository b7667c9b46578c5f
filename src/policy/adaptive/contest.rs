//! The admission rule: a candidate must be worth more than the victims that would make room for it.

use super::PROBATION;
use super::round::Round;
use crate::cause::RemovalCause;
use crate::policy::entries::{Entries, Seen, look_up};
use crate::policy::random::Random;
use crate::policy::sketch::MAX_FREQUENCY;
use crate::policy::ticket::Ticket;
use crate::policy::usage::{Region, Usage};

/// The most candidates in a row that are rejected without a look at the victims.
const DISMISSALS: u8 = 7;
/// The same where contests also serve to bring heavy victims to light.
const MIXED_DISMISSALS: u8 = 1;
/// What a key that was asked for once counts for during a scan. At its full worth, a light one would
/// displace a heavy entry that is in use.
const SCAN_DISCOUNT: f32 = 0.1;
/// Once this many victims are gathered, they stand for the rest.
const ENOUGH_VICTIMS: usize = 4;
/// A candidate that has beaten this many victims has won. The rest go without a contest.
const MOST_VICTIMS: usize = 1024;
/// A rejection is overruled once the starvation count has grown by between one and two times this,
/// which is 16 to 32 rejections at the highest frequency.
const PATIENCE: u32 = 16 * starvation(MAX_FREQUENCY);

/// How much the rejection of a candidate counts towards overruling one.
const fn starvation(frequency: u8) -> u32 {
    (frequency.saturating_sub(1) as u32).pow(3)
}

/// What lasts from one contest to the next.
pub(super) struct Contests {
    prunes_early: bool,
    /// The victims before the latest. It is empty between contests.
    gathered: Vec<Ticket>,
    /// The density of the candidate that lost the last contest, and how many more that are no
    /// better may be rejected on that evidence.
    bar: f32,
    dismissals: u8,
    starvation: u32,
    random: Random,
}

impl Contests {
    pub(super) fn new(prunes_early: bool) -> Self {
        Self {
            prunes_early,
            gathered: Vec::new(),
            bar: 0.0,
            dismissals: 0,
            starvation: 0,
            random: Random::default(),
        }
    }

    pub(super) fn tidy(&mut self) {
        self.gathered.shrink_to(64);
    }
}

impl<E: Entries> Round<'_, E> {
    /// Evicts victims of `needed` weight and returns the region that the candidate enters, or else
    /// returns `None`. The candidate was asked for `count` times.
    #[inline(always)]
    pub(super) fn contest(
        &mut self,
        candidate: &Seen<E::Handle>,
        count: u32,
        needed: u64,
    ) -> Option<Region> {
        let (frequency, usage) = (count.min(MAX_FREQUENCY.into()) as u8, candidate.usage);
        let mut density = (self.policy.worth).density(frequency, candidate.ticket.weight, usage);
        if self.policy.sizer.is_scanned() && count <= 1 {
            density *= SCAN_DISCOUNT;
        }
        let contests = &mut self.policy.contests;
        // A look at a victim is likely to miss the processor's cache.
        if density <= contests.bar && contests.dismissals > 0 {
            contests.dismissals -= 1;
        } else if self.displace(usage, density, needed) {
            return Some(Region::Probation);
        }
        if frequency <= 1 {
            return None;
        }
        // Frequencies have a limit and their sum has none, so a heavy key could lose for ever.
        let contests = &mut self.policy.contests;
        contests.starvation += starvation(frequency);
        if contests.starvation < 2 * PATIENCE {
            return None;
        }
        // A random restart keeps keys that take turns from always favouring the same one.
        contests.starvation = contests.random.below(PATIENCE);
        self.displace(usage, f32::INFINITY, needed);
        // On probation, a heavy entry would be the very next victim.
        Some(Region::Protected)
    }

    /// Gathers victims until they weigh `needed` or the candidate has lost. Evicts them if it has
    /// won, and says so. Both sides count only for the weight that is at stake.
    #[inline(never)]
    fn displace(&mut self, candidate: Usage, density: f32, needed: u64) -> bool {
        let (mut covered, mut loss) = (0, 0.0);
        self.policy.contests.dismissals = 0;
        self.demote();
        while let Some(victim) = self.next_victim() {
            self.policy.victims_examined += 1;
            let share = victim.ticket.weight.min(needed - covered);
            let defence = self.defence(&victim, candidate);
            covered += share;
            loss += defence * share as f32;
            let contests = &mut self.policy.contests;
            let victims = contests.gathered.len() + 1;
            let is_last = covered == needed || victims == MOST_VICTIMS;
            let stake = match victims < ENOUGH_VICTIMS {
                true => needed,
                false => covered,
            };
            if (contests.prunes_early || is_last) && loss >= density * stake as f32 {
                self.lose_to(victim, defence <= density, density);
                return false;
            }
            if is_last {
                self.evict(&victim, RemovalCause::Size);
                return self.release_gathered(true);
            }
            contests.gathered.push(victim.ticket);
        }
        self.release_gathered(covered == 0 || loss < density * covered as f32)
    }

    /// The density that a victim counts for.
    ///
    /// A candidate's count includes the miss that has just brought it in, while the victim's next
    /// request is still to come. Unless a victim in regular use is credited with that one, the keys
    /// of a loop displace each other just before they are needed.
    #[inline(always)]
    fn defence(&self, victim: &Seen<E::Handle>, candidate: Usage) -> f32 {
        let frequency = self.frequency(victim.usage);
        let is_in_use = victim.usage.was_hit() & (frequency > 1);
        let frequency = frequency + u8::from(is_in_use & !candidate.was_hit());
        (self.policy.worth).density(frequency, victim.ticket.weight, victim.usage)
    }

    #[inline(always)]
    fn lose_to(&mut self, victim: Seen<E::Handle>, is_tie: bool, density: f32) {
        let (worth, contests) = (&self.policy.worth, &mut self.policy.contests);
        let is_usual = worth.is_usual(victim.ticket.weight, victim.usage);
        contests.bar = density;
        contests.dismissals = match worth.seeks_heavy() && !is_usual {
            true => MIXED_DISMISSALS,
            false => DISMISSALS,
        };
        // One that only ties is as weak as any, and is in the processor's cache by now.
        if is_usual && is_tie && contests.gathered.is_empty() {
            self.policy.queues[PROBATION].push_front(victim.ticket);
        } else {
            self.spare(victim);
            self.release_gathered(false);
        }
    }

    /// Evicts the gathered victims if the candidate has won, and else spares them.
    #[inline(always)]
    fn release_gathered(&mut self, has_won: bool) -> bool {
        while let Some(ticket) = self.policy.contests.gathered.pop() {
            self.steps -= 1;
            if !has_won {
                self.policy.queues[PROBATION].push_back(ticket);
            } else if let Some(victim) = look_up(self.entries, ticket) {
                self.evict(&victim, RemovalCause::Size);
            }
        }
        has_won
    }
}
