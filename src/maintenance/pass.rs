//! What the maintenance lock protects, and one pass under it.

use std::mem;

use super::entries::Linked;
use super::garbage::{Garbage, append};
use super::pace::{LARGEST_BATCH, Pace};
use super::parts::Parts;
use crate::expiry::{NEVER, system_time};
use crate::local::{Drained, Local, Retired, Roster, Sink};
use crate::node::Unlinked;
use crate::policy::{Arrival, Entries, Evictor, Quota, Read, Ticket, Usage};
use crate::reclaim::Guard;
use crate::stats::MaintenanceCounters;
use crate::sync::sized;
use crate::table::Resizer;

/// The tickets that a pass may deal with for room, and how many more for each that it has drained.
const STEPS: (usize, usize) = (1024, 32);
/// The entries that a write expires beyond the room that it needs, and that any other pass does.
const FEW_EXPIRIES: usize = 24;
const MANY_EXPIRIES: usize = 512;
/// The tickets that a pass may find due in vain, before it evicts live entries instead.
const FALSE_ALARMS: usize = 2048;
/// The most nodes that share a grace period. Beginning one costs microseconds.
const GARBAGE_BATCH: usize = sized(2048, 1);
/// Below this many, it is cheaper for readers to fence than to be interrupted for each batch.
const SMALL_BATCH: usize = sized(256, 2);
/// Nodes that own nothing else are not worth a grace period below this many bytes, whatever
/// their weight.
const NEGLIGIBLE_BYTES: usize = sized(32 << 10, 0);
/// The most old nodes that a thread keeps, to drop one at each write.
const MOST_DROPPABLE: u64 = 512;
/// A cache without a weigher has no byte budget to keep. However small it is, its writers wait for
/// a preempted thread only once this many entries do.
const TOLERATED_ENTRIES: u64 = 16_384;
/// The writes between two looks at the sizes of the table and the policy, while those are right.
const TIDY_INTERVAL: u64 = sized(32, 0) as u64;
/// The fewest passes between two roll calls, and how many times that they may be apart. A short
/// roster costs a pass little, and is called seldom enough for a preempted writer to keep its share.
const ROLL_CALL_INTERVAL: usize = sized(64, 8);
const ROLL_CALL_STRETCH: usize = sized(64, 1);
/// A roster of this many threads is called as often as can be.
const CROWD: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effort {
    /// Only empties the rings, for a writer that is in the middle of a step.
    Drain,
    /// Garbage waits until there is enough for a batch.
    Routine,
    /// Frees all the garbage that it can, unless other threads are too busy for that.
    Flush,
    /// The same, and expires many entries.
    Expiry,
    /// Does all there is to do, a bounded part in each pass, and gives memory back.
    Thorough,
}

impl Effort {
    pub(super) fn of_write(flushes: bool) -> Self {
        if flushes { Self::Flush } else { Self::Routine }
    }
}

/// What a pass leaves for after the unlock.
#[derive(Default)]
#[must_use]
pub(super) struct Report {
    /// They are past their grace period.
    pub(super) nodes: Vec<Unlinked>,
    /// Another pass would find more to do.
    pub(super) is_unfinished: bool,
    /// Garbage waits for a guard to be dropped.
    pub(super) has_garbage: bool,
    /// If that garbage is over its share of the memory bound: the period that it waits for, and the
    /// system's time since which it has been so.
    pub(super) blockage: Option<(u64, u64)>,
}

/// What a pass shares with other threads.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) parts: &'a Parts,
    pub(super) pace: &'a Pace,
    pub(super) counters: &'a MaintenanceCounters,
    pub(super) local: Local<'a>,
}

pub(super) struct State {
    pub(super) policy: Evictor,
    roster: Roster,
    resizer: Resizer,
    garbage: Garbage,
    is_weighted: bool,
    /// The writes so far, and the number from which a routine pass tidies.
    writes: u64,
    next_tidy: u64,
    /// The passes since the last roll call.
    passes: usize,
    /// The hash from which entries next catch up with the policy's age.
    ageing_cursor: u32,
}

/// Where the rings' contents go.
struct Intake<'a, 'b> {
    policy: &'a mut Evictor,
    entries: &'a mut Linked<'b>,
    is_exact: bool,
}

impl Sink for Intake<'_, '_> {
    #[inline]
    fn read(&mut self, reads: &[Read]) {
        self.policy.read(reads);
    }

    #[inline(always)]
    fn add(&mut self, ticket: Ticket, arrival: Arrival) {
        self.policy.add(self.entries, ticket, arrival);
    }

    fn prune(&mut self, hash: u32) {
        self.entries.prune(hash);
    }

    #[inline(always)]
    fn retire(&mut self, retired: Retired) {
        if self.is_exact && retired.cause.is_some() {
            (self.policy).forget(self.entries, Parts::name(retired.node.node()));
        }
        self.entries.retire(retired);
    }
}

impl State {
    pub(super) fn new(
        policy: Evictor,
        roster: Roster,
        resizer: Resizer,
        is_weighted: bool,
    ) -> Self {
        Self {
            policy,
            roster,
            resizer,
            garbage: Garbage::default(),
            is_weighted,
            writes: 0,
            next_tidy: 0,
            passes: 0,
            ageing_cursor: 0,
        }
    }

    /// The writes that passes have drained so far.
    pub(super) fn writes(&self) -> u64 {
        self.writes
    }

    pub(super) fn set_capacity(&mut self, parts: &Parts, capacity: u64) {
        let weight = self.roster.count(&parts.stripes).weight;
        self.policy.set_capacity(Some(capacity), weight);
    }

    /// For a reader whose ring is full. This does a bounded amount of work, and allocates nothing.
    pub(super) fn apply_own_reads(&mut self, parts: &Parts, local: Local<'_>) {
        (self.roster).drain_own_reads(local, |reads| self.policy.read(reads));
        self.age_entries(parts, &local.pin());
    }

    #[inline]
    fn age_entries(&mut self, parts: &Parts, guard: &Guard<'_>) {
        for _ in 0..64 {
            let Some(epoch) = self
                .policy
                .epoch()
                .filter(|_| self.policy.take_ageing_turn())
            else {
                return;
            };
            let next = parts.table.scan(guard, self.ageing_cursor, |word| {
                let usage = word
                    .entry()
                    .and_then(|it| Usage(it.usage()).caught_up(epoch));
                (word.entry().zip(usage)).inspect(|(entry, usage)| entry.set_usage(usage.0));
            });
            self.ageing_cursor = next.unwrap_or(0);
        }
    }

    /// Runs a pass. One that `evicts` tells the writers once their entries have room.
    pub(super) fn run_pass(
        &mut self,
        context: Context<'_>,
        effort: Effort,
        evicts: bool,
    ) -> Report {
        let Context { pace, local, .. } = context;
        // Before the drain, so that a writer who notes garbage meanwhile is not overruled.
        if effort >= Effort::Flush {
            pace.note_garbage(false);
        }
        let is_unfinished = self.update(context, &local.pin(), effort, evicts);
        let mut report = self.collect_garbage(context, effort);
        report.is_unfinished |= is_unfinished;
        report
    }

    /// Brings the policy and the table up to date, and tells whether more remains to be done.
    #[inline]
    fn update(
        &mut self,
        context: Context<'_>,
        guard: &Guard<'_>,
        effort: Effort,
        evicts: bool,
    ) -> bool {
        let Context {
            parts, pace, local, ..
        } = context;
        self.passes += 1;
        let stretch = || (CROWD / self.roster.len().max(1)).clamp(1, ROLL_CALL_STRETCH);
        let calls_roll =
            self.passes % ROLL_CALL_INTERVAL == 0 && self.passes >= ROLL_CALL_INTERVAL * stretch();
        if calls_roll {
            self.passes = 0;
            pace.remove_writers(self.roster.call_roll(&parts.stripes, local));
        }
        self.age_entries(parts, guard);
        let totals = self.roster.count(&parts.stripes);
        let (policy, examined) = (&mut self.policy, context.counters.victims_examined.get());
        let entries = &mut Linked {
            parts,
            local,
            guard,
            counters: context.counters,
            garbage: &mut self.garbage,
            resizer: &mut self.resizer,
            now: 0,
            weight: totals.weight,
            count: totals.weighted.max(0) as u64,
        };
        let is_exact = policy.is_exact();
        let mut intake = Intake {
            policy,
            entries,
            is_exact,
        };
        let drained: Drained = self.roster.drain(&parts.stripes, is_exact, &mut intake);
        entries.garbage.add_weight(drained.weight_of_nodes);
        let events = drained.writes + drained.nodes;
        self.writes += events as u64;

        let steps = STEPS.0 + STEPS.1 * drained.writes;
        let (mut is_unfinished, mut may_evict) = (false, evicts);
        if effort > Effort::Drain {
            let mut quota = Quota {
                for_room: if evicts { steps } else { 0 },
                spare: match effort {
                    Effort::Expiry | Effort::Thorough => MANY_EXPIRIES,
                    // The listener's calls would make this write long.
                    _ if parts.listener.is_some() => FEW_EXPIRIES,
                    // So would the destructors, all of which a flush runs at once.
                    Effort::Flush if parts.nodes.whole_size().is_none() => FEW_EXPIRIES,
                    _ => FEW_EXPIRIES + 2 * drained.writes,
                },
                misses: FALSE_ALARMS,
            };
            is_unfinished = expire(policy, entries, &mut quota, context, effort);
            // Expired entries go before live ones, unless a write would have to search for them.
            let is_in_vain = quota.misses == 0 && effort < Effort::Thorough;
            may_evict &= !is_unfinished || is_in_vain || !policy.needs_room(entries);
        }
        let trims = if effort == Effort::Thorough {
            STEPS.0 / 2
        } else {
            0
        };
        if may_evict && policy.evict(entries, steps, trims) {
            self.roster.clear_writes();
        } else {
            is_unfinished |= evicts;
        }
        is_unfinished |= policy.is_trimming() && effort == Effort::Thorough;
        pace.note_curiosity(policy.is_curious(entries));
        (context.counters.victims_examined).add(policy.victims_examined() - examined);

        if calls_roll {
            let retire = |nodes| entries.garbage.retire_droppable(nodes);
            self.roster.strike_off((local, guard), retire);
        }
        if effort == Effort::Thorough || self.writes >= self.next_tidy {
            let count = entries.count() + totals.weightless.max(0) as u64;
            let (pages, runs) = match effort {
                Effort::Thorough => (32, 64),
                _ => (2 + events / 8, sized(4, 1) + events / 16),
            };
            let is_untidy = policy.sweep(entries, count, pages)
                | policy.tidy(entries)
                | resize_table(entries, count, runs);
            self.next_tidy = self.writes + if is_untidy { 0 } else { TIDY_INTERVAL };
            pace.fit_batch(count, self.writes);
            parts.stripes.note_entries(count);
            is_unfinished |= is_untidy;
        }
        is_unfinished
    }

    fn collect_garbage(&mut self, context: Context<'_>, effort: Effort) -> Report {
        let Context {
            parts, pace, local, ..
        } = context;
        let has_destructors = parts.nodes.whole_size().is_none();
        let is_flushed = effort > Effort::Drain && self.begin_period(context, effort);
        // Inside the listener or a destructor, more of them would be a recursion without bound.
        if effort == Effort::Drain || local.is_in_callback() {
            pace.note_garbage(has_destructors);
            return Report::default();
        }
        // After a long-held guard, the backlog is spread over passes.
        let has_elapsed = |period: u64| self.roster.has_elapsed(&parts.stripes, period);
        let enough = 2 * GARBAGE_BATCH;
        // SAFETY: the roster lists every thread that may hold a guard from before a period.
        let mut nodes = unsafe { (self.garbage).collect(has_elapsed, parts.nodes.arena(), enough) };
        let has_more = nodes.len() >= enough && effort >= Effort::Flush;

        let (droppable, mean_weight) = self.garbage.droppable();
        let is_any_left = !droppable.is_empty();
        if is_any_left {
            let share = pace.allowance() / pace.writers() / mean_weight.max(1);
            if has_destructors && !is_flushed && share >= MOST_DROPPABLE / 16 {
                let most = share.min(MOST_DROPPABLE) as usize;
                local.top_up_droppable(&local.pin(), droppable, most);
            } else {
                append(&mut nodes, mem::take(droppable));
            }
        }
        let has_garbage = !self.garbage.is_empty();
        if has_destructors
            && (has_garbage || !is_flushed && (is_any_left || effort >= Effort::Flush))
        {
            pace.note_garbage(true);
        }
        let tolerated = if self.is_weighted {
            0
        } else {
            TOLERATED_ENTRIES
        };
        Report {
            nodes,
            is_unfinished: self.garbage.free_one_segment() || has_more,
            has_garbage,
            blockage: (self.garbage).blockage((2 * pace.allowance()).max(tolerated), system_time),
        }
    }

    /// Seals the open batch if it is full or the effort asks for that. Tells whether this pass is to
    /// free all that it can.
    #[inline]
    fn begin_period(&mut self, context: Context<'_>, effort: Effort) -> bool {
        let Context {
            parts, pace, local, ..
        } = context;
        // A tiny cache with little traffic keeps little garbage too.
        let scaled = |most: usize| (most * pace.batch() as usize / LARGEST_BATCH as usize).max(1);
        let (items, weight) = self.garbage.open();
        let is_negligible = |size: usize| size.saturating_mul(items) < scaled(NEGLIGIBLE_BYTES);
        // Each writer may be preempted with a batch in hand.
        let is_heavy = weight.saturating_mul(pace.writers().max(2)) > 2 * pace.allowance();
        let is_full = items >= scaled(GARBAGE_BATCH)
            || is_heavy && !parts.nodes.whole_size().is_some_and(is_negligible);
        if !is_full && effort == Effort::Routine {
            return false;
        }

        let is_thorough = effort == Effort::Thorough;
        if let Some(arena) = parts.nodes.arena().filter(|_| is_full || is_thorough) {
            let slack = if is_thorough {
                sized(128, 0)
            } else {
                2 * GARBAGE_BATCH
            };
            let entries = self.roster.count(&parts.stripes).entries() as usize;
            if arena.shrink_towards(entries + slack) && is_thorough {
                Roster::take_cells(&parts.stripes)
                    .for_each(|cells| self.garbage.retire_cells(cells));
            }
        }
        if effort >= Effort::Flush {
            (self.roster.take_droppable()).for_each(|nodes| self.garbage.retire_droppable(nodes));
        }
        let asks_for_fences = match effort {
            _ if self.garbage.open().0 == 0 => {
                self.garbage.tidy();
                return true;
            }
            _ if is_full => Some(items < SMALL_BATCH),
            Effort::Thorough => Some(false),
            _ => self.roster.plan_early_period(local),
        };
        if let Some(asks_for_fences) = asks_for_fences {
            let period = (self.roster).begin_period(&parts.stripes, local, asks_for_fences);
            self.garbage.seal(period, is_full && !is_thorough);
        }
        effort >= Effort::Flush && asks_for_fences.is_some()
    }

    /// Destroys every node.
    ///
    /// # Safety
    /// No other thread can reach the parts, which are this state's and are not used again. The
    /// listener has heard of everything.
    pub(super) unsafe fn destroy_all(&mut self, parts: &Parts) {
        let mut destroyer = parts.nodes.destroyer();
        // SAFETY: no thread holds a node, and each has one owner.
        unsafe {
            let mut destroy = |node: Unlinked| destroyer.destroy(node);
            self.garbage.take_all().into_iter().for_each(&mut destroy);
            self.roster.take_nodes(&parts.stripes, &mut destroy);
            self.resizer.take_nodes(destroy);
        }
    }

    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    #[cfg(feature = "_validate")]
    pub(super) fn validate(&mut self, parts: &Parts, local: Local<'_>) -> Result<(), String> {
        let (guard, mut words) = (local.pin(), Vec::new());
        let counted = self.roster.validate(&parts.stripes)?;
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            parts.table.validate_chain(&guard, hash)?;
            cursor = parts.table.scan(&guard, hash, |word| words.push(word));
        }
        if words.iter().any(|word| word.is_placeholder()) || !self.garbage.is_empty() {
            return Err("the table links a load, or garbage is left".to_owned());
        }
        let ticket = |word: &crate::table::Word<'_>| Ticket {
            name: Parts::name(word.node()),
            weight: word.node().weight(),
            deadline: word.node().times().end(),
        };
        let live: Vec<Ticket> = words.iter().map(ticket).collect();
        let weighted = live.iter().filter(|entry| entry.weight > 0).count() as i64;
        let found = crate::local::Totals {
            weightless: live.len() as i64 - weighted,
            weighted,
            weight: live.iter().map(|entry| i128::from(entry.weight)).sum(),
        };
        if (counted, parts.stripes.totals()) != (found, found) {
            return Err(format!(
                "the ledgers have {counted:?} and the table {found:?}"
            ));
        }
        self.policy.validate(&live)
    }
}

/// Expires what the quota allows, and tells whether more is due.
#[inline]
fn expire(
    policy: &mut Evictor,
    entries: &mut Linked<'_>,
    quota: &mut Quota,
    Context { parts, pace, .. }: Context<'_>,
    effort: Effort,
) -> bool {
    let earliest = policy.earliest_deadline();
    // A cache without deadlines has no need of the time.
    if earliest == NEVER && effort == Effort::Routine {
        return false;
    }
    let mut now = parts.clock.earliest();
    if earliest <= now.saturating_add(parts.clock.lag()) {
        now = parts.clock.now();
        entries.now = now;
        policy.expire(entries, now, quota);
    }
    let has_expired_left = earliest <= now && policy.earliest_deadline() <= now;
    if has_expired_left || effort >= Effort::Flush {
        // A write compares this with the exact time.
        let exact = parts.clock.is_available().then(|| parts.clock.now());
        pace.plan_flush(exact.unwrap_or(now), has_expired_left);
    }
    has_expired_left
}

/// Moves a bounded number of chains towards the size for `count` entries, and tells whether more
/// remain.
fn resize_table(entries: &mut Linked<'_>, count: u64, runs: usize) -> bool {
    let table = &entries.parts.table;
    (0..runs).all(|_| {
        if let Some(outgrown) = entries.resizer.take_outgrown(table) {
            entries.garbage.retire_buckets(outgrown);
        }
        entries.resizer.steer(count);
        table.help_resize(entries.guard)
    })
}
