//! Keeping memory in proportion to the entries, a bounded step per pass.

use super::pass::{Effort, Pass};
use crate::policy::Id;
use crate::sync::sized;

impl Pass<'_> {
    /// Tells whether more remains to be done.
    pub(super) fn keep_up(&mut self, effort: Effort) -> bool {
        let steps = if effort == Effort::Thorough {
            64
        } else {
            sized(4, 1)
        };
        self.resize_table(steps) | self.state.policy.tidy() | self.compact_slab(16 * steps)
    }

    fn resize_table(&mut self, runs: usize) -> bool {
        let (table, state) = (&self.engine.table, &mut *self.state);
        (0..runs).all(|_| {
            if let Some(outgrown) = state.resizer.take_outgrown(table) {
                state.limbo.retire_rubble(outgrown);
            }
            state.resizer.steer(state.policy.len());
            table.help_resize(self.guard)
        })
    }

    /// Renumbers entries that keep a nearly empty page of the policy's slab alive.
    fn compact_slab(&mut self, limit: usize) -> bool {
        let mut stragglers = Vec::new();
        self.state.policy.stragglers(limit, &mut stragglers);
        let moved = stragglers
            .into_iter()
            .filter(|&(id, hash)| self.renumber(id, hash));
        moved.count() > 0
    }

    fn renumber(&mut self, from: Id, hash: u32) -> bool {
        // The mark comes first. An overwrite that has copied the old id then fails its CAS, and
        // later ones take the id by a swap, which races fairly with ours.
        let found = self.engine.table.find_id(self.guard, hash, from);
        let Some(found) = found.filter(|found| found.mark()) else {
            return false;
        };
        let commit = |to: Id| found.node().renumber(from, to);
        let Some(to) = self.state.policy.relocate(from, commit) else {
            return false;
        };
        self.state.wheel.relocate(from, to);
        true
    }
}
