//! Running passes and their chores, for a writer or for `run_pending_tasks`.

use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::chores::Chores;
use super::lock::{Held, Request};
use super::pass::{Effort, Pass};
use super::state::State;
use crate::buffer::Visit;
use crate::reclaim::Period;
use crate::sync::{self, Backoff, sized};

/// The most passes that one caller runs for the sake of others.
const ROUNDS: usize = sized(4, 2);
/// How often a write follows up on what the listener wrote, before leaving it to the next.
const FOLLOW_UPS: usize = 4;
/// How many removals `run_pending_tasks` follows up on. A listener that inserts on every eviction
/// would keep it going for ever.
const FOLLOW_UP_REMOVALS: usize = sized(1 << 16, 4);

impl Engine {
    /// Routine maintenance, with a few follow-ups on what the listener writes and guards release.
    pub(super) fn maintain(&self, visit: &Visit<'_>, held: Held<'_>) {
        let mut chores = self.run_passes(visit, held, Effort::Routine);
        for _ in 0..FOLLOW_UPS {
            let backlog = chores.backlog.take();
            let reentered = chores.run(self, visit);
            let is_ripe = backlog.is_some_and(|period| self.wait_for_guards(visit, &period));
            match (reentered || is_ripe).then(|| self.lock.request()) {
                Some(Request::Granted(held)) => {
                    chores = self.run_passes(visit, held, Effort::Routine);
                }
                _ => return,
            }
        }
        chores.run(self, visit);
    }

    /// Back-pressure from garbage. A thread that is preempted inside a call keeps its guard for
    /// milliseconds, in which the others could retire many times the capacity. So they wait for
    /// it, but not for their own guard or one that users' code holds, nor twice for one that is
    /// stuck. Tells whether the period is over.
    #[cold]
    fn wait_for_guards(&self, visit: &Visit<'_>, period: &Period) -> bool {
        let overdue = self.overdue_period.load(Relaxed);
        if visit.is_guarded() || !period.has_elapsed(overdue, visit) {
            return false;
        }
        let mut backoff = Backoff::default();
        while !period.has_elapsed(period.number, visit) {
            if self.lanes.is_any_guard_lent() {
                return false;
            }
            if backoff.is_exhausted() {
                self.overdue_period.fetch_max(period.number, Relaxed);
                return false;
            }
            backoff.snooze();
        }
        true
    }

    /// Runs a pass, and a few more if others ask for them, and unlocks.
    fn run_passes(&self, visit: &Visit<'_>, held: Held<'_>, effort: Effort) -> Chores {
        let mut chores = Chores::default();
        let mut held = Some(held);
        let mut round = 1;
        while let Some(holding) = held {
            Pass::run(
                self,
                &mut sync::lock(&self.state),
                visit,
                effort,
                &mut chores,
            );
            round += 1;
            held = holding.unlock_unless_requested(round >= ROUNDS || chores.removals() > 0);
        }
        visit.habits().requested_at.set(None);
        chores
    }

    fn wait_for_lock(&self) -> Held<'_> {
        let mut backoff = Backoff::default();
        loop {
            match self.lock.try_lock() {
                Some(held) => return held,
                None => backoff.snooze(),
            }
        }
    }

    /// Does all that is pending, in bounded passes between which the lock is free.
    pub(crate) fn run_pending_tasks(&self) {
        if self.lanes.is_unused() {
            return;
        }
        let visit = &self.lanes.visit();
        let mut follow_ups = FOLLOW_UP_REMOVALS;
        let mut patience = sized(3, 1);
        loop {
            let chores = self.run_passes(visit, self.wait_for_lock(), Effort::Thorough);
            let (is_unfinished, awaits_guards) = (chores.is_unfinished, chores.awaits_guards);
            let removals = chores.removals();
            if chores.run(self, visit) && follow_ups > 0 {
                follow_ups = follow_ups.saturating_sub(removals.max(1));
            } else if is_unfinished {
                continue;
            } else if awaits_guards && patience > 0 {
                patience -= 1;
                sync::yield_now();
            } else {
                return visit.trim_pool();
            }
        }
    }

    /// Changes or inspects the state under the lock, and then serves any requests.
    pub(super) fn with_state<R>(&self, access: impl FnOnce(&mut State) -> R) -> R {
        let held = self.wait_for_lock();
        let result = access(&mut sync::lock(&self.state));
        if let Some(held) = held.unlock_unless_requested(true) {
            self.maintain(&self.lanes.visit(), held);
        }
        result
    }
}
