//! What follows the unlock, or the last handle: calling the listener, and destroying nodes.

#![allow(unsafe_code)]

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::state::State;
use crate::RemovalCause;
use crate::buffer::Visit;
use crate::node::{NodeRef, Unlinked};
use crate::reclaim::{Batch, Notices, Period};
use crate::sync::{self, contain, sized};

/// The nodes that share a grace period. Beginning one costs microseconds.
const BATCH: usize = sized(2048, 1);
/// Nodes that own nothing else are not worth a grace period below this many bytes, whatever
/// their weight.
const SLIGHT: usize = sized(32 << 10, 0);
/// A cache without a weigher has no byte budget to keep. However small it is, its writers wait for
/// a preempted thread only once this many entries do.
const TOLERATED_ENTRIES: u64 = 16_384;
/// After a long-held guard, the backlog is spread over passes, this many nodes or a batch more.
const MOST_DESTROYED: usize = 2 * BATCH;

#[derive(Default)]
pub(super) struct Chores {
    notices: Vec<Notices>,
    ripe: Vec<Batch>,
    /// Another pass would find more to do.
    pub(super) is_unfinished: bool,
    /// Garbage waits for a guard to be dropped.
    pub(super) awaits_guards: bool,
    /// If that garbage is over its share of the memory bound, the period that it waits for.
    pub(super) backlog: Option<Period>,
}

impl Chores {
    /// Ends a pass: retires its garbage, and takes on whatever is ready for users' code.
    pub(super) fn gather(
        &mut self,
        engine: &Engine,
        state: &mut State,
        visit: &Visit<'_>,
        flush: bool,
    ) {
        if !state.notices.is_empty() {
            let notices = state.limbo.retire_notices(mem::take(&mut state.notices));
            state.untold.push(notices);
        }
        let share = engine.allowance.load(Relaxed).saturating_mul(2);
        let writers = engine.writers.load(Relaxed).max(1);
        let limit = share / writers;
        let is_slight = |size: usize| size.saturating_mul(state.limbo.open_items()) < SLIGHT;
        let is_slight = engine.lanes.kind().whole_size().is_some_and(is_slight);
        let is_due = state
            .limbo
            .is_due(BATCH, if is_slight { u64::MAX } else { limit });
        if flush || is_due {
            state.limbo.seal(visit, is_due);
        }
        // Inside the listener or a destructor, more of them would be a recursion without bound.
        if visit.habits().in_chores.get() {
            visit.habits().reentered.set(true);
            return;
        }
        self.notices.append(&mut state.untold);

        // One batch can wait for a writer who has more use for its memory.
        let can_wait = !flush && writers > 1 && visit.is_pool_half_full();
        let can_wait = can_wait && state.limbo.is_one_batch_within(share / 2);
        let mut taken = 0;
        while taken < MOST_DESTROYED && !can_wait {
            let Some(mut batch) = state.limbo.take_ripe(visit) else {
                break;
            };
            taken += batch.items();
            let rubble = mem::take(&mut batch.rubble);
            state
                .ruins
                .extend(rubble.into_iter().filter(|rubble| rubble.is_large()));
            self.ripe.push(batch);
        }
        if state.ruins.last_mut().is_some_and(|ruin| !ruin.erode()) {
            state.ruins.pop();
        }
        if flush {
            state.limbo.shrink();
        }
        self.is_unfinished |= !state.ruins.is_empty() || taken >= MOST_DESTROYED && flush;
        self.awaits_guards = !state.limbo.is_empty();
        let tolerated = if engine.is_weighted {
            share
        } else {
            share.max(TOLERATED_ENTRIES)
        };
        let is_backlogged = state.limbo.sealed_weight() > u128::from(tolerated);
        self.backlog = is_backlogged.then(|| state.limbo.latest_period());
    }

    pub(super) fn removals(&self) -> usize {
        let told = self.notices.iter().map(|notices| notices.entries().len());
        told.chain(self.ripe.iter().map(Batch::items)).sum()
    }

    /// Runs users' code, and tells whether it wrote to the cache.
    pub(super) fn run(self, engine: &Engine, visit: &Visit<'_>) -> bool {
        if self.notices.is_empty() && self.ripe.is_empty() {
            return false;
        }
        let habits = visit.habits();
        habits.in_chores.set(true);
        habits.reentered.set(false);
        // SAFETY: batches and notices hand a node over only after its grace period.
        self.finish(
            engine,
            #[inline(always)]
            |node| unsafe { visit.destroy(node) },
        );
        habits.in_chores.set(false);
        habits.reentered.get()
    }

    fn finish(self, engine: &Engine, mut destroy: impl FnMut(Unlinked)) {
        for notices in self.notices {
            notices
                .entries()
                .for_each(|(node, cause)| engine.tell(node, cause));
            notices.finish(&mut destroy);
        }
        for batch in self.ripe {
            batch.finish(&mut destroy);
        }
    }
}

impl Engine {
    fn tell(&self, node: NodeRef<'_>, cause: RemovalCause) {
        if let Some(listener) = &self.listener {
            contain(|| listener(node, cause));
        }
    }
}

/// The listener still hears of entries that had left, but not of those that the cache holds.
impl Drop for Engine {
    fn drop(&mut self) {
        let state = &mut *sync::lock(&self.state);
        // SAFETY: no other thread can reach the cache, so none holds a node.
        let destroy = |node: Unlinked| unsafe { self.lanes.kind().destroy(node) };
        let chores = Chores {
            notices: mem::take(&mut state.untold),
            ripe: state.limbo.take_all().collect(),
            ..Chores::default()
        };
        chores.finish(self, destroy);

        self.lanes
            .drain(&mut state.drainer, &mut state.hits, &mut state.writes);
        for write in state.writes.drain(..) {
            let removed = write.removed.map(|node| (node, write.cause));
            let overtaken = write.added.and_then(|birth| birth.adopt(0).err());
            for (node, cause) in removed
                .into_iter()
                .chain(overtaken.map(|(node, cause)| (node, Some(cause))))
            {
                if let Some(cause) = cause {
                    self.tell(node.node(), cause);
                }
                destroy(node);
            }
        }
        // SAFETY: every birth is adopted above, and the table goes with us.
        unsafe { state.resizer.take_nodes(destroy) };
    }
}
