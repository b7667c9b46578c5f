//! The stripes that maintenance looks at, and its right to consume from them.
//!
//! Now and then a pass calls the roll. A thread that has taken no guard since the call before is
//! marked as absent, drained one last time and struck off. Its next guard reports back.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::handle::Local;
use super::ledger::{Reading, Totals, difference};
use super::stripe::{READ_RING, Retired, Stripe, Write};
use super::stripes::Stripes;
use super::supply::Taken;
use crate::node::{FreeList, Unlinked};
use crate::policy::{Arrival, Read, Ticket};
use crate::reclaim::{Domain, Guard, Reader};

/// The reads that the policy is shown at once, so that their cache misses overlap.
const READS_AT_ONCE: usize = 32;

/// What the roster last saw of a stripe's ledger, and knows of the stripe.
#[derive(Default)]
pub(super) struct Seen {
    added: Reading,
    removed: Reading,
    weighted: u64,
    weightless: u64,
    charged: u64,
    is_listed: bool,
    is_leaving: bool,
    has_written: bool,
}

/// Takes what the rings hold. None of its methods unwinds.
pub(crate) trait Sink {
    fn read(&mut self, reads: &[Read]);
    fn add(&mut self, ticket: Ticket, arrival: Arrival);
    fn prune(&mut self, hash: u32);
    fn retire(&mut self, retired: Retired);
}

#[derive(Default)]
pub(crate) struct Drained {
    pub(crate) writes: usize,
    pub(crate) nodes: usize,
    pub(crate) weight_of_nodes: u64,
}

/// Every `Stripes` and `Local` passed in belongs to the cache that this was made for.
pub(crate) struct Roster {
    members: Vec<NonNull<Stripe>>,
    /// The sum of all ledgers, as far as they were seen.
    totals: Totals,
}

// SAFETY: other threads' stripes are touched only through atomics and the parts that are ours.
unsafe impl Send for Roster {}

/// The roster's part of a stripe.
#[inline(always)]
fn with_seen<R>(stripe: &Stripe, access: impl FnOnce(&mut Seen) -> R) -> R {
    // SAFETY: only this file calls this, while it has the one roster, and never from `access`.
    stripe.seen.with_mut(|seen| access(unsafe { &mut *seen }))
}

impl Roster {
    /// # Safety
    /// The two are used only with each other, and the roster only while the stripes exist.
    pub(crate) unsafe fn new() -> (Stripes, Self) {
        let roster = Self {
            members: Vec::new(),
            totals: Totals::default(),
        };
        (Stripes::new(), roster)
    }

    #[inline(always)]
    fn members(&self) -> impl Iterator<Item = &Stripe> + Clone {
        // SAFETY: a stripe lives as long as its `Stripes`.
        (self.members.iter()).map(|stripe| unsafe { stripe.as_ref() })
    }

    pub(crate) fn len(&self) -> usize {
        self.members.len()
    }

    fn others<'a>(&'a self, local: Local<'a>) -> impl Iterator<Item = &'a Reader> + Clone {
        let is_other = move |stripe: &&Stripe| !std::ptr::eq(*stripe, local.stripe());
        self.members().filter(is_other).map(|stripe| &stripe.reader)
    }

    #[inline]
    fn admit_arrivals(&mut self, stripes: &Stripes) {
        if !stripes.domain().take_arrivals() {
            return;
        }
        for stripe in stripes.iter().filter(|stripe| !stripe.reader.is_absent()) {
            with_seen(stripe, |seen| {
                seen.is_leaving = false;
                if !std::mem::replace(&mut seen.is_listed, true) {
                    self.members.push(stripe.into());
                }
            });
        }
    }

    /// Adds up the ledgers. The weight is never more than the table has held at some moment, and
    /// all of it has its tickets in the policy or in the rings.
    #[inline]
    pub(crate) fn count(&mut self, stripes: &Stripes) -> Totals {
        let mut totals = self.totals;
        self.admit_arrivals(stripes);
        for stripe in self.members() {
            // The ledger comes second, so it has all the weight that this pass will clear.
            let (charged, ledger) = (stripe.writes.charged(), &stripe.ledger);
            let added = ledger.added.read();
            let (weighted, weightless) = (ledger.weighted.get(), ledger.weightless.get());
            with_seen(stripe, |seen| {
                totals.weight += difference(added, seen.added);
                totals.weighted += weighted.wrapping_sub(seen.weighted) as i64;
                totals.weightless += weightless.wrapping_sub(seen.weightless) as i64;
                (seen.added, seen.charged) = (added, charged);
                (seen.weighted, seen.weightless) = (weighted, weightless);
            });
        }
        // Removals come last, so an insertion never counts without the one that made room for it.
        self.admit_arrivals(stripes);
        for stripe in self.members() {
            let removed = stripe.ledger.removed.read();
            with_seen(stripe, |seen| {
                totals.weight -= difference(removed, std::mem::replace(&mut seen.removed, removed));
            });
        }
        self.totals = totals;
        totals
    }

    /// Empties the rings. With `keeps_order`, each thread's reads and tickets come in its own order.
    #[inline(always)]
    pub(crate) fn drain(
        &mut self,
        stripes: &Stripes,
        keeps_order: bool,
        sink: &mut impl Sink,
    ) -> Drained {
        let mut drained = Drained::default();
        for stripe in self.members() {
            let (reads, charged) = (&stripe.reads, stripe.garbage.charged());
            // SAFETY: the roster is the one consumer, and the sink does not unwind.
            let (writes, nodes) = unsafe {
                if !keeps_order {
                    drain_reads(stripe, usize::MAX, |reads| sink.read(reads));
                }
                let writes = stripe.writes.ring.drain(usize::MAX, |write| match write {
                    Write::Ticket(ticket, arrival, position) => {
                        if keeps_order {
                            // Below zero, the reader has applied those reads itself.
                            let before = position.wrapping_sub(reads.head() as u32) as i32;
                            drain_reads(stripe, before.max(0) as usize, |reads| sink.read(reads));
                        }
                        sink.add(ticket, arrival);
                    }
                    Write::UnusedBucket(hash) => sink.prune(hash),
                });
                if keeps_order {
                    drain_reads(stripe, usize::MAX, |reads| sink.read(reads));
                }
                if reads.head() >= READ_RING as u64 || stripes.is_large() {
                    reads.offer(READ_RING);
                }
                (
                    writes,
                    (stripe.garbage.ring).drain(usize::MAX, |retired| sink.retire(retired)),
                )
            };
            if writes + nodes > 0 {
                with_seen(stripe, |seen| seen.has_written = true);
            }
            drained.writes += writes;
            drained.nodes += nodes;
            let weight = stripe.garbage.clear(charged);
            drained.weight_of_nodes = drained.weight_of_nodes.saturating_add(weight);
        }
        drained
    }

    /// Takes the calling thread's own reads, without allocating.
    pub(crate) fn drain_own_reads(&mut self, local: Local<'_>, take: impl FnMut(&[Read])) {
        // SAFETY: the roster is the one consumer.
        unsafe { drain_reads(local.stripe(), usize::MAX, take) }
    }

    /// Tells the writers that there is room for all that was counted and drained.
    #[inline]
    pub(crate) fn clear_writes(&mut self) {
        for stripe in self.members() {
            stripe.writes.clear(with_seen(stripe, |seen| seen.charged));
        }
    }

    /// Marks the threads that have not answered the last call as absent, and calls again. Returns how
    /// many have stopped writing. A drain and [`strike_off`](Self::strike_off) must follow.
    pub(crate) fn call_roll(&mut self, stripes: &Stripes, local: Local<'_>) -> u64 {
        let (mut silent, mut stopped) = (Vec::new(), 0);
        for stripe in self.members() {
            if std::ptr::eq(stripe, local.stripe()) {
                continue;
            }
            let has_written = with_seen(stripe, |seen| std::mem::take(&mut seen.has_written));
            let is_silent = stripe.reader.call();
            silent.extend(is_silent.then(|| NonNull::from(stripe)));
            let has_stopped = is_silent || !has_written;
            stopped += u64::from(has_stopped && stripe.is_writer.swap(false, Relaxed));
        }
        if !silent.is_empty() {
            self.begin_period(stripes, local, false);
        }
        // SAFETY: as in `members`.
        for stripe in silent.iter().map(|stripe| unsafe { stripe.as_ref() }) {
            with_seen(stripe, |seen| seen.is_leaving = stripe.reader.dismiss());
        }
        stopped
    }

    /// Stops looking at the absent threads. The caller takes on any weight that they still need room
    /// for, and `retire` gets the nodes that they had yet to drop.
    pub(crate) fn strike_off(
        &mut self,
        (local, _): (Local<'_>, &Guard<'_>),
        mut retire: impl FnMut(Taken<Vec<Unlinked>>),
    ) {
        self.members.retain(|stripe| {
            // SAFETY: as in `members`.
            let stripe = unsafe { stripe.as_ref() };
            with_seen(stripe, |seen| {
                if std::mem::take(&mut seen.is_leaving) {
                    seen.is_listed = false;
                    (local.stripe().writes).charge(stripe.writes.clear(seen.charged));
                    stripe.droppable.take().map(&mut retire);
                }
                seen.is_listed
            })
        });
        self.members.shrink_to(2 * self.members.len());
    }

    /// See [`Domain::plan_early_period`].
    pub(crate) fn plan_early_period(&self, local: Local<'_>) -> Option<bool> {
        Domain::plan_early_period(self.others(local))
    }

    /// Begins a grace period for all that has been unlinked, and returns its number.
    pub(crate) fn begin_period(
        &mut self,
        stripes: &Stripes,
        local: Local<'_>,
        asks_for_fences: bool,
    ) -> u64 {
        let announced = stripes.domain().announce_period();
        self.admit_arrivals(stripes);
        (stripes.domain()).begin_period(announced, self.others(local), asks_for_fences)
    }

    /// Whoever has come back since the period began has seen all that it is for.
    pub(crate) fn has_elapsed(&self, stripes: &Stripes, period: u64) -> bool {
        let readers = self.members().map(|stripe| &stripe.reader);
        stripes.domain().has_elapsed(period, readers)
    }

    /// Takes away the nodes that threads have yet to drop. An absent thread has none.
    pub(crate) fn take_droppable(&mut self) -> impl Iterator<Item = Taken<Vec<Unlinked>>> {
        self.members().filter_map(|stripe| stripe.droppable.take())
    }

    /// Takes away the free cells of all threads, which would otherwise keep their blocks for ever.
    pub(crate) fn take_cells(stripes: &Stripes) -> impl Iterator<Item = Taken<FreeList>> {
        stripes.iter().filter_map(|stripe| stripe.cells.take())
    }

    /// Passes on every node that the stripes own.
    ///
    /// # Safety
    /// No other thread can reach the stripes, and `take` does not unwind.
    pub(crate) unsafe fn take_nodes(&mut self, stripes: &Stripes, mut take: impl FnMut(Unlinked)) {
        for stripe in stripes.iter() {
            // SAFETY: the roster is the one consumer, and the owner has let go of its supply.
            unsafe {
                (stripe.garbage.ring).drain(usize::MAX, |retired| take(retired.node));
                let droppable = stripe.droppable.take().map(|taken| taken.into_inner());
                droppable.into_iter().flatten().for_each(&mut take);
            }
        }
    }

    /// Whether a quiet cache has nothing left in its stripes, and the totals that were counted.
    #[cfg(feature = "_validate")]
    pub(crate) fn validate(&mut self, stripes: &Stripes) -> Result<Totals, &'static str> {
        let is_pending =
            |it: &Stripe| (it.writes.pending(), it.garbage.pending()) != ((0, 0), (0, 0));
        match stripes.iter().any(is_pending) {
            true => Err("writes are queued"),
            false => Ok(self.count(stripes)),
        }
    }
}

/// Shows `take` up to `most` of a stripe's reads.
///
/// # Safety
/// The caller has the roster.
#[inline]
unsafe fn drain_reads(stripe: &Stripe, most: usize, mut take: impl FnMut(&[Read])) {
    // The bound keeps a busy reader from holding the pass up.
    let mut left = most.min(READ_RING);
    if left == 0 || stripe.reads.tail() == stripe.reads.head() {
        return;
    }
    let mut chunk = [Read::miss(0); READS_AT_ONCE];
    while left > 0 {
        let mut places = chunk.iter_mut();
        let put = |read: Read| places.next().into_iter().for_each(|place| *place = read);
        // SAFETY: the caller is the one consumer.
        let count = unsafe { stripe.reads.drain(left.min(READS_AT_ONCE), put) };
        take(&chunk[..count]);
        left = if count < READS_AT_ONCE {
            0
        } else {
            left - count
        };
    }
}
