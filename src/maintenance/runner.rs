//! Who runs a pass, and who waits for one.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::lock::TryLock;
use super::pace::{Demand, Pace, Urgency};
use super::parts::Parts;
use super::pass::{Context, Effort, Report, State};
use crate::expiry::system_time;
use crate::local::{Local, Roster};
use crate::policy::{Epoch, Evictor};
use crate::stats::MaintenanceCounters;
use crate::sync::{self, AtomicBool, AtomicU32, Backoff, sized};
use crate::table::Resizer;

/// How many more passes a write or a read runs, for what callbacks removed or guards released.
const FOLLOW_UPS: usize = 4;
/// How many removals `run_pending_tasks` follows up on. A listener that inserts on every eviction
/// would keep it going for ever.
const FOLLOW_UP_REMOVALS: usize = sized(1 << 16, 4);
/// How many of its passes may find others' writes, on top of one for every 64 entries. That is enough
/// for all that was pending at first, and other threads' writes cannot keep it going for ever.
const BUSY_PASSES: u64 = 1024;
/// How long a call waits for the lock to drop a value at once.
const BRIEFLY: Duration = Duration::from_micros(100);
/// How long, in nanoseconds, a guard can make writers wait. It leaves a margin to 0.1 seconds.
const PATIENCE: u64 = 80_000_000;
/// How long a write pauses for a guard that users' code holds, for each thread that uses the cache.
const PAUSE: Duration = Duration::from_micros(150);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Maintenance {
    /// The policy's [`Epoch`], which every hit reads.
    epoch: AtomicU32,
    is_bounded: AtomicBool,
    /// Whether a removed entry may own something, and so should not wait for a batch to fill.
    drops_promptly: bool,
    pace: CachePadded<Pace>,
    state: TryLock<State>,
    counters: CachePadded<MaintenanceCounters>,
}

impl Maintenance {
    /// The roster and the resizer are those of `parts`.
    pub(crate) fn new(
        parts: &Parts,
        (roster, resizer): (Roster, Resizer),
        policy: Evictor,
        capacity: Option<u64>,
        is_weighted: bool,
    ) -> Self {
        Self {
            epoch: AtomicU32::new(policy.epoch().unwrap_or(Epoch::FIRST).0),
            is_bounded: AtomicBool::new(capacity.is_some()),
            // That would double the work of the loom models that are about something else.
            drops_promptly: parts.nodes.whole_size().is_none()
                && !(cfg!(larder_loom) && parts.clock.is_the_systems()),
            pace: CachePadded::new(Pace::new(capacity.unwrap_or(u64::MAX))),
            state: TryLock::new(State::new(policy, roster, resizer, is_weighted)),
            counters: CachePadded::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(Relaxed))
    }

    /// See [`Evictor::is_curious`].
    #[inline(always)]
    pub(crate) fn is_curious(&self) -> bool {
        self.pace.is_curious()
    }

    pub(crate) fn counters(&self) -> &MaintenanceCounters {
        &self.counters
    }

    /// The capacity, or `u64::MAX`. Anything heavier is never linked.
    #[inline(always)]
    pub(crate) fn max_weight(&self) -> u64 {
        self.pace.max_weight()
    }

    pub(crate) fn capacity(&self) -> Option<u64> {
        self.is_bounded.load(Relaxed).then(|| self.max_weight())
    }

    #[inline(always)]
    pub(crate) fn is_flush_due(&self, now: u64) -> bool {
        self.pace.is_flush_due(now)
    }

    /// Runs `access` under the lock, which it waits for. Whoever else waits goes first.
    fn with_state<R>(&self, mut access: impl FnMut(&mut State) -> R) -> R {
        let mut backoff = Backoff::default();
        while self.state.is_wanted() && !backoff.has_lasted(10 * BRIEFLY) {
            backoff.snooze();
        }
        loop {
            match self.state.try_with(&mut access) {
                Some(result) => return result,
                None => backoff.snooze(),
            }
        }
    }

    /// Shows `look` the policy, which must be brief.
    pub(crate) fn with_policy<R>(&self, mut look: impl FnMut(&Evictor) -> R) -> R {
        self.with_state(|state| look(&state.policy))
    }

    /// Every read loads this line, so it is written only to change it.
    #[inline]
    fn publish_epoch(&self, policy: &Evictor) {
        if let Some(epoch) = policy.epoch().filter(|&epoch| epoch != self.epoch()) {
            self.epoch.store(epoch.0, Relaxed);
        }
    }

    /// Destroys every node.
    ///
    /// # Safety
    /// No other thread can reach the parts, which are this one's and are not used again. The
    /// listener has heard of everything.
    pub(crate) unsafe fn destroy_all(&mut self, parts: &Parts) {
        // SAFETY: the caller vouches for all that.
        self.with_state(|state| unsafe { state.destroy_all(parts) });
    }
}

/// One thread's way to a cache's maintenance. What runs users' code says so, and is called with no
/// guard of the caller's own.
#[derive(Clone, Copy)]
pub(crate) struct Runner<'a> {
    maintenance: &'a Maintenance,
    parts: &'a Parts,
    local: Local<'a>,
}

impl<'a> Runner<'a> {
    /// # Safety
    /// All three belong to one cache.
    #[inline(always)]
    pub(crate) unsafe fn new(
        maintenance: &'a Maintenance,
        parts: &'a Parts,
        local: Local<'a>,
    ) -> Self {
        Self {
            maintenance,
            parts,
            local,
        }
    }

    #[inline(always)]
    fn pace(self) -> &'a Pace {
        &self.maintenance.pace
    }

    /// Counts this thread among the writers.
    #[inline(always)]
    pub(crate) fn begin_writing(self) {
        if self.local.begin_writing() {
            self.pace().add_writer();
        }
    }

    #[inline(always)]
    pub(crate) fn is_eviction_due(self, urgency: Urgency) -> bool {
        self.pace().is_eviction_due(self.local, urgency)
    }

    #[inline(always)]
    pub(crate) fn is_collection_due(self) -> bool {
        self.pace().is_collection_due(self.local)
    }

    #[inline(always)]
    pub(crate) fn drops_promptly(self) -> bool {
        self.maintenance.drops_promptly
    }

    fn pass(self, state: &mut State, effort: Effort, evicts: bool) -> Report {
        let context = Context {
            parts: self.parts,
            pace: self.pace(),
            counters: &self.maintenance.counters,
            local: self.local,
        };
        let report = state.run_pass(context, effort, evicts);
        self.maintenance.publish_epoch(&state.policy);
        report
    }

    fn try_pass(self, effort: Effort, evicts: bool) -> Option<Report> {
        (self.maintenance.state).try_with(|state| self.pass(state, effort, evicts))
    }

    /// Runs a pass if the lock is free, and else waits for that for as long as `is_overdue`.
    fn catch_up(
        self,
        effort: Effort,
        evicts: bool,
        is_overdue: impl Fn() -> bool,
    ) -> Option<Report> {
        let mut backoff = Backoff::default();
        loop {
            let report = self.try_pass(effort, evicts);
            if report.is_some() || !is_overdue() {
                return report;
            }
            self.maintenance.state.want();
            backoff.snooze();
        }
    }

    /// Applies this thread's reads if the lock is free. This is wait-free.
    #[inline(never)]
    pub(crate) fn apply_own_reads(self) {
        self.maintenance.state.try_with(|state| {
            state.apply_own_reads(self.parts, self.local);
            self.maintenance.publish_epoch(&state.policy);
        });
    }

    /// Empties the rings, for a thread that has filled one in the middle of a step.
    #[cold]
    pub(crate) fn drain(self, is_full: &dyn Fn() -> bool) {
        // Such a pass leaves nothing for after the unlock.
        drop(self.catch_up(Effort::Drain, false, is_full));
    }

    /// Makes room for what this thread has written so far, unless another thread is at it and there
    /// is no hurry or the caller's write `needs_room` for nothing. Then it calls `record`, and then users' code.
    #[inline(never)]
    pub(crate) fn evict(self, flushes: bool, needs_room: bool, record: impl FnOnce()) {
        let effort = Effort::of_write(flushes);
        let is_overdue = || needs_room && self.pace().is_eviction_overdue(self.local);
        let mut report = self.catch_up(effort, true, is_overdue);
        // One heavy entry may displace more light ones than a pass deals with.
        while let Some(earlier) = report.as_mut().filter(|_| is_overdue()) {
            let later = self
                .maintenance
                .with_state(|state| self.pass(state, effort, true));
            let mut nodes = std::mem::replace(earlier, later).nodes;
            earlier.nodes.append(&mut nodes);
        }
        record();
        self.follow_up(report, effort);
    }

    /// Hands this thread's garbage in, or with `flushes` frees all that it can. It runs users' code.
    #[inline(never)]
    pub(crate) fn collect(self, flushes: bool) {
        let effort = Effort::of_write(flushes);
        let is_overdue = || self.pace().is_collection_overdue(self.local);
        self.follow_up(self.catch_up(effort, false, is_overdue), effort);
    }

    /// Expires entries for a reader. It runs users' code.
    #[inline(never)]
    pub(crate) fn expire_for_read(self) {
        let is_due = || self.pace().is_flush_due(self.parts.clock.earliest());
        for _ in (0..FOLLOW_UPS).take_while(|_| is_due()) {
            self.follow_up(self.try_pass(Effort::Expiry, false), Effort::Flush);
        }
    }

    /// Whether a removed value may be waiting, and a loader can afford to have it dropped.
    #[inline(always)]
    pub(crate) fn is_flush_wanted_by_load(self) -> bool {
        self.drops_promptly()
            && self.pace().has_garbage()
            && self.pace().can_afford(Demand::Load, &self.parts.clock)
    }

    /// Drops the removed values now if the budget allows, and tells whether it tried. It runs users'
    /// code.
    #[inline]
    pub(crate) fn flush(self, demand: Demand) -> bool {
        let (pace, clock) = (self.pace(), &self.parts.clock);
        let has_run = pace.can_afford(demand, clock) && {
            pace.pay_for_flush(clock);
            self.flush_soon()
        };
        if !has_run {
            pace.note_garbage(true);
        }
        has_run
    }

    #[inline(never)]
    fn flush_soon(self) -> bool {
        let mut backoff = Backoff::default();
        while !backoff.has_lasted(BRIEFLY) {
            if let Some(report) = self.try_pass(Effort::Flush, false) {
                self.follow_up(Some(report), Effort::Flush);
                return true;
            }
            backoff.snooze();
        }
        false
    }

    /// Runs a pass's callbacks, and a few more passes if there is then more to drop.
    fn follow_up(self, mut report: Option<Report>, effort: Effort) {
        // All the waits of these passes share one patience.
        let mut began = None;
        let mut wait = |(period, since): (u64, u64)| {
            self.wait_for_guards((period, *began.get_or_insert(since)))
        };
        for follow_ups in (0..=FOLLOW_UPS).rev() {
            let Some(Report {
                nodes, blockage, ..
            }) = report.take()
            else {
                return;
            };
            let callbacks = self.parts.callbacks(self.local);
            let has_called = callbacks.notify() + nodes.len() > 0;
            // SAFETY: a report has only this cache's nodes past their grace period, and none for a
            // thread that is in a callback.
            unsafe { callbacks.destroy(nodes) };
            callbacks.notify();
            let has_removed = has_called && effort >= Effort::Flush && self.has_garbage_left();
            if follow_ups > 0 && (blockage.is_some_and(&mut wait) || has_removed) {
                report = self.try_pass(effort, false);
            }
        }
    }

    fn has_garbage_left(self) -> bool {
        self.local.pending_garbage().0 > 0 || self.pace().has_garbage()
    }

    /// Back-pressure from garbage. A thread that is preempted inside a call keeps its guard for
    /// milliseconds, in which the others could retire many times the capacity. So they wait for it,
    /// but not for their own guard, and not for one that is stuck. A guard that users' code holds
    /// may be kept on purpose, so for that they only pause, to let a preempted thread run. Tells
    /// whether the period is over.
    #[cold]
    fn wait_for_guards(self, (period, since): (u64, u64)) -> bool {
        let (stripes, mut backoff) = (&self.parts.stripes, Backoff::default());
        // Threads that wait for a processor are not counted among the writers, so all count here.
        let threads = u32::try_from(stripes.threads()).unwrap_or(u32::MAX);
        let pause = PAUSE.saturating_mul(threads).min(LONGEST_PAUSE);
        while !self.local.is_pinned() {
            if stripes.has_elapsed(period) {
                return true;
            }
            let has_paused =
                backoff.has_lasted(pause) && (cfg!(larder_loom) || stripes.is_held_open());
            if has_paused || system_time() >= since + PATIENCE {
                break;
            }
            backoff.doze();
        }
        false
    }

    /// Does all that is pending, in bounded passes between which the lock is free. It runs users'
    /// code, and asks `between` after each pass whether to go on, saying if such code is to come.
    pub(crate) fn run_pending_tasks(self, between: &mut dyn FnMut(bool) -> ControlFlow<()>) {
        let callbacks = self.parts.callbacks(self.local);
        let (mut follow_ups, mut patience) = (FOLLOW_UP_REMOVALS, sized(3, 1));
        let mut has_written = false;
        let mut busy_passes = BUSY_PASSES + self.parts.stripes.totals().entries() / 64;
        loop {
            let report = self.maintenance.with_state(|state| {
                let writes = state.writes();
                let report = self.pass(state, Effort::Thorough, true);
                busy_passes -= u64::from(state.writes() > writes && !has_written);
                report
            });
            let destroyed = report.nodes.len();
            let has_notices = callbacks.take_on_all();
            let flow = between(has_notices || destroyed > 0 && self.drops_promptly());
            let mut calls = callbacks.deliver(false);
            // SAFETY: as in `follow_up`.
            unsafe { callbacks.destroy(report.nodes) };
            calls += callbacks.deliver(false);
            has_written =
                (self.local.pending_writes(), self.local.pending_garbage()) != ((0, 0), (0, 0));
            // What is freed may leave the arena sparse, which the next pass would see.
            let has_freed_much = destroyed >= sized(128, usize::MAX);
            let has_more = has_written || has_freed_much || calls > 0 && self.pace().has_garbage();
            if flow.is_break() || busy_passes == 0 {
                return;
            } else if report.is_unfinished && !has_written {
                continue;
            } else if has_more && follow_ups > 0 {
                follow_ups = follow_ups.saturating_sub((calls + destroyed).max(1));
            } else if report.has_garbage && patience > 0 {
                patience -= 1;
                sync::yield_now();
            } else if !report.is_unfinished || follow_ups == 0 && calls > 0 {
                return;
            }
        }
    }

    /// Evicts nothing. `run_pending_tasks` brings the entries down to a lower capacity.
    pub(crate) fn set_capacity(self, capacity: u64) {
        self.maintenance.with_state(|state| {
            state.set_capacity(self.parts, capacity);
            self.pace().set_capacity(capacity);
            self.maintenance.is_bounded.store(true, Relaxed);
        });
    }

    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    #[cfg(feature = "_validate")]
    pub(crate) fn validate(self) -> Result<(), String> {
        if !self.parts.listener.as_ref().is_none_or(|it| it.is_idle()) {
            return Err("the listener has not heard of everything".to_owned());
        }
        (self.maintenance).with_state(|state| state.validate(self.parts, self.local))?;
        let capacity = self.maintenance.capacity();
        match capacity.is_some_and(|it| self.parts.stripes.totals().weight > it.into()) {
            true => Err("the weight exceeds the capacity".to_owned()),
            false => Ok(()),
        }
    }
}
