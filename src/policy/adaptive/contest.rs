//! The admission rule: a candidate must be worth more than the victims that would make room for it.

use super::goal::Goal;
use super::main_region::{MainRegion, frequency};
use crate::policy::algorithm::MOVE_LIMIT;
use crate::policy::parts::lists::{Entry, Lists, Region};
use crate::policy::parts::random::Random;
use crate::policy::parts::sketch::MAX_FREQUENCY;

/// The most candidates in a row that are rejected without a look at the victims.
const DISMISSALS: u8 = 7;
/// The same where contests also serve to bring heavy victims to light.
const MIXED_DISMISSALS: u8 = 1;
/// Once this many victims are gathered, they stand for the rest.
const ENOUGH_VICTIMS: usize = 4;
/// A rejection is overruled once the starvation count has grown by between one and two times this,
/// which is 16 to 32 rejections at the highest frequency.
const PATIENCE: u32 = 16 * starvation(MAX_FREQUENCY);

/// How much the rejection of a candidate counts towards overruling one.
const fn starvation(frequency: u8) -> u32 {
    (frequency.saturating_sub(1) as u32).pow(3)
}

pub(super) struct Contest {
    goal: Goal,
    prunes_early: bool,
    /// Detached, and to be evicted if the candidate wins.
    victims: Vec<Entry>,
    victims_examined: u64,
    /// The density of the candidate that lost the last contest, and how many more that are no
    /// better may be rejected on that evidence.
    bar: f32,
    dismissals: u8,
    starvation: u32,
    random: Random,
}

impl Contest {
    pub(super) fn new(goal: Goal, prunes_early: bool) -> Self {
        Self {
            goal,
            prunes_early,
            victims: Vec::new(),
            victims_examined: 0,
            bar: 0.0,
            dismissals: 0,
            starvation: 0,
            random: Random::default(),
        }
    }

    pub(super) fn victims_examined(&self) -> u64 {
        self.victims_examined
    }

    /// Returns the list that the candidate enters, at the cost of [`Self::take_victim`], or `None`
    /// if it is rejected. It needs `needed` more room.
    #[inline(always)]
    pub(super) fn hold(
        &mut self,
        lists: &mut Lists,
        main: &mut MainRegion,
        candidate: &Entry,
        needed: u64,
    ) -> Option<Region> {
        let frequency = frequency(candidate);
        let density = self.goal.density(frequency.into(), candidate.weight);
        // A look at a victim is likely to miss the processor's cache.
        if density <= self.bar && self.dismissals > 0 {
            self.dismissals -= 1;
        } else if self.gather(lists, main, *candidate, density, needed) {
            return Some(Region::Probation);
        } else {
            while let Some(victim) = self.victims.pop() {
                lists.attach(victim.id, victim.list, victim.weight);
            }
        }
        // Frequencies have a limit and their sum has none, so a heavy key could lose for ever.
        self.starvation += starvation(frequency);
        (self.starvation >= 2 * PATIENCE).then(|| self.overrule(lists, main, *candidate, needed))
    }

    #[cold]
    fn overrule(
        &mut self,
        lists: &mut Lists,
        main: &mut MainRegion,
        candidate: Entry,
        needed: u64,
    ) -> Region {
        // A random restart keeps keys that take turns from always favouring the same one.
        self.starvation = self.random.below(PATIENCE);
        self.gather(lists, main, candidate, f32::INFINITY, needed);
        // On probation, a heavy entry would be the very next victim.
        Region::Protected
    }

    /// Detaches victims until they weigh `needed` or the candidate has lost, and says whether it
    /// has won. Both sides count only for the weight that is at stake.
    #[inline(always)]
    fn gather(
        &mut self,
        lists: &mut Lists,
        main: &mut MainRegion,
        candidate: Entry,
        density: f32,
        needed: u64,
    ) -> bool {
        let (mut covered, mut cost) = (0, 0.0);
        self.dismissals = 0;
        while covered < needed {
            let Some(victim) = main.next_victim(lists) else {
                break;
            };
            self.victims_examined += 1;
            let share = victim.weight.min(needed - covered);
            let defence = self
                .goal
                .density(defence(&victim, &candidate).into(), victim.weight);
            covered += share;
            cost += defence * share as f32;
            let stake = if self.victims.len() + 1 < ENOUGH_VICTIMS {
                needed
            } else {
                covered
            };
            if self.prunes_early && cost >= density * stake as f32 {
                let is_uniform = lists.has_mean_weight(victim.weight);
                let seeks_heavy = self.goal == Goal::Hits && !is_uniform;
                self.dismissals = if seeks_heavy {
                    MIXED_DISMISSALS
                } else {
                    DISMISSALS
                };
                self.bar = density;
                // One that only ties is as weak as any, and is in the processor's cache by now.
                if is_uniform && defence <= density && self.victims.is_empty() {
                    main.keep_in_line(lists, &victim);
                }
                return false;
            }
            lists.detach(victim.id, victim.list);
            self.victims.push(victim);
        }
        covered == 0 || cost < density * covered as f32
    }

    /// The victims of a candidate that has won, one by one. They are detached already.
    #[inline(always)]
    pub(super) fn take_victim(&mut self) -> Option<Entry> {
        self.victims.pop()
    }

    pub(super) fn tidy(&mut self) {
        self.victims.shrink_to(MOVE_LIMIT);
    }
}

/// The frequency that a victim counts for.
///
/// A candidate's count includes the miss that has just brought it in, while the victim's next
/// request is still to come. Unless a victim in regular use is credited with that one, the keys of
/// a loop displace each other just before they are needed.
#[inline(always)]
fn defence(victim: &Entry, candidate: &Entry) -> u8 {
    let is_in_use = victim.usage.was_hit() & (frequency(victim) > 1);
    frequency(victim) + u8::from(is_in_use & !candidate.usage.was_hit())
}
