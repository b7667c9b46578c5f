//! The main region, and which of its entries is the next victim.
//!
//! It is a segmented LRU that moves lazily. An entry that was hit on probation is promoted when it
//! reaches the front, and the protected queue hands its unused entries back.

use super::round::Round;
use super::{PROBATION, PROTECTED};
use crate::policy::entries::{Entries, Seen, look_up};
use crate::policy::sketch::MAX_FREQUENCY;
use crate::policy::usage::{Region, Usage};

/// The next victim is the least valuable of this many entries, or fewer if all are alike.
const LOOKAHEAD: usize = 4;
const USUAL_LOOKAHEAD: usize = 2;
/// Light entries come in runs, so the search goes on up to this many while the best is tiny.
const LONG_LOOKAHEAD: usize = 128;
/// Each search earns this many further looks, which can be saved up to a limit. A cache in which
/// nearly all entries are tiny so stays fast.
const LOOKS_EARNED: u32 = 2;
pub(super) const MOST_LOOKS_SAVED: u32 = 1 << 20;
/// An entry is tiny if the mean weight is this many times its own.
const TINY: f32 = 4.0;
/// The most referenced entries that are passed over in the search for one that is not.
const SECOND_CHANCES: usize = 4;
/// The most entries that are demoted at a time.
const DEMOTIONS: usize = 2;
/// How far a round may overrun its steps on stale tickets, to finish a contest.
const OVERRUN: isize = 4096;

impl<E: Entries> Round<'_, E> {
    /// An entry's count as far as the sketch could match it.
    #[inline(always)]
    pub(super) fn frequency(&self, usage: Usage) -> u8 {
        usage.count_up_to(MAX_FREQUENCY, self.epoch)
    }

    /// Picks a victim. The other entries that it looks at go to the back of probation.
    #[inline(always)]
    pub(super) fn next_victim(&mut self) -> Option<Seen<E::Handle>> {
        let first = self.advance()?;
        let is_usual = (self.policy.worth).is_usual(first.ticket.weight, first.usage);
        // Among entries that are alike, none is much weaker than one that was asked for once.
        Some(match is_usual {
            true if self.frequency(first.usage) <= 1 => first,
            true => self.weakest(first, USUAL_LOOKAHEAD),
            false => self.weakest(first, LOOKAHEAD),
        })
    }

    #[inline(always)]
    pub(super) fn density(&self, entry: &Seen<E::Handle>) -> f32 {
        let frequency = self.frequency(entry.usage);
        (self.policy.worth).density(frequency, entry.ticket.weight, entry.usage)
    }

    /// The least valuable of `best` and the entries that follow.
    #[inline(never)]
    fn weakest(&mut self, mut best: Seen<E::Handle>, lookahead: usize) -> Seen<E::Handle> {
        let mut lowest = self.density(&best);
        self.policy.saved_looks = MOST_LOOKS_SAVED.min(self.policy.saved_looks + LOOKS_EARNED);
        for looked in 1..LONG_LOOKAHEAD {
            if looked >= lookahead {
                let is_tiny = best.ticket.weight as f32 * TINY < self.policy.worth.mean_weight();
                if self.policy.saved_looks == 0 || !is_tiny {
                    break;
                }
                self.policy.saved_looks -= 1;
                self.steps -= 1;
            }
            // The protected queue gives a victim only if probation has none.
            let has_more = self.policy.queues[PROBATION].len() > 0;
            let Some(mut other) = has_more.then(|| self.advance()).flatten() else {
                break;
            };
            let density = self.density(&other);
            if density < lowest {
                lowest = density;
                std::mem::swap(&mut best, &mut other);
            }
            self.spare(other);
        }
        best
    }

    /// Sends an entry that was considered as a victim to the back of probation.
    #[inline(always)]
    pub(super) fn spare(&mut self, entry: Seen<E::Handle>) {
        if let Some(usage) = self.policy.worth.faded(entry.usage) {
            self.entries.set_usage(entry.handle, usage);
        }
        self.policy.queues[PROBATION].push_back(entry.ticket);
    }

    /// Takes the next entry from probation, after promoting a few that were hit.
    #[inline(always)]
    fn advance(&mut self) -> Option<Seen<E::Handle>> {
        for _ in 0..SECOND_CHANCES {
            match self.pop_live(PROBATION) {
                Some(entry) if entry.usage.is_referenced() => self.promote(entry),
                Some(entry) => return Some(entry),
                None => break,
            }
        }
        self.any_victim()
    }

    #[cold]
    fn any_victim(&mut self) -> Option<Seen<E::Handle>> {
        if self.policy.queues[PROBATION].len() == 0 {
            self.demote_one();
        }
        self.pop_live(PROBATION)
    }

    /// Takes the first entry of a queue, and drops the stale tickets before it.
    #[inline(always)]
    pub(super) fn pop_live(&mut self, queue: usize) -> Option<Seen<E::Handle>> {
        loop {
            let entries = &*self.entries;
            let ticket = self.policy.queues[queue].pop(|run| entries.prefetch(run))?;
            let entry = look_up(entries, ticket);
            if entry.is_some() {
                return entry;
            }
            self.steps -= 1;
            if self.steps < -OVERRUN {
                return None;
            }
        }
    }

    #[inline(never)]
    fn promote(&mut self, entry: Seen<E::Handle>) {
        self.requeue(entry, Region::Protected);
        self.demote();
    }

    /// Moves a few entries from an overfull protected queue to probation.
    #[inline(always)]
    pub(super) fn demote(&mut self) {
        for _ in 0..DEMOTIONS {
            if self.policy.queues[PROTECTED].weight() <= self.policy.protected_budget {
                return;
            }
            self.demote_one();
        }
    }

    /// Referenced entries go round again, as in CLOCK.
    #[inline(never)]
    fn demote_one(&mut self) {
        for chance in 0..=SECOND_CHANCES {
            match self.pop_live(PROTECTED) {
                Some(entry) if entry.usage.is_referenced() && chance < SECOND_CHANCES => {
                    self.requeue(entry, Region::Protected);
                }
                Some(entry) => return self.requeue_demoted(entry),
                None => return,
            }
        }
    }

    /// It keeps its reference bit, if it had one.
    #[inline(always)]
    fn requeue_demoted(&mut self, entry: Seen<E::Handle>) {
        let usage = entry.usage.demoted();
        self.entries.set_usage(entry.handle, usage);
        self.policy.queues[PROBATION].push_back(entry.ticket);
    }
}
