//! A cache without its types: the map, and the maintenance that follows it.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::callbacks::{self, Callbacks};
use super::lock::TryLock;
use super::pace::{Demand, Pace};
use super::state::{Effort, Report, State, Surroundings};
use crate::buffer::{Hit, Local, Stripes, Write};
use crate::clock::{Clock, ManualClock};
use crate::id::Id;
use crate::latch::Waiter;
use crate::map::{Listener, Map, Notifier, Totals};
use crate::node::{HEAVY, NO_ID, NodeAllocator, NodeRef};
use crate::policy::{Evictor, Policy, Ranking};
use crate::stats::{MaintenanceCounters, Stats};
use crate::sync::{self, AtomicBool, AtomicU8, AtomicU64, Backoff, sized, unlikely};
use crate::table::Table;

/// How many more passes a write or a read runs, for what callbacks wrote or guards released.
const FOLLOW_UPS: usize = 4;
/// The work after which a thread unlocks though others have more, in writes. A pass counts as eight.
const MOST_SERVED: usize = sized(512, 16);
/// How many removals `run_pending_tasks` follows up on. A listener that inserts on every eviction
/// would keep it going for ever.
const FOLLOW_UP_REMOVALS: usize = sized(1 << 16, 4);

/// The entries that a snapshot or a restore deals with under one hold of the lock.
const STEP: usize = 1024;

/// The parts of the builder's settings that do not depend on the key and value types.
#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) capacity: Option<u64>,
    pub(crate) initial_entries: usize,
    pub(crate) policy: Policy,
    pub(crate) clock: Option<ManualClock>,
    pub(crate) records_stats: bool,
    pub(crate) maintains_on_reads: bool,
    pub(crate) is_weighted: bool,
}

pub(crate) struct Engine {
    // Read by every operation, and seldom written.
    map: Map,
    /// A hit on a node with another stamp is recorded. It is never 0, which is a new node's stamp.
    generation: AtomicU8,
    /// Whether recording a hit stamps the node, so that it is recorded once per generation.
    stamps: bool,
    records_stats: bool,
    counts_bytes: bool,
    maintains_on_reads: bool,
    is_weighted: bool,
    /// Whether a removed entry may own something, and so should not wait for a batch to fill.
    drops_promptly: bool,
    is_bounded: AtomicBool,
    pace: CachePadded<Pace>,

    // Written by maintenance.
    state: TryLock<State>,
    published: CachePadded<Published>,
}

struct Published {
    counters: MaintenanceCounters,
    /// The policy's exact total, for weights that a node cannot hold.
    weight: AtomicU64,
    /// The last grace period that a writer gave up waiting for.
    overdue_period: AtomicU64,
}

/// The policy's generation as a node's stamp.
fn stamp(policy: &Evictor) -> u8 {
    (policy.generation().unwrap_or(0) % 255) as u8 + 1
}

impl Engine {
    pub(crate) fn new(
        settings: Settings,
        nodes: NodeAllocator,
        listener: Option<Listener>,
    ) -> Self {
        let (table, resizer) = Table::new(settings.initial_entries);
        let (stripes, drainer) = Stripes::new();
        let policy = Evictor::new(settings.policy, settings.capacity);
        let (clock, notifier) = (Clock::new(settings.clock), listener.map(Notifier::new));
        Self {
            // That would double the work of the loom models that are about something else.
            drops_promptly: nodes.whole_size().is_none()
                && (clock.is_manual() || !cfg!(larder_loom)),
            map: Map::new(table, stripes, nodes, clock, notifier, settings.capacity),
            generation: AtomicU8::new(stamp(&policy)),
            stamps: policy.generation().is_some(),
            records_stats: settings.records_stats,
            counts_bytes: settings.records_stats && settings.is_weighted,
            maintains_on_reads: settings.maintains_on_reads,
            is_weighted: settings.is_weighted,
            is_bounded: AtomicBool::new(settings.capacity.is_some()),
            pace: CachePadded::new(Pace::new(settings.capacity)),
            state: TryLock::new(State::new(policy, drainer, resizer, settings.is_weighted)),
            published: CachePadded::new(Published {
                counters: MaintenanceCounters::default(),
                weight: AtomicU64::new(0),
                overdue_period: AtomicU64::new(0),
            }),
        }
    }

    #[inline(always)]
    pub(crate) fn map(&self) -> &Map {
        &self.map
    }

    #[inline(always)]
    pub(crate) fn records_stats(&self) -> bool {
        self.records_stats
    }

    pub(crate) fn stats(&self) -> Stats {
        if !self.records_stats {
            return Stats::default();
        }
        let mut stats = Stats::sum(&self.published.counters, self.map.stripes().counters());
        if !self.is_weighted {
            stats.bytes_hit = stats.hits;
        }
        stats
    }

    /// The number of entries and their weight, less what is about to be evicted.
    pub(crate) fn totals(&self) -> (u64, u64) {
        let mut totals = Totals::of(self.map.stripes());
        let exact = self.published.weight.load(Relaxed);
        if exact >= HEAVY {
            totals.weight = exact;
        }
        let totals = totals.within(self.map.max_weight());
        (totals.weightless + totals.weighted, totals.weight)
    }

    pub(crate) fn capacity(&self) -> Option<u64> {
        self.is_bounded.load(Relaxed).then(|| self.map.max_weight())
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        // Earlier writes are judged by the capacity that they were made under.
        self.run_pending_tasks();
        self.with_state(|state| {
            state.policy().set_capacity(Some(capacity));
            self.pace.set_capacity(capacity);
            self.map.set_max_weight(capacity);
            self.is_bounded.store(true, Relaxed);
        });
        self.run_pending_tasks();
    }

    /// The ids and hashes of the entries that the policy values most.
    pub(crate) fn hottest(&self, count: usize) -> Vec<(Id, u32)> {
        self.run_pending_tasks();
        let mut ranking = Ranking::new(count);
        loop {
            if let Some(ranked) = self.with_state(|state| state.policy().rank(&mut ranking)) {
                return ranked;
            }
        }
    }

    /// How often the policy thinks these entries are asked for.
    pub(crate) fn frequencies(&self, entries: &[(Id, u32)]) -> Vec<u8> {
        let mut frequencies = Vec::with_capacity(entries.len());
        for step in entries.chunks(STEP) {
            self.with_state(|state| {
                frequencies.extend(step.iter().map(|&(id, _)| state.policy().frequency(id)));
            });
        }
        frequencies
    }

    /// Gives the entries with these hashes these frequencies. The hottest comes first.
    pub(crate) fn raise_frequencies(&self, entries: &[(u32, u8)]) {
        self.run_pending_tasks();
        let local = self.map.stripes().local();
        for step in entries.chunks(STEP) {
            self.with_state(|state| {
                let guard = local.pin();
                for &(hash, frequency) in step {
                    if let Some(id) = self.map.id_of(&guard, hash) {
                        state.policy().raise_frequency(id, frequency);
                    }
                }
            });
        }
    }

    /// Counts a lookup that found an entry, and tells the policy if it needs to know. This is
    /// wait-free.
    #[inline(always)]
    pub(crate) fn record_hit(&self, local: Local<'_>, node: NodeRef<'_>) {
        if self.counts_bytes {
            local.counters().bytes_hit.add(node.weight());
        }
        if local.count_hit() || node.stamp() != self.generation.load(Relaxed) {
            unlikely();
            self.queue_hit(local, node);
        }
    }

    /// Tells the policy of a use that is no lookup, unless it has heard of one in this generation.
    #[inline(always)]
    pub(crate) fn record_use(&self, local: Local<'_>, node: NodeRef<'_>) {
        if node.stamp() != self.generation.load(Relaxed) {
            self.queue_hit(local, node);
        }
    }

    #[inline(never)]
    fn queue_hit(&self, local: Local<'_>, node: NodeRef<'_>) {
        let generation = self.generation.load(Relaxed);
        let room = local.push_hit(Hit {
            id: node.id().unwrap_or(NO_ID),
            hash: node.hash(),
        });
        match room {
            Some(_) if self.stamps && node.stamp() != generation => node.set_stamp(generation),
            None => local.counters().dropped_reads.add(1),
            _ => {}
        }
        if room.is_none_or(|room| room == 0) {
            self.state.try_with(|state| {
                state.apply_own_hits(local);
                self.publish(state.policy());
            });
        }
    }

    /// Runs maintenance that is overdue, if reads are to. The caller holds no guard of its own.
    #[inline(always)]
    pub(crate) fn maintain_for_read(&self) {
        if self.maintains_on_reads {
            unlikely();
            self.sweep_if_due();
        }
    }

    #[inline(never)]
    fn sweep_if_due(&self) {
        let is_due = || self.pace.is_sweep_due(self.map.clock().earliest());
        for _ in (0..FOLLOW_UPS).take_while(|_| is_due() && self.map.stripes().count() > 0) {
            self.try_maintain(*self.map.stripes().local(), Effort::Sweep);
        }
    }

    /// Queues a write to a key with this hash, and does or waits for what is then due. `now` is the
    /// time, if the write set a deadline. The caller holds no guard of its own, because this may run
    /// users' code.
    pub(crate) fn record_write(&self, local: Local<'_>, hash: u32, write: Write, now: Option<u64>) {
        self.record_write_inline(local, hash, write, now);
    }

    /// For `insert`, whose event so goes from registers to the ring.
    #[inline(always)]
    pub(crate) fn record_write_inline(
        &self,
        local: Local<'_>,
        hash: u32,
        write: Write,
        now: Option<u64>,
    ) {
        let wants_drop = self.drops_promptly && write.discards_value();
        let is_pass_due = self.queue_write(local, write);
        if (wants_drop || self.map.notifier().is_some()) && self.let_go(local, hash, wants_drop) {
            return;
        }
        if is_pass_due || now.is_some_and(|now| self.pace.is_sweep_due(now)) {
            self.catch_up(local);
        }
    }

    /// Like [`record_write`](Self::record_write), for one of many removals that
    /// [`run_pending_tasks`](Self::run_pending_tasks) will follow.
    pub(crate) fn record_bulk_removal(&self, local: Local<'_>, write: Write) {
        if self.queue_write(local, write) {
            self.catch_up(local);
        }
    }

    /// Tells whether a pass is due.
    #[inline(always)]
    fn queue_write(&self, local: Local<'_>, write: Write) -> bool {
        if local.writer().note_event() {
            self.pace.add_writer();
        }
        // A write leaves room for the next, unless users' code wrote in between.
        let queued = local.push_write(write, || self.catch_up(local));
        self.pace.is_pass_due(local, queued)
    }

    /// Tells the listener of what a write has removed, and drops it if the budget allows. Tells
    /// whether it ran a pass for that.
    #[inline(never)]
    fn let_go(&self, local: Local<'_>, hash: u32, wants_drop: bool) -> bool {
        Callbacks::new(&self.map, local).notify_after_write(hash);
        let has_swept = wants_drop && self.sweep_on_demand(local, Demand::Removal);
        if wants_drop && !has_swept {
            self.pace.note_garbage(true);
        }
        has_swept
    }

    /// Tells whether it swept.
    #[inline]
    fn sweep_on_demand(&self, local: Local<'_>, demand: Demand) -> bool {
        if !self.pace.can_afford(demand, self.map.clock()) {
            return false;
        }
        self.pace.pay_for_sweep(self.map.clock());
        let mut backoff = Backoff::default();
        while !self.try_maintain(local, Effort::Sweep) {
            if backoff.is_overdue() {
                return false;
            }
            backoff.snooze();
        }
        true
    }

    /// Whether a loader of this hash may start without [`prepare_load`](Self::prepare_load).
    #[inline]
    pub(crate) fn is_ready_for_load(&self, hash: u32) -> bool {
        let has_garbage = self.drops_promptly && self.pace.has_garbage();
        !(has_garbage && self.pace.can_afford(Demand::Load, self.map.clock())
            || self.map.notices(hash) > 0)
    }

    /// Lets go of the earlier values of a key that is about to be loaded, or returns what to wait for.
    pub(crate) fn prepare_load(&self, local: Local<'_>, hash: u32) -> Option<Waiter> {
        if self.drops_promptly && self.pace.has_garbage() {
            self.sweep_on_demand(local, Demand::Load);
        }
        Callbacks::new(&self.map, local).await_listener(hash)
    }

    /// Runs a pass if the lock is free, and waits for one if this thread has too much queued.
    #[inline(never)]
    fn catch_up(&self, local: Local<'_>) {
        let mut backoff = Backoff::default();
        while !self.try_maintain(local, Effort::Routine) {
            self.state.want();
            if !self.pace.is_pass_overdue(local) {
                return;
            }
            backoff.snooze();
        }
    }

    /// If the lock is free, runs a pass and its callbacks, and a few follow-ups.
    fn try_maintain(&self, local: Local<'_>, effort: Effort) -> bool {
        let mut next = self.try_pass(local, effort);
        let has_run = next.is_some();
        for follow_ups in (0..=FOLLOW_UPS).rev() {
            let Some(report) = next.take() else { break };
            let backlog = report.backlog;
            let (has_written, _) = self.call_back(local, report, callbacks::BACKLOG);
            let is_ripe = || backlog.is_some_and(|period| self.wait_for_guards(local, period));
            if follow_ups > 0 && (is_ripe() || has_written) {
                next = self.try_pass(local, effort);
            }
        }
        has_run
    }

    fn surroundings<'a>(&'a self, local: Local<'a>) -> Surroundings<'a> {
        Surroundings {
            map: &self.map,
            pace: &self.pace,
            counters: &self.published.counters,
            local,
        }
    }

    fn try_pass(&self, local: Local<'_>, effort: Effort) -> Option<Report> {
        self.state.try_with(|state| {
            // Before the drain, so that a writer who notes garbage meanwhile is not overruled.
            if effort > Effort::Routine {
                self.pace.note_garbage(false);
            }
            // Serving the threads that came meanwhile keeps the policy in this processor's cache.
            let (mut served, mut report) = (0, Report::default());
            self.state.take_want();
            while served == 0 || served < MOST_SERVED && report.can_wait() && self.state.take_want()
            {
                report = state.run_pass(self.surroundings(local), effort);
                served += report.writes
                    + if effort == Effort::Routine {
                        8
                    } else {
                        MOST_SERVED
                    };
            }
            self.publish(state.policy());
            if self.drops_promptly && (report.has_garbage || local.writer().is_in_callback()) {
                self.pace.note_garbage(true);
            }
            report
        })
    }

    fn publish(&self, policy: &Evictor) {
        let weight = u64::try_from(policy.weight()).unwrap_or(u64::MAX);
        self.published.weight.store(weight, Relaxed);
        // Every read loads this line, so it is written only to change it.
        if self.generation.load(Relaxed) != stamp(policy) {
            self.generation.store(stamp(policy), Relaxed);
        }
    }

    /// Runs the listener and destructors. Returns whether they wrote, and how many there were.
    fn call_back(&self, local: Local<'_>, report: Report, more: usize) -> (bool, usize) {
        // SAFETY: the garbage is this cache's.
        unsafe { Callbacks::new(&self.map, local).run(report.ripe, more) }
    }

    /// Back-pressure from garbage. A thread that is preempted inside a call keeps its guard for
    /// milliseconds, in which the others could retire many times the capacity. So they wait for
    /// it, but not for their own guard or one that users' code holds, nor twice for one that is
    /// stuck. Tells whether the period is over.
    #[cold]
    fn wait_for_guards(&self, local: Local<'_>, period: u64) -> bool {
        let (stripes, overdue) = (self.map.stripes(), &self.published.overdue_period);
        if local.is_pinned() || !stripes.has_elapsed(overdue.load(Relaxed)) {
            return false;
        }
        let mut backoff = Backoff::default();
        while !stripes.has_elapsed(period) {
            if stripes.is_held_open() {
                return false;
            }
            if backoff.is_exhausted() {
                overdue.fetch_max(period, Relaxed);
                return false;
            }
            backoff.snooze();
        }
        true
    }

    pub(crate) fn run_pending_tasks(&self) {
        self.run_pending_tasks_with(&mut || ());
    }

    /// Does all that is pending, in bounded passes between which the lock is free. It calls
    /// `before_listener` whenever it is about to call the listener.
    pub(crate) fn run_pending_tasks_with(&self, before_listener: &mut dyn FnMut()) {
        if self.map.stripes().count() == 0 {
            return;
        }
        let handle = self.map.stripes().local();
        let mut follow_ups = FOLLOW_UP_REMOVALS;
        let mut patience = sized(3, 1);
        loop {
            let report = retry(|| self.try_pass(*handle, Effort::Thorough));
            let Report {
                is_unfinished,
                has_garbage,
                ..
            } = report;
            // What is freed may leave the arena sparse, which the next pass would see.
            let has_freed_much = report.ripe.len() >= sized(128, usize::MAX);
            if self.map.notifier().is_some_and(Notifier::has_deliverable) {
                before_listener();
            }
            let (has_written, calls) = self.call_back(*handle, report, follow_ups);
            if (has_written || has_freed_much) && follow_ups > 0 {
                follow_ups = follow_ups.saturating_sub(calls.max(1));
            } else if is_unfinished {
                continue;
            } else if has_garbage && patience > 0 {
                patience -= 1;
                sync::yield_now();
            } else {
                return;
            }
        }
    }

    fn with_state<R>(&self, mut access: impl FnMut(&mut State) -> R) -> R {
        retry(|| self.state.try_with(&mut access))
    }

    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    #[cfg(feature = "_validate")]
    pub(crate) fn validate(&self) -> Result<(), String> {
        if !self.map.notifier().is_none_or(Notifier::is_idle) {
            return Err("the listener has not heard of everything".to_owned());
        }
        let handle = self.map.stripes().local();
        self.with_state(|state| {
            state.validate(&self.map, *handle)?;
            let (entries, weight) = (state.policy().len(), state.policy().weight());
            if self
                .capacity()
                .is_some_and(|capacity| weight > capacity.into())
            {
                return Err("the weight exceeds the capacity".to_owned());
            }
            if self.totals() != (entries, weight.try_into().unwrap_or(u64::MAX)) {
                return Err("the totals differ from the policy's".to_owned());
            }
            Ok(())
        })
    }
}

fn retry<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    let mut backoff = Backoff::default();
    loop {
        match attempt() {
            Some(result) => return result,
            None => backoff.snooze(),
        }
    }
}

/// The listener still hears of entries that had left, but not of those that the cache holds.
impl Drop for Engine {
    fn drop(&mut self) {
        callbacks::deliver(&self.map, usize::MAX);
        // SAFETY: no other thread can reach the cache, and the listener has heard of everything.
        self.with_state(|state| unsafe { state.destroy_all(&self.map) });
    }
}
