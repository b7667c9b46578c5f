//! One round of eviction: what overflows the window enters the main region or is rejected.

use super::sizer::BATCH_SHARE;
use super::{Adaptive, PROBATION, PROTECTED, WINDOW};
use crate::cause::RemovalCause;
use crate::expiry::NEVER;
use crate::policy::entries::{Entries, Seen, look_up};
use crate::policy::sketch::MAX_FREQUENCY;
use crate::policy::ticket::Ticket;
use crate::policy::usage::{Epoch, Region, Usage};

/// The most entries in a row that go round the window again.
const WINDOW_CHANCES: usize = 4;
/// A victim that is worth this many times the window's best entry does not simply give way to it.
const FAR_MORE: f32 = 16.0;

pub(super) struct Round<'a, E> {
    pub(super) policy: &'a mut Adaptive,
    pub(super) entries: &'a mut E,
    pub(super) epoch: Epoch,
    /// How many more tickets the round may deal with. It finishes its last contest in any case.
    pub(super) steps: isize,
}

impl<'a, E: Entries> Round<'a, E> {
    #[inline]
    pub(super) fn new(policy: &'a mut Adaptive, entries: &'a mut E, steps: usize) -> Self {
        Self {
            epoch: policy.epoch(),
            policy,
            entries,
            steps: steps as isize,
        }
    }

    /// The weight by which the entries exceed the capacity.
    #[inline(always)]
    fn excess(&self) -> i128 {
        self.entries.weight() - self.policy.capacity
    }

    /// The weight by which the window exceeds its budget.
    #[inline(always)]
    fn overflow(&self) -> i128 {
        self.policy.queues[WINDOW].weight() - self.policy.window_budget
    }

    /// Tells whether the entries fit afterwards.
    #[inline]
    pub(super) fn run(mut self) -> bool {
        // After the window has shrunk, the moves that cost nobody's place are spread over rounds.
        let (mut free_moves, mut chances) = (self.steps / 2, WINDOW_CHANCES);
        while self.overflow() > 0 && self.steps > 0 && (free_moves > 0 || self.excess() > 0) {
            let (entries, history) = (&*self.entries, &self.policy.history);
            let prefetch = |run: &[Ticket]| {
                run.iter().for_each(|it| history.prefetch(it.name.hash()));
                entries.prefetch(run);
            };
            let Some(ticket) = self.policy.queues[WINDOW].pop(prefetch) else {
                break;
            };
            // What the main region would be over its budget with this entry.
            let in_main = self.entries.weight() - self.policy.queues[WINDOW].weight();
            let lacking = in_main - self.policy.main_budget;
            if lacking > 0 && self.excess() <= 0 {
                // It waits while the cache as a whole has room, so nothing is evicted needlessly.
                self.policy.queues[WINDOW].push_front(ticket);
                break;
            }
            self.steps -= 1;
            free_moves -= isize::from(lacking <= 0);
            let Some(candidate) = look_up(self.entries, ticket) else {
                continue;
            };
            if candidate.usage.is_referenced() && self.policy.has_window_chances && chances > 0 {
                chances -= 1;
                self.requeue(candidate, Region::Window);
                continue;
            }
            chances = WINDOW_CHANCES;
            self.settle(candidate, lacking);
        }
        // The window has grown, or an overwrite has added weight.
        while self.excess() > 0 && self.steps > 0 {
            self.demote();
            let victim = match self.excess() > self.overflow() {
                true => self.next_victim(),
                false => None,
            };
            match victim {
                Some(victim) if self.outranks_window(&victim) => self.defend(victim),
                Some(victim) => self.evict_uncontested(victim),
                None if self.steps > 0 && !self.trim() => return true,
                None => {}
            }
            self.steps -= 1;
        }
        self.excess() <= 0
    }

    /// Lets a candidate that has left the window into the main region, or rejects it.
    #[inline(always)]
    fn settle(&mut self, mut candidate: Seen<E::Handle>, lacking: i128) {
        let Ticket { name, weight, .. } = candidate.ticket;
        let count = self.policy.history.merge(name.hash(), candidate.usage);
        candidate.usage = candidate.usage.with_miss(false);
        self.observe_departure(&candidate);
        let is_huge = i128::from(weight) > self.policy.main_budget;
        let needed = if is_huge { self.excess() } else { lacking };
        let verdict = match needed {
            ..=0 => Some(Region::Probation),
            _ => self.contest(&candidate, count, needed.min(weight.into()) as u64),
        };
        let Some(region) = verdict else {
            return self.evict(&candidate, RemovalCause::Rejected);
        };
        let usage = candidate.usage.with_count(count, self.epoch);
        self.requeue(Seen { usage, ..candidate }, region);
        if is_huge {
            // The window gives way, without a contest that it could win.
            let share = 1.0 - weight as f32 / self.policy.capacity as f32;
            self.policy.sizer.limit_share(share);
            self.policy.set_budgets(weight);
            while self.excess() > 0 && self.overflow() > 0 && self.steps > 0 && self.trim() {
                self.steps -= 1;
            }
        }
    }

    /// Whether a victim is worth far more, for its weight, than the window's entries can be. The
    /// sizer cannot tell, since it counts on the main region to give up its heavy entries first.
    fn outranks_window(&self, victim: &Seen<E::Handle>) -> bool {
        let (window, worth) = (&self.policy.queues[WINDOW], &self.policy.worth);
        let usual_weight = || (window.weight() / window.len() as i128) as u64;
        let best = || worth.density(MAX_FREQUENCY, usual_weight(), Usage::default());
        // The window gets the room for a batch in any case.
        let batch = (self.policy.capacity as f32 * BATCH_SHARE) as i128;
        window.weight() - self.excess() > batch && self.density(victim) > FAR_MORE * best()
    }

    /// Spares a victim, and makes the window's first entry contest for its room instead.
    #[cold]
    fn defend(&mut self, victim: Seen<E::Handle>) {
        self.spare(victim);
        if let Some(candidate) = self.pop_live(WINDOW) {
            self.settle(candidate, self.excess());
        }
    }

    #[inline(always)]
    fn observe_departure(&mut self, entry: &Seen<E::Handle>) {
        let (Ticket { name, weight, .. }, policy) = (entry.ticket, &mut *self.policy);
        policy.worth.observe(entry.usage);
        let worth = || policy.worth.of_hit(weight as f32, entry.usage);
        policy.sizer.observe_departure(name.hash(), weight, worth);
    }

    /// Sends an entry to the back of a queue, and clears its reference bit.
    #[inline(always)]
    pub(super) fn requeue(&mut self, entry: Seen<E::Handle>, region: Region) {
        let usage: Usage = entry.usage.in_region(region);
        self.entries.set_usage(entry.handle, usage);
        self.policy.queues[region as usize].push_back(entry.ticket);
    }

    #[inline(always)]
    pub(super) fn evict(&mut self, entry: &Seen<E::Handle>, cause: RemovalCause) {
        let name = entry.ticket.name;
        self.policy.history.remember(name.hash(), entry.usage);
        self.entries.evict(name, entry.handle, cause);
        // If two entries shared the name, this ticket may be the timer of the one that is left.
        if entry.ticket.deadline != NEVER && self.entries.find(name).is_some() {
            self.policy.queues[PROBATION].push_back(entry.ticket);
        }
    }

    #[inline(never)]
    fn evict_uncontested(&mut self, victim: Seen<E::Handle>) {
        self.policy.victims_examined += 1;
        self.evict(&victim, RemovalCause::Size);
    }

    /// Deals with the first ticket of the main region if that is over its budget, and otherwise of
    /// the window. Tells whether there was any. Entries that were written together so leave
    /// together, where scattered survivors would each keep a block of memory.
    #[inline(never)]
    pub(super) fn trim(&mut self) -> bool {
        self.demote();
        let mut order = [WINDOW, PROBATION, PROTECTED];
        if self.excess() > self.overflow() {
            order.rotate_left(1);
        }
        let (entries, queues) = (&*self.entries, &mut self.policy.queues);
        let first = |at: usize| Some((at, queues[at].pop(|run| entries.prefetch(run))?));
        let Some((queue, ticket)) = order.into_iter().find_map(first) else {
            return false;
        };
        match look_up(self.entries, ticket) {
            Some(entry) if queue == PROBATION && entry.usage.is_referenced() => {
                self.requeue(entry, Region::Protected);
            }
            Some(entry) => {
                if queue == WINDOW {
                    self.observe_departure(&entry);
                }
                self.evict_uncontested(entry);
            }
            None => {}
        }
        true
    }
}
