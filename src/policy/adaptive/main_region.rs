//! The main region: a segmented LRU that moves its entries lazily.
//!
//! A hit only sets the entry's reference bit. The entry moves when it reaches the front of its list,
//! so a hit touches one slot instead of five, and many hits cost one move.

use super::goal::Goal;
use crate::policy::parts::id_map::{Id, NONE};
use crate::policy::parts::lists::{Entry, Lists, Region, Slot};
use crate::policy::parts::sketch::MAX_FREQUENCY;
use crate::policy::parts::usage::Usage;

/// The next victim is the least valuable of this many entries, or fewer if all weigh the same.
const LOOKAHEAD: usize = 4;
const UNIFORM_LOOKAHEAD: usize = 2;
/// Light entries come in runs, so the search goes on up to this many while the best is tiny.
const LONG_LOOKAHEAD: usize = 128;
/// Each search earns this many further looks, which can be saved up to a limit. A cache in which
/// nearly all entries are tiny so stays fast.
const LOOKS_EARNED: u32 = 2;
const MOST_LOOKS_SAVED: u32 = 1 << 20;
/// An entry is tiny if the mean weight is this many times its own.
const TINY: u128 = 4;
/// The most referenced entries that are passed over in the search for one that is not.
pub(super) const SECOND_CHANCES: usize = 4;
/// The most entries that are demoted at a time.
const DEMOTIONS: usize = 2;
/// How far ahead of the search for victims their slots are prefetched.
const PREFETCH_DISTANCE: u32 = 16;

/// An entry's count as far as the sketch could match it.
#[inline(always)]
pub(super) fn frequency(entry: &Entry) -> u8 {
    entry.usage.count().min(MAX_FREQUENCY.into()) as u8
}

#[inline(always)]
fn is_tiny(lists: &Lists, weight: u64) -> bool {
    u128::from(weight) * TINY * u128::from(lists.listed()) < lists.total()
}

pub(super) struct MainRegion {
    goal: Goal,
    budget: u128,
    protected_budget: u128,
    saved_looks: u32,
    /// The entry on probation that was prefetched last, and about how far it is from the front.
    prefetched: Id,
    prefetch_distance: u32,
}

impl MainRegion {
    pub(super) fn new(goal: Goal) -> Self {
        Self {
            goal,
            budget: 0,
            protected_budget: 0,
            saved_looks: MOST_LOOKS_SAVED,
            prefetched: NONE,
            prefetch_distance: 0,
        }
    }

    #[inline(always)]
    pub(super) fn budget(&self) -> u128 {
        self.budget
    }

    pub(super) fn set_budget(&mut self, budget: u128) {
        (self.budget, self.protected_budget) = (budget, budget - budget / 4);
    }

    /// Starts to fetch one more of the coming victims. Each slot names the next, so their cache
    /// misses cannot overlap with each other, only with the work between two contests.
    #[inline(always)]
    pub(super) fn prefetch(&mut self, lists: &Lists) {
        let distance = self.prefetch_distance;
        if distance < PREFETCH_DISTANCE {
            let is_ahead = |slot: &&Slot| distance > 0 && slot.region() == Region::Probation;
            let last = lists.get(self.prefetched).filter(is_ahead);
            (self.prefetched, self.prefetch_distance) = match last {
                Some(slot) => (slot.next(), distance + 1),
                None => (lists.front(Region::Probation).unwrap_or(NONE), 1),
            };
            lists.prefetch(self.prefetched);
        }
    }

    /// Picks a victim. Every entry looked at goes to the back of its list.
    #[inline(always)]
    pub(super) fn next_victim(&mut self, lists: &mut Lists) -> Option<Entry> {
        let mut victim = self.advance(lists)?;
        let is_uniform = lists.has_mean_weight(victim.weight);
        // Among entries of one weight, none is much weaker than one that was asked for once.
        if !is_uniform || frequency(&victim) > 1 {
            let lookahead = if is_uniform {
                UNIFORM_LOOKAHEAD
            } else {
                LOOKAHEAD
            };
            let weakest = self.weakest(lists, victim, lookahead);
            victim = lists.entry(weakest);
        }
        lists.prefetch_front(victim.list);
        Some(victim)
    }

    /// Makes a spared victim the next one too.
    #[inline(always)]
    pub(super) fn keep_in_line(&mut self, lists: &mut Lists, victim: &Entry) {
        let was_seen_last = lists.front(victim.list) == Some(lists[victim.id].next());
        self.prefetch_distance += if was_seen_last { 1 } else { 2 };
        lists.rotate_to(victim.id, victim.list);
    }

    /// The least valuable of `first` and the entries that follow.
    #[inline(always)]
    fn weakest(&mut self, lists: &mut Lists, first: Entry, lookahead: usize) -> Id {
        let goal = self.goal;
        let rank = |entry: &Entry| goal.density(frequency(entry).into(), entry.weight);
        let (mut id, mut weight, mut lowest) = (first.id, first.weight, rank(&first));
        self.saved_looks = MOST_LOOKS_SAVED.min(self.saved_looks + LOOKS_EARNED);
        for looked in 1..LONG_LOOKAHEAD {
            if looked >= lookahead {
                if self.saved_looks == 0 || !is_tiny(lists, weight) {
                    break;
                }
                self.saved_looks -= 1;
            }
            if let Some(other) = self.advance(lists).filter(|other| rank(other) < lowest) {
                (id, weight, lowest) = (other.id, other.weight, rank(&other));
            }
        }
        id
    }

    /// Sends the front entry to the back, and returns it.
    #[inline(always)]
    fn advance(&mut self, lists: &mut Lists) -> Option<Entry> {
        self.prefetch_distance = self.prefetch_distance.saturating_sub(1);
        let unreferenced = lists.rotate_if(Region::Probation, |usage| !usage.is_referenced());
        unreferenced.or_else(|| {
            let id = self.advance_past_referenced(lists)?;
            Some(lists.entry(id))
        })
    }

    #[inline(never)]
    fn advance_past_referenced(&mut self, lists: &mut Lists) -> Option<Id> {
        self.promote(lists);
        let mut in_order = [Region::Probation, Region::Protected].into_iter();
        Some(
            in_order
                .find_map(|list| lists.rotate_if(list, |_| true))?
                .id,
        )
    }

    /// Promotes a few referenced entries from the front of probation, and says whether it did.
    #[inline]
    pub(super) fn promote(&mut self, lists: &mut Lists) -> bool {
        let mut has_promoted = false;
        for _ in 0..SECOND_CHANCES {
            let front = lists.front(Region::Probation);
            let Some(id) = front.filter(|&id| lists.usage_mut(id).take_reference()) else {
                break;
            };
            lists.move_to_back(id, Region::Probation, Region::Protected);
            self.demote(lists);
            self.prefetch_distance = self.prefetch_distance.saturating_sub(1);
            has_promoted = true;
        }
        has_promoted
    }

    /// Moves a few entries from an overfull protected list to probation.
    #[inline(always)]
    pub(super) fn demote(&self, lists: &mut Lists) {
        #[inline(never)]
        fn demote_one(lists: &mut Lists) {
            give_second_chances(lists, Region::Protected, SECOND_CHANCES);
            if let Some(id) = lists.front(Region::Protected) {
                lists.move_to_back(id, Region::Protected, Region::Probation);
            }
            lists.prefetch_front(Region::Protected);
        }
        for _ in 0..DEMOTIONS {
            if lists.weight(Region::Protected) <= self.protected_budget {
                return;
            }
            demote_one(lists);
        }
    }
}

/// Sends up to `limit` referenced entries from the front of a list to its back, as CLOCK does.
#[inline(always)]
pub(super) fn give_second_chances(lists: &mut Lists, list: Region, limit: usize) {
    for _ in 0..limit {
        if lists.rotate_if(list, Usage::take_reference).is_none() {
            return;
        }
    }
}
