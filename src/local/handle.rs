//! What a thread does with its own stripe.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::stripe::{Drain, GARBAGE_RING, Miss, Retired, Stripe, WRITE_RING, Write};
use super::stripes::Stripes;
use super::thread::set_in_any_callback;
use crate::node::{Arena, FreeList, Unlinked};
use crate::policy::{Arrival, Read, Ticket};
use crate::reclaim::{Guard, Hold, LightGuard};
use crate::stats::ThreadCounters;
use crate::sync::sized;

/// The mean number of hits between two that are recorded even if they repeat.
const SAMPLE_GAP: u64 = 64;
/// The serial numbers that a thread takes at a time. It is a power of two.
const SERIALS: u16 = sized(256, 16) as u16;

/// A notice's place in the listener's queues: a hash, and a number that grows along its queue.
pub(crate) type Place = (u32, u64);

/// What a thread is in the middle of. Most never need this.
#[derive(Default)]
pub(super) struct Errands {
    /// The notices that it has to see delivered before its call returns.
    notices: Vec<Place>,
    /// The addresses of the placeholders whose loaders it is inside.
    loads: Vec<usize>,
}

/// Proof that a stripe is the calling thread's. Each `Guard` passed in is one of this stripe's.
#[derive(Clone, Copy)]
pub(crate) struct Local<'a> {
    stripe: &'a Stripe,
    stripes: &'a Stripes,
    on_this_thread: PhantomData<*const ()>,
}

impl<'a> Local<'a> {
    /// # Safety
    /// The stripe is one of `stripes`, and no other thread has it while this or a copy is used.
    #[inline(always)]
    pub(super) unsafe fn new(stripe: &'a Stripe, stripes: &'a Stripes) -> Self {
        Self {
            stripe,
            stripes,
            on_this_thread: PhantomData,
        }
    }

    #[inline(always)]
    pub(super) fn stripe(self) -> &'a Stripe {
        self.stripe
    }

    #[inline(always)]
    pub(crate) fn pin(self) -> LightGuard<'a> {
        self.pin_for(Hold::Short)
    }

    #[inline(always)]
    pub(crate) fn pin_for(self, hold: Hold) -> LightGuard<'a> {
        // SAFETY: the stripe is ours, and does not pass to another thread while it has a guard. The
        // roster lists it unless it is absent.
        unsafe { self.stripes.domain().pin(&self.stripe.reader, hold) }
    }

    /// Whether this thread holds a guard, further up its stack.
    pub(crate) fn is_pinned(self) -> bool {
        !self.stripe.reader.is_idle()
    }

    #[inline(always)]
    pub(crate) fn counters(self) -> &'a ThreadCounters {
        &self.stripe.counters
    }

    /// Differs from thread to thread, and from write to write.
    #[inline]
    pub(crate) fn nonce(self) -> (usize, u64) {
        let writes = self.stripe.writes.ring.tail() + self.stripe.garbage.ring.tail();
        (std::ptr::from_ref(self.stripe).addr(), writes)
    }
}

/// Reading.
impl Local<'_> {
    /// Counts a hit, and tells whether it is one of the sample.
    #[inline(always)]
    pub(crate) fn count_hit(self) -> bool {
        self.stripe.counters.hits.change(1) >= self.stripe.next_sample.get()
    }

    /// Picks the next hit of the sample if the last has come, and returns some random bits. The gaps
    /// vary, so that no cycle of keys falls in step with them. They are shorter at first, so that a
    /// few reads already show which keys are hot.
    #[inline]
    pub(crate) fn plan_sample(self) -> u32 {
        let hits = self.stripe.counters.hits.get();
        let random = hits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        if hits >= self.stripe.next_sample.get() {
            let mean = (hits / SAMPLE_GAP).clamp(4, SAMPLE_GAP);
            (self.stripe.next_sample).set(hits + mean / 2 + ((random * mean) >> 32));
        }
        (random >> 8) as u32
    }

    /// Keeps a miss, and returns the one that was kept before.
    #[inline(always)]
    pub(crate) fn keep_miss(self, miss: Miss) -> Option<Miss> {
        self.stripe.last_miss.replace(Some(miss))
    }

    /// Takes the miss that is kept, if it has this hash.
    #[inline(always)]
    pub(crate) fn take_miss(self, hash: u32) -> bool {
        let kept = &self.stripe.last_miss;
        kept.get().is_some_and(|miss| miss.hash == hash) && kept.take().is_some()
    }

    /// Queues a read unless the ring is full, and tells whether it is full now.
    #[inline(always)]
    pub(crate) fn push_read(self, read: Read) -> bool {
        let reads = &self.stripe.reads;
        let len = reads.len();
        // SAFETY: only the owner produces, every offer is of the largest size, and the ring has room.
        unsafe {
            if len + 1 >= reads.capacity() {
                reads.accept_offer();
                if len >= reads.capacity() {
                    self.stripe.counters.dropped_reads.add(1);
                    return true;
                }
            }
            reads.push(read);
        }
        len + 1 == reads.capacity()
    }
}

/// Writing.
impl Local<'_> {
    #[inline(always)]
    pub(crate) fn next_serial(self) -> u16 {
        let mut serial = self.stripe.serial.get();
        if serial % SERIALS == 0 {
            serial = self.stripes.take_serials(SERIALS);
        }
        self.stripe.serial.set(serial.wrapping_add(1));
        serial
    }

    /// Tells whether the thread has to be counted among the writers, because it was not.
    #[inline(always)]
    pub(crate) fn begin_writing(self) -> bool {
        let is_writer = &self.stripe.is_writer;
        !is_writer.load(Relaxed) && !is_writer.swap(true, Relaxed)
    }

    #[inline(always)]
    pub(crate) fn push_write(self, _: &Guard<'_>, write: Write, drain: impl Drain) {
        // SAFETY: the stripe is ours.
        unsafe { self.stripe.writes.push(write, WRITE_RING, drain) }
    }

    /// A write that keeps its place among this thread's reads.
    #[inline(always)]
    pub(crate) fn in_order(self, ticket: Ticket, arrival: Arrival) -> Write {
        Write::Ticket(ticket, arrival, self.stripe.reads.tail() as u32)
    }

    /// Counts an entry whose ticket has been pushed.
    #[inline(always)]
    pub(crate) fn count_linked(self, guard: &Guard<'_>, weight: u64) {
        self.stripe.ledger.count(weight, 1);
        self.count_growth(guard, weight);
    }

    #[inline(always)]
    pub(crate) fn count_unlinked(self, guard: &Guard<'_>, weight: u64) {
        self.stripe.ledger.count(weight, -1);
        self.count_shrinkage(guard, weight);
    }

    #[inline(always)]
    pub(crate) fn count_growth(self, _: &Guard<'_>, weight: u64) {
        self.stripe.ledger.added.add(weight);
        self.stripe.writes.charge(weight);
    }

    #[inline(always)]
    pub(crate) fn count_shrinkage(self, _: &Guard<'_>, weight: u64) {
        self.stripe.ledger.removed.add(weight);
    }

    #[inline(always)]
    pub(crate) fn retire(self, _: &Guard<'_>, retired: Retired, weight: u64, drain: impl Drain) {
        // SAFETY: the stripe is ours.
        unsafe { self.stripe.garbage.push(retired, GARBAGE_RING, drain) };
        self.stripe.garbage.charge(weight);
    }

    /// The writes that no pass has made room for yet, and the weight that they have added.
    #[inline(always)]
    pub(crate) fn pending_writes(self) -> (u64, u64) {
        self.stripe.writes.pending()
    }

    /// The nodes that no pass has taken yet, and their weight.
    #[inline(always)]
    pub(crate) fn pending_garbage(self) -> (u64, u64) {
        self.stripe.garbage.pending()
    }
}

/// The supplies. The closures run none of users' code.
impl Local<'_> {
    /// An unused cell of this cache's arena.
    #[inline(always)]
    pub(crate) fn take_cell(self, guard: &Guard<'_>, arena: &Arena) -> NonNull<u8> {
        // SAFETY: the stripe is ours, and so is the guard.
        let cell = unsafe { self.stripe.cells.with(guard, FreeList::pop) };
        cell.flatten()
            .unwrap_or_else(|| self.refill_cells(guard, arena))
    }

    #[cold]
    fn refill_cells(self, guard: &Guard<'_>, arena: &Arena) -> NonNull<u8> {
        let mut cells = arena.take();
        let cell = cells.pop().expect("the arena gives at least one");
        // SAFETY: the cells are the arena's.
        unsafe { self.keep_cells(guard, arena, cells) };
        cell
    }

    /// # Safety
    /// The arena is this cache's, and the cells are unused ones of the arena.
    #[inline]
    pub(crate) unsafe fn keep_cells(self, guard: &Guard<'_>, arena: &Arena, mut cells: FreeList) {
        if cells.len() == 0 {
            return;
        }
        // SAFETY: the stripe and the guard are ours, and the caller vouches for the cells.
        unsafe {
            self.stripe
                .cells
                .with_any(guard, |supply| match supply.len() {
                    0 => *supply = cells,
                    _ => {
                        std::iter::from_fn(|| cells.pop()).for_each(|cell| arena.free(cell, supply))
                    }
                });
        }
    }

    /// Returns `None` if the thread has no nodes to drop.
    ///
    /// # Safety
    /// `access` does not use this thread's list in any other way.
    #[inline(always)]
    pub(crate) unsafe fn with_droppable<R>(
        self,
        guard: &Guard<'_>,
        access: impl FnOnce(&mut Vec<Unlinked>) -> Option<R>,
    ) -> Option<R> {
        // SAFETY: the stripe and the guard are ours.
        unsafe { self.stripe.droppable.with(guard, access)? }
    }

    /// Moves nodes from the end of `nodes` to the thread's own list, until that has `most`.
    pub(crate) fn top_up_droppable(
        self,
        guard: &Guard<'_>,
        nodes: &mut Vec<Unlinked>,
        most: usize,
    ) {
        let top_up = |own: &mut Vec<Unlinked>| {
            let count = most.saturating_sub(own.len()).min(nodes.len());
            own.extend(nodes.drain(nodes.len() - count..));
        };
        // SAFETY: the stripe and the guard are ours.
        unsafe { self.stripe.droppable.with_any(guard, top_up) }
    }
}

/// Callbacks and loaders.
impl Local<'_> {
    #[inline]
    fn with_errands<R>(self, access: impl FnOnce(&mut Errands) -> R) -> R {
        let mut errands = self.stripe.errands.take().unwrap_or_default();
        let result = access(&mut errands);
        self.stripe.errands.set(Some(errands));
        result
    }

    /// Whether the thread is inside this cache's listener or destructors.
    #[inline(always)]
    pub(crate) fn is_in_callback(self) -> bool {
        self.stripe.is_in_callback.get()
    }

    /// Runs the listener or destructors, which do not unwind. They are told whether the thread was
    /// inside another cache's already.
    #[inline(always)]
    pub(crate) fn as_callback<R>(self, callbacks: impl FnOnce(bool) -> R) -> R {
        self.stripe.is_in_callback.set(true);
        let is_nested = set_in_any_callback(true);
        let result = callbacks(is_nested);
        set_in_any_callback(is_nested);
        self.stripe.is_in_callback.set(false);
        result
    }

    #[inline(always)]
    pub(crate) fn owes_notices(self) -> bool {
        self.stripe.owes_notices.get()
    }

    pub(crate) fn owe_notice(self, place: Place) {
        self.stripe.owes_notices.set(true);
        self.with_errands(|errands| errands.notices.push(place));
    }

    /// Whether any of the notices that the thread owes is for this hash.
    pub(crate) fn owes_visit(self, hash: u32) -> bool {
        self.with_errands(|errands| errands.notices.iter().rev().any(|place| place.0 == hash))
    }

    pub(crate) fn take_notices(self) -> Vec<Place> {
        self.stripe.owes_notices.set(false);
        self.with_errands(|errands| std::mem::take(&mut errands.notices))
    }

    /// Says that the thread runs the loader of the placeholder at this address.
    #[inline]
    pub(crate) fn enter_loader(self, address: usize) {
        self.with_errands(|errands| errands.loads.push(address));
    }

    /// It is quickest for the loader that was entered last.
    #[inline]
    pub(crate) fn leave_loader(self, address: usize) {
        self.with_errands(|Errands { loads, .. }| {
            if let Some(position) = loads.iter().rposition(|&other| other == address) {
                loads.swap_remove(position);
            }
            if loads.is_empty() {
                loads.shrink_to(8);
            }
        });
    }

    pub(crate) fn is_in_loader(self, address: usize) -> bool {
        self.with_errands(|errands| errands.loads.contains(&address))
    }
}
