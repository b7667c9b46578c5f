//! Taking the policy's victims out of the table, and retiring every entry that leaves.

use std::mem;

use super::pass::{Pass, STEPS};
use crate::RemovalCause;
use crate::node::Unlinked;
use crate::policy::{Evicted, Id};
use crate::table::Found;

impl Pass<'_> {
    /// Prepares the entries that the policy has just dropped for `unlink_evicted`.
    #[inline]
    pub(super) fn note_evicted(&mut self, known: usize) {
        for evicted in &self.state.evicted[known..] {
            self.engine.table.prefetch_bucket(self.guard, evicted.hash);
            if !self.state.wheel.is_empty() {
                self.state.wheel.cancel(evicted.id);
            }
        }
    }

    /// Unlinks in a batch, so that the cache misses of many victims overlap.
    pub(super) fn unlink_evicted(&mut self) {
        if self.state.evicted.is_empty() {
            return;
        }
        self.has_evicted = true;
        let table = &self.engine.table;
        let mut batch = mem::take(&mut self.state.evicted);
        for evicted in &batch {
            table.prefetch_node(self.guard, evicted.hash);
        }
        for &Evicted { id, hash, rejected } in &batch {
            // If a writer got there first, its event frees the id or passes it on.
            while let Some(found) = table.find_id(self.guard, hash, id) {
                let times = found.node().times();
                let cause = match times.is_some_and(|times| !times.survives(self.now(), 0)) {
                    true => RemovalCause::Expired,
                    false if rejected => RemovalCause::Rejected,
                    false => RemovalCause::Size,
                };
                if let Some(node) = found.evict() {
                    self.forget(id, found, node, cause);
                    break;
                }
            }
        }
        batch.clear();
        self.state.evicted = batch;
    }

    /// Clears up after an entry that this pass has unlinked.
    #[inline(always)]
    pub(super) fn forget(&mut self, id: Id, slot: Found<'_>, node: Unlinked, cause: RemovalCause) {
        let weight = node.node().weight();
        self.state.policy.release(id);
        if slot.is_bucket_empty() {
            self.prune(node.node().hash());
        }
        self.discard(node, weight, cause);
    }

    #[inline(never)]
    pub(super) fn prune(&mut self, hash: u32) {
        while let Some(rubble) = self
            .engine
            .table
            .prune(&mut self.state.resizer, self.guard, hash)
        {
            self.state.limbo.retire_rubble(rubble);
        }
    }

    /// Every entry that leaves the cache comes through here, once.
    #[inline]
    pub(super) fn discard(&mut self, node: Unlinked, weight: u64, cause: RemovalCause) {
        if self.engine.counts {
            self.visit.counters().removals[cause as usize].add(1);
        }
        if self.engine.listener.is_some() {
            self.state.notices.push((node, cause));
        } else {
            self.state.limbo.retire(node, weight);
        }
    }

    /// Evicts towards a capacity that was lowered, and tells whether more must go.
    pub(super) fn trim(&mut self) -> bool {
        let more = self.state.policy.trim(STEPS, &mut self.state.evicted);
        self.note_evicted(0);
        self.unlink_evicted();
        more
    }
}
