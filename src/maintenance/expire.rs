//! Removing the entries whose timers are due.

use std::sync::atomic::Ordering::Relaxed;

use super::pass::{Pass, STEPS};
use crate::RemovalCause;
use crate::node::NEVER;
use crate::policy::Id;

/// Writes ask for a sweep this often, in nanoseconds.
const SWEEP_INTERVAL: u64 = 250_000_000;

impl Pass<'_> {
    /// Takes a bounded number of expired entries out, and tells whether there may be more.
    pub(super) fn expire_some(&mut self) -> bool {
        (0..STEPS).all(|_| self.expire_next()) || self.timer_moves == 0
    }

    /// Deals with one timer that is due, if there is one.
    pub(super) fn expire_next(&mut self) -> bool {
        if self.state.wheel.is_empty() || self.timer_moves == 0 {
            return false;
        }
        let now = self.now();
        let Some(id) = self.state.wheel.poll(now, &mut self.timer_moves) else {
            return false;
        };
        if !self.expire(id) {
            self.timer_moves = self.timer_moves.saturating_sub(1);
        }
        true
    }

    /// Removes an entry that has no timer if it has expired, and tells whether it did. Reads and
    /// overwrites extend a deadline without telling the wheel, so it may need a new timer instead.
    pub(super) fn expire(&mut self, id: Id) -> bool {
        let (hash, now) = (self.state.policy.hash(id), self.now());
        while let Some(found) = self.engine.table.find_id(self.guard, hash, id) {
            let node = found.node();
            if node.times().is_none_or(|times| times.survives(now, 0)) {
                if node.deadline() != NEVER {
                    self.state.wheel.schedule(id, node.deadline());
                }
                break;
            }
            if let Some(node) = found.evict() {
                self.forget(id, found, node, RemovalCause::Expired);
                return true;
            }
        }
        false
    }

    /// Sets the time of the next sweep, and tells whether this pass is one.
    pub(super) fn plan_sweep(&mut self, has_timers_left: bool) -> bool {
        let next_sweep = &self.engine.next_sweep;
        if self.engine.sweeps_garbage {
            self.now();
        }
        // A pass that had no need of the time has no deadlines to look after.
        let Some(now) = self.now else {
            return false;
        };
        let is_sweep = now >= next_sweep.load(Relaxed) && !has_timers_left;
        if is_sweep {
            next_sweep.store(now.saturating_add(SWEEP_INTERVAL), Relaxed);
        }
        is_sweep
    }
}
