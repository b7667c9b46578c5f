//! What the maintenance lock protects, and one pass under it: drain, expire, admit and evict.
//!
//! A pass's work is bounded by the size of the rings and by what the new entries displace.

#![allow(unsafe_code)]

use std::mem;

use super::garbage::Ripe;
use super::pace::{LARGEST_BATCH, Pace};
use super::tracker::{Context, Pass, Tracker};
use crate::buffer::{Drainer, Hit, LatestWrite, Local, Write};
use crate::map::Map;
use crate::node::{NO_ID, Unlinked};
use crate::policy::Evictor;
use crate::prefetch::prefetch_to_write;
use crate::stats::MaintenanceCounters;
use crate::sync::sized;
use crate::table::Resizer;

/// The most nodes that share a grace period. Beginning one costs microseconds.
const GARBAGE_BATCH: usize = sized(2048, 1);
/// Nodes that own nothing else are not worth a grace period below this many bytes, whatever
/// their weight.
const SLIGHT: usize = sized(32 << 10, 0);
/// A cache without a weigher has no byte budget to keep. However small it is, its writers wait for
/// a preempted thread only once this many entries do.
const TOLERATED_ENTRIES: u64 = 16_384;
/// The writes between two looks at the sizes of the table and the policy, while those are right.
const TIDY_INTERVAL: u64 = sized(32, 0) as u64;
/// How many writes ahead a pass fetches new nodes. Prefetched all at once, many do not arrive.
const PREFETCH_DISTANCE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effort {
    /// Garbage waits until there is enough for a batch.
    Routine,
    /// Frees all the garbage that it can.
    Sweep,
    /// Also gives memory back, and spares no entry.
    Thorough,
}

/// What a pass leaves for after the unlock.
#[derive(Default)]
pub(super) struct Report {
    pub(super) ripe: Ripe,
    /// Another pass would find more to do.
    pub(super) is_unfinished: bool,
    /// Garbage waits for a guard to be dropped.
    pub(super) has_garbage: bool,
    /// If that garbage is over its share of the memory bound, the period that it waits for.
    pub(super) backlog: Option<u64>,
    /// How many writes it applied.
    pub(super) writes: usize,
}

impl Report {
    /// Whether another pass may come before the unlock, and its report take this one's place.
    pub(super) fn can_wait(&self) -> bool {
        self.ripe.len() == 0 && self.backlog.is_none()
    }
}

/// The parts of a cache that a pass shares with other threads.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub(super) map: &'a Map,
    pub(super) pace: &'a Pace,
    pub(super) counters: &'a MaintenanceCounters,
    pub(super) local: Local<'a>,
}

pub(super) struct State {
    tracker: Tracker,
    events: Events,
    is_weighted: bool,
    /// The number of writes from which a routine pass tidies.
    next_tidy: u64,
}

impl State {
    pub(super) fn new(
        policy: Evictor,
        drainer: Drainer,
        resizer: Resizer,
        is_weighted: bool,
    ) -> Self {
        Self {
            tracker: Tracker::new(policy, resizer),
            events: Events {
                drainer,
                hits: Vec::new(),
                writes: Vec::new(),
                applied: 0,
                is_evicting: false,
            },
            is_weighted,
            next_tidy: 0,
        }
    }

    #[inline]
    pub(super) fn policy(&mut self) -> &mut Evictor {
        self.tracker.policy()
    }

    pub(super) fn apply_own_hits(&mut self, local: Local<'_>) {
        let policy = self.tracker.policy();
        local.drain_hits(&mut self.events.drainer, |hit| policy.hit(hit.id, hit.hash));
    }

    pub(super) fn run_pass(&mut self, around: Surroundings<'_>, mut effort: Effort) -> Report {
        let Surroundings {
            map,
            pace,
            counters,
            local,
        } = around;
        let is_thorough = effort == Effort::Thorough;
        let applied = self.events.applied;
        let examined = self.policy().victims_examined();
        let mut run = |latest: &LatestWrite| {
            let guard = &local.pin();
            let mut pass = self.tracker.begin(Context {
                map,
                local,
                guard,
                counters,
                latest,
            });
            self.events.apply(&mut pass, around, is_thorough);
            let has_timers_left = pass.expire_some();
            let mut is_untidy = pass.trim();
            if is_thorough || self.events.applied >= self.next_tidy {
                is_untidy |= pass.tidy(is_thorough);
                self.next_tidy = self.events.applied + if is_untidy { 0 } else { TIDY_INTERVAL };
                pace.fit_batch(pass.policy().len(), self.events.applied);
                map.stripes().note_entries(pass.policy().len());
            }
            // A pass that had no need of the time has no deadlines to look after.
            let now = pass
                .time()
                .or_else(|| (effort > Effort::Routine).then(|| map.clock().earliest()));
            if let Some(now) = now.filter(|&now| pace.is_sweep_due(now) && !has_timers_left) {
                pace.plan_sweep(now);
                effort = effort.max(Effort::Sweep);
            }
            has_timers_left || is_untidy
        };
        let is_unfinished = match is_thorough {
            true => run(&LatestWrite::default()),
            false => local.writer().with_latest(run),
        };
        counters
            .victims_examined
            .add(self.policy().victims_examined() - examined);
        let mut report = self.collect_garbage(around, effort);
        report.is_unfinished |= is_unfinished;
        report.writes = (self.events.applied - applied) as usize;
        report
    }

    fn collect_garbage(&mut self, around: Surroundings<'_>, effort: Effort) -> Report {
        let Surroundings {
            map, pace, local, ..
        } = around;
        let entries = self.policy().len() as usize;
        let garbage = self.tracker.garbage();
        // A tiny cache with little traffic keeps little garbage too.
        let scaled = |most: usize| (most * pace.batch() / LARGEST_BATCH).max(1);
        let (items, weight) = garbage.open();
        let is_slight = |size: usize| size.saturating_mul(items) < scaled(SLIGHT);
        let is_heavy = weight.saturating_mul(pace.writers()) > pace.garbage_allowance()
            && !map.nodes().whole_size().is_some_and(is_slight);
        let is_full = items >= scaled(GARBAGE_BATCH) || is_heavy;

        if let Some(arena) = map
            .nodes()
            .arena()
            .filter(|_| is_full || effort == Effort::Thorough)
        {
            let slack = if effort == Effort::Thorough {
                sized(128, 0)
            } else {
                2 * GARBAGE_BATCH
            };
            if arena.shrink_towards(entries + slack) && effort == Effort::Thorough {
                let magazines = map.stripes().retire_magazines();
                magazines.for_each(|magazine| garbage.retire_magazine(magazine));
            }
        }
        if is_full || effort > Effort::Routine {
            garbage.seal(map.stripes(), is_full);
        }
        // Inside the listener or a destructor, more of them would be a recursion without bound.
        if local.writer().is_in_callback() {
            local.writer().ask_for_follow_up();
            return Report::default();
        }
        // After a long-held guard, the backlog is spread over passes.
        let ripe = garbage.take_ripe(map.stripes(), 2 * GARBAGE_BATCH);
        let has_more = ripe.len() >= 2 * GARBAGE_BATCH && effort > Effort::Routine;
        let tolerated = if self.is_weighted {
            0
        } else {
            TOLERATED_ENTRIES
        };
        Report {
            ripe,
            is_unfinished: garbage.free_one_segment() || has_more,
            has_garbage: !garbage.is_empty(),
            backlog: garbage.period_if_over(pace.garbage_allowance().max(tolerated)),
            writes: 0,
        }
    }

    /// Destroys every node.
    ///
    /// # Safety
    /// No other thread can reach the map, which is this state's and is not used again. The listener
    /// has heard of everything.
    pub(super) unsafe fn destroy_all(&mut self, map: &Map) {
        let Events {
            drainer,
            hits,
            writes,
            ..
        } = &mut self.events;
        map.stripes().drain(drainer, hits, writes);
        let mut destroyer = map.nodes().destroyer();
        // SAFETY: no thread holds a node, and each has one owner once every insertion is adopted.
        unsafe {
            let mut destroy = |node: Unlinked| destroyer.destroy(node);
            self.tracker.garbage().take_all().destroy(map.nodes());
            for write in writes.drain(..) {
                let overtaken = write.added.and_then(|node| node.adopt(0).err());
                let nodes = [write.removed, overtaken.map(|(node, _)| node)];
                nodes.into_iter().flatten().for_each(&mut destroy);
            }
            self.tracker.resizer().take_nodes(destroy);
        }
    }

    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    #[cfg(feature = "_validate")]
    pub(super) fn validate(&mut self, map: &Map, local: Local<'_>) -> Result<(), String> {
        let mut queued = 0;
        map.stripes()
            .edit_writes(&mut self.events.drainer, |_| queued += 1);
        if queued > 0 {
            return Err("writes are queued".to_owned());
        }
        let (guard, mut words) = (local.pin(), Vec::new());
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            map.table().validate_chain(&guard, hash)?;
            cursor = map.table().scan(&guard, hash, &mut words);
        }
        self.tracker.validate(&words)
    }
}

/// The events of one pass, and the order in which they are applied.
struct Events {
    drainer: Drainer,
    // Empty between passes.
    hits: Vec<Hit>,
    writes: Vec<Write>,
    /// How many writes there have been.
    applied: u64,
    /// Whether the last pass that added entries had to evict for them.
    is_evicting: bool,
}

impl Events {
    fn apply(&mut self, pass: &mut Pass<'_>, around: Surroundings<'_>, is_thorough: bool) {
        let Self {
            drainer,
            hits,
            writes,
            ..
        } = self;
        around.map.stripes().drain(drainer, hits, writes);
        let has_added = writes.iter().any(|write| write.added.is_some());
        writes
            .iter()
            .take(PREFETCH_DISTANCE)
            .for_each(prefetch_added);
        hits.iter().for_each(|hit| pass.policy().prefetch(hit.id));
        if is_thorough && !writes.is_empty() {
            // The caller expects no live entry to be evicted while an expired one is held.
            pass.lift_timer_limit();
        }

        let mut is_settled = self.is_evicting || around.pace.writers() < 2;
        let mut unapplied = hits.as_slice();
        for position in 0..writes.len() {
            if let Some(later) = writes.get(position + PREFETCH_DISTANCE) {
                prefetch_added(later);
            }
            let write = &writes[position];
            if write.hits_before != 0 {
                let before;
                (before, unapplied) =
                    unapplied.split_at(unapplied.len().min(write.hits_before.into()));
                pass.apply_hits(before);
            }
            let needs_room = || write.added.is_some() && write.id == NO_ID;
            if !is_settled && needs_room() && !pass.policy().has_room_for(write.weight) {
                release_ahead(pass, around.map, drainer, &mut writes[position..]);
                is_settled = true;
            }
            pass.apply_write(&mut writes[position]);
        }
        pass.apply_hits(unapplied);
        pass.unlink_evicted();
        if has_added {
            self.is_evicting = pass.has_evicted();
        }
        self.applied += writes.len() as u64;
        hits.clear();
        writes.clear();
        // A burst from many threads does not leave its room behind.
        hits.shrink_to(8 * around.pace.batch());
        writes.shrink_to(4 * around.pace.batch());
    }
}

#[inline(always)]
fn prefetch_added(write: &Write) {
    if let Some(added) = &write.added {
        prefetch_to_write(added.node().pointer().as_ptr());
    }
}

/// Gives up the ids of all queued removals now. Stripes are drained in no particular order, so an
/// insertion can overtake the removal that made room for it. A cache that is not evicting anyway
/// must not evict for that.
#[cold]
fn release_ahead(pass: &mut Pass<'_>, map: &Map, drainer: &mut Drainer, drained: &mut [Write]) {
    pass.unlink_evicted();
    let mut ids = Vec::new();
    let mut take = |write: &mut Write| ids.push(mem::replace(&mut write.id, NO_ID));
    drained.iter_mut().for_each(&mut take);
    map.stripes().edit_writes(drainer, take);
    for id in ids.into_iter().filter(|&id| id != NO_ID) {
        pass.release(id);
    }
}
