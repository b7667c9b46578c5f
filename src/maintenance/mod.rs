//! Maintenance: applying the buffered events to the policy, by whichever writer wins a try-lock.
//!
//! This file decides when it runs and who waits for it. A [`pass`] does the work under the lock,
//! and leaves [`chores`], which are all calls of users' code, for after the unlock.
//!
//! # The memory bound
//!
//! Weight beyond the capacity is in one of three places, and each has a share that the writers
//! divide among them: in the rings (1/64 of the capacity), in a pass (1/64), or retired (1/32).

mod chores;
mod lock;
mod pass;
mod upkeep;
#[cfg(feature = "_validate")]
mod validate;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use chores::Chores;
use lock::{DrainLock, Held, Request};
use pass::{Effort, Pass, State};

use crate::RemovalCause;
use crate::buffer::{HIT_RING, Hit, Lanes, Visit, WRITE_RING, Write};
use crate::clock::Clock;
use crate::node::{HEAVY, NO_ID, NodeKind, NodeRef};
use crate::policy::{Evictor, Id, Policy, Ranking};
use crate::reclaim::Period;
use crate::sync::{self, AtomicU8, AtomicU64, Backoff, Mutex, sized};
use crate::table::Table;

/// A writer asks for a drain at this many queued writes, and waits for one at a full ring.
const DRAIN_AT: usize = sized(WRITE_RING / 2, 3);
/// The most passes that one caller runs for the sake of others.
const ROUNDS: usize = sized(4, 2);
/// How often a write follows up on what the listener wrote, before leaving it to the next.
const FOLLOW_UPS: usize = 4;
/// How many removals `run_pending_tasks` follows up on. A listener that inserts on every eviction
/// would keep it going for ever.
const FOLLOW_UP_REMOVALS: usize = sized(1 << 16, 4);

pub(crate) type Listener = Box<dyn Fn(NodeRef<'_>, RemovalCause) + Send + Sync>;

/// The parts of the builder's settings that do not depend on the key and value types.
#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) capacity: Option<u64>,
    pub(crate) initial_entries: usize,
    pub(crate) policy: Policy,
    pub(crate) clock: Option<crate::ManualClock>,
    pub(crate) counts: bool,
    pub(crate) is_weighted: bool,
}

/// A cache without its types: the table, the buffers and the policy that maintenance keeps in step.
pub(crate) struct Engine {
    // Read by every operation, and seldom written.
    pub(crate) table: Table,
    pub(crate) lanes: Lanes,
    pub(crate) clock: Clock,
    pub(crate) counts: bool,
    /// A hit on a node with another stamp is recorded. It is never 0, which is a new node's stamp.
    generation: AtomicU8,
    /// Whether recording a hit stamps the node, so that it is recorded once per generation.
    stamps: bool,
    listener: Option<Listener>,
    is_weighted: bool,
    /// Whether removed entries may own memory, and so should not wait long for a batch to fill.
    sweeps_garbage: bool,
    /// The last grace period that a writer gave up waiting for.
    overdue_period: AtomicU64,
    /// The weight that may wait in the rings, and the threads that share it.
    allowance: AtomicU64,
    writers: AtomicU64,
    /// The time from which a write asks for a pass that frees what has expired or was removed.
    next_sweep: AtomicU64,

    // Written by every pass.
    lock: CachePadded<DrainLock>,
    /// Only the holder of `lock` takes this, so it is never contended.
    state: CachePadded<Mutex<State>>,
    totals: CachePadded<Totals>,
}

/// The policy's figures, as of the last pass.
struct Totals {
    entries: AtomicU64,
    weight: AtomicU64,
    capacity: Mutex<Option<u64>>,
}

fn allowance(capacity: Option<u64>) -> u64 {
    capacity.map_or(u64::MAX, |capacity| (capacity / 64).min(HEAVY - 1))
}

impl Engine {
    pub(crate) fn new(settings: Settings, kind: NodeKind, listener: Option<Listener>) -> Self {
        let (table, resizer) = Table::new(settings.initial_entries);
        let (lanes, drainer) = Lanes::new(kind);
        let policy = Evictor::new(settings.policy, settings.capacity);
        let monotonic = || Clock::Monotonic(std::time::Instant::now());
        Self {
            table,
            lanes,
            clock: settings.clock.map_or_else(monotonic, Clock::Manual),
            counts: settings.counts,
            generation: AtomicU8::new(pass::stamp(&policy)),
            stamps: policy.generation().is_some(),
            listener,
            is_weighted: settings.is_weighted,
            // A loom model must not depend on the real time.
            sweeps_garbage: kind.whole_size().is_none() && !cfg!(larder_loom),
            overdue_period: AtomicU64::new(0),
            allowance: AtomicU64::new(allowance(settings.capacity)),
            writers: AtomicU64::new(0),
            next_sweep: AtomicU64::new(0),
            lock: CachePadded::new(DrainLock::new()),
            state: CachePadded::new(Mutex::new(State::new(policy, drainer, resizer))),
            totals: CachePadded::new(Totals {
                entries: AtomicU64::new(0),
                weight: AtomicU64::new(0),
                capacity: Mutex::new(settings.capacity),
            }),
        }
    }

    pub(crate) fn entry_count(&self) -> u64 {
        self.totals.entries.load(Relaxed)
    }

    pub(crate) fn weighted_size(&self) -> u64 {
        self.totals.weight.load(Relaxed)
    }

    pub(crate) fn capacity(&self) -> Option<u64> {
        *sync::lock(&self.totals.capacity)
    }

    /// Whether the node's deadline has passed. This is not an access.
    #[inline]
    pub(crate) fn is_expired(&self, node: NodeRef<'_>) -> bool {
        node.times()
            .is_some_and(|times| !times.survives(self.clock.now(), 0))
    }

    /// Tells the policy of a hit, unless it has heard of one in this generation. This is wait-free.
    #[inline]
    pub(crate) fn record_hit(&self, visit: &Visit<'_>, node: NodeRef<'_>) {
        if !self.queue_hit(visit, node) {
            self.apply_own_hits();
        }
    }

    /// The first half of [`record_hit`](Self::record_hit). Tells whether the ring has room left.
    #[inline(always)]
    pub(crate) fn queue_hit(&self, visit: &Visit<'_>, node: NodeRef<'_>) -> bool {
        let generation = self.generation.load(Relaxed);
        if node.stamp() == generation {
            return true;
        }
        let queued = visit.push_hit(Hit {
            id: node.id().unwrap_or(NO_ID),
            hash: node.hash(),
        });
        match queued {
            Some(_) if self.stamps => node.set_stamp(generation),
            None if self.counts => visit.counters().dropped_reads.add(1),
            _ => {}
        }
        queued.is_some_and(|queued| queued < HIT_RING)
    }

    /// Empties the calling thread's ring of hits, if the lock is free.
    #[cold]
    pub(crate) fn apply_own_hits(&self) {
        let Some(visit) = self.lanes.revisit() else {
            return;
        };
        if let Some(_held) = self.lock.try_lock_to_read() {
            let State {
                drainer, policy, ..
            } = &mut *sync::lock(&self.state);
            visit.drain_hits(drainer, |hit| policy.hit(hit.id, hit.hash));
        }
    }

    /// Queues a write, and runs or waits for maintenance if that is due. `now` is the time, if
    /// the write set a deadline. The caller holds no guard of its own, because this may run users' code.
    pub(crate) fn record_write(&self, visit: &Visit<'_>, write: Write, now: Option<u64>) {
        self.record_write_inline(visit, write, now);
    }

    /// For `insert`, whose event so goes from registers to the ring.
    #[inline(always)]
    pub(crate) fn record_write_inline(&self, visit: &Visit<'_>, write: Write, now: Option<u64>) {
        let habits = visit.habits();
        if !habits.has_written.replace(true) {
            self.writers.fetch_add(1, Relaxed);
        }
        habits.reentered.set(true);
        let announce = write.cause.is_some() && self.listener.is_some();
        let leaves_garbage = write.cause.is_some() && self.sweeps_garbage;
        // A write leaves room for the next, unless users' code wrote in between.
        let queued = visit.push_write(write, || self.wait_for_room(visit));
        // A slow writer looks at the clock nearly every time, and a fast one seldom.
        let looks = leaves_garbage && queued.is_power_of_two();
        let now = now.or_else(|| looks.then(|| self.clock.now()));
        let sweep = now.is_some_and(|now| now >= self.next_sweep.load(Relaxed));
        if announce || sweep || queued >= DRAIN_AT || self.is_over_allowance(visit, 2) {
            self.schedule(visit, announce);
        }
    }

    /// Whether this thread's queued weight exceeds the given fraction of its share.
    #[inline]
    fn is_over_allowance(&self, visit: &Visit<'_>, fraction: u64) -> bool {
        let parts = self.writers.load(Relaxed) * fraction;
        visit.queued_weight().saturating_mul(parts) > self.allowance.load(Relaxed)
    }

    /// Runs maintenance or has the lock's holder do so. A refusal is accepted, since the next
    /// write asks again, unless the listener is to hear of this one.
    fn schedule(&self, visit: &Visit<'_>, announce: bool) {
        let requested_at = &visit.habits().requested_at;
        let drained = visit.drained_writes();
        let mut backoff = Backoff::default();
        while announce || requested_at.get() != Some(drained) {
            match self.lock.request() {
                Request::Granted(held) => return self.maintain(visit, held),
                // With nothing queued the head stays put, and would silence every later request.
                Request::Handed if drained == visit.pushed_writes() => {}
                Request::Handed => requested_at.set(Some(drained)),
                Request::Refused if announce => {
                    backoff.snooze();
                    continue;
                }
                Request::RefusedByReader if !backoff.is_overdue() && announce => {
                    backoff.snooze();
                    continue;
                }
                Request::Refused | Request::RefusedByReader => {}
            }
            break;
        }
        self.wait_for_room(visit);
    }

    /// Back-pressure.
    fn wait_for_room(&self, visit: &Visit<'_>) {
        let mut backoff = Backoff::default();
        while visit.is_write_ring_full() || self.is_over_allowance(visit, 1) {
            match self.lock.try_lock() {
                Some(held) => return self.maintain(visit, held),
                None => backoff.snooze(),
            }
        }
    }

    /// Back-pressure from garbage. A thread that is preempted inside a call keeps its guard for
    /// milliseconds, in which the others could retire many times the capacity. So they wait for
    /// it, but not for a guard that users' code holds, nor twice for one that is stuck. Tells
    /// whether the period is over.
    #[cold]
    fn wait_for_guards(&self, visit: &Visit<'_>, period: &Period) -> bool {
        if !period.has_elapsed(self.overdue_period.load(Relaxed), visit) {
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

    /// Routine maintenance, with a few follow-ups on what the listener writes and guards release.
    fn maintain(&self, visit: &Visit<'_>, held: Held<'_>) {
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
    fn with_state<R>(&self, access: impl FnOnce(&mut State) -> R) -> R {
        let held = self.wait_for_lock();
        let result = access(&mut sync::lock(&self.state));
        if let Some(held) = held.unlock_unless_requested(true) {
            self.maintain(&self.lanes.visit(), held);
        }
        result
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        // Earlier writes are judged by the capacity that they were made under.
        self.run_pending_tasks();
        self.with_state(|state| {
            state.policy.set_capacity(Some(capacity));
            self.allowance.store(allowance(Some(capacity)), Relaxed);
            *sync::lock(&self.totals.capacity) = Some(capacity);
        });
        self.run_pending_tasks();
    }

    /// The ids and hashes of the entries that the policy values most.
    pub(crate) fn hottest(&self, count: usize) -> Vec<(Id, u32)> {
        self.run_pending_tasks();
        let mut ranking = Ranking::new(count);
        loop {
            if let Some(ranked) = self.with_state(|state| state.policy.rank(&mut ranking)) {
                return ranked;
            }
        }
    }
}
