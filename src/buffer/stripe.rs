//! One thread's share of a cache.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::event::{Hit, Write};
use super::ring::Ring;
use super::writer::WriterState;
use crate::memory::{Magazine, RetiredMagazine};
use crate::reclaim::{Domain, Hold, LightGuard, Reader};
use crate::stats::ThreadCounters;
use crate::sync::{AtomicU64, sized, unlikely};

/// A ring starts small, since most threads see little of most caches, and grows with its traffic.
const FIRST_HITS: usize = sized(8, 1);
const HIT_RING: usize = sized(256, 2);
const FIRST_WRITES: usize = 2;
pub(crate) const WRITE_RING: usize = sized(256, 4);
/// The mean number of hits between two that are recorded even if they repeat.
const SAMPLE_GAP: u64 = 64;

/// The right to consume from the rings of the stripes that it was made with.
pub(crate) struct Drainer(());

impl Drainer {
    /// # Safety
    /// There is one for each set of stripes, and it is used on no other.
    pub(super) unsafe fn new() -> Self {
        Self(())
    }
}

/// What every read touches comes first. The rings' first slots, which a busy thread has outgrown,
/// come last and keep the next allocation out of its cache lines.
#[repr(C)]
pub(super) struct Stripe {
    // The owner writes these and anybody reads them.
    reader: Reader,
    next_sample: Cell<u64>,
    counters: ThreadCounters,
    magazine: Magazine,

    // The owner's alone, as is `next_sample`.
    writer: WriterState,

    // The owner produces and the drainer consumes.
    /// The wrapping sums of the weights of the writes that were pushed, and drained.
    pushed_weight: AtomicU64,
    drained_weight: AtomicU64,
    writes: Ring<Write, FIRST_WRITES>,
    hits: Ring<Hit, FIRST_HITS>,
}

impl Stripe {
    pub(super) fn new(expects_traffic: bool) -> Self {
        let hits = Ring::new();
        if expects_traffic {
            // SAFETY: no other thread has the ring.
            unsafe { hits.grow(HIT_RING) };
        }
        Self {
            reader: Reader::new(),
            next_sample: Cell::new(if cfg!(larder_loom) { u64::MAX } else { 4 }),
            counters: ThreadCounters::default(),
            magazine: Magazine::new(),
            writer: WriterState::default(),
            pushed_weight: AtomicU64::new(0),
            drained_weight: AtomicU64::new(0),
            writes: Ring::new(),
            hits,
        }
    }

    pub(super) fn reader(&self) -> &Reader {
        &self.reader
    }

    pub(super) fn counters(&self) -> &ThreadCounters {
        &self.counters
    }

    pub(super) fn retire_magazine(&self) -> Option<RetiredMagazine> {
        self.magazine.retire()
    }

    /// Moves all events out of the rings, and returns the position of the first hit.
    #[inline]
    pub(super) fn drain(
        &self,
        _: &mut Drainer,
        hits: &mut Vec<Hit>,
        writes: &mut Vec<Write>,
    ) -> u64 {
        // Acquire pairs with `push_write`, so no weight is credited without taking its write.
        let weight = self.pushed_weight.load(Acquire);
        let first_hit = self.hits.head();
        // SAFETY: the drainer excludes other consumers, and a failed allocation does not unwind.
        unsafe {
            self.writes.drain(|write| writes.push(write));
            self.hits.drain(|hit| hits.push(hit));
            if first_hit >= (HIT_RING as u64) {
                self.hits.offer(HIT_RING);
            }
        }
        if weight != self.drained_weight.load(Relaxed) {
            self.drained_weight.store(weight, Relaxed);
        }
        first_hit
    }

    /// Lets `edit` change the writes that are still queued, but not their weights.
    pub(super) fn edit_writes(&self, _: &mut Drainer, edit: impl FnMut(&mut Write)) {
        // SAFETY: the drainer excludes other consumers.
        unsafe { self.writes.edit(edit) }
    }
}

/// Proof that a stripe is the calling thread's.
#[derive(Clone, Copy)]
pub(crate) struct Local<'a> {
    stripe: &'a Stripe,
    domain: &'a Domain,
    on_this_thread: PhantomData<*const ()>,
}

impl<'a> Local<'a> {
    /// # Safety
    /// The stripe is one of the domain's readers, and no other thread has it while this or a copy
    /// is used.
    #[inline(always)]
    pub(super) unsafe fn new(stripe: &'a Stripe, domain: &'a Domain) -> Self {
        Self {
            stripe,
            domain,
            on_this_thread: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn pin(self) -> LightGuard<'a> {
        self.pin_for(Hold::Short)
    }

    #[inline(always)]
    pub(crate) fn pin_for(self, hold: Hold) -> LightGuard<'a> {
        // SAFETY: the stripe is ours, and does not pass to another thread while it has a guard.
        unsafe { self.domain.pin(&self.stripe.reader, hold) }
    }

    /// Whether this thread holds a guard, further up its stack.
    pub(crate) fn is_pinned(self) -> bool {
        !self.stripe.reader.is_idle()
    }

    #[inline(always)]
    pub(crate) fn counters(self) -> &'a ThreadCounters {
        &self.stripe.counters
    }

    #[inline(always)]
    pub(crate) fn writer(self) -> &'a WriterState {
        &self.stripe.writer
    }

    #[inline(always)]
    pub(crate) fn magazine(self) -> &'a Magazine {
        &self.stripe.magazine
    }

    /// Counts a hit, and tells whether it is one of the sample.
    #[inline(always)]
    pub(crate) fn count_hit(self) -> bool {
        self.stripe.counters.hits.change(1) >= self.stripe.next_sample.get()
    }

    /// Picks the next hit of the sample. The gaps vary, so that no cycle of keys falls in step with
    /// them, and are shorter at first, so that a few reads already show which keys are hot.
    fn plan_sample(self) {
        let hits = self.stripe.counters.hits.get();
        if hits >= self.stripe.next_sample.get() {
            let mean = (hits / SAMPLE_GAP).clamp(4, SAMPLE_GAP);
            let random = hits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48;
            self.stripe
                .next_sample
                .set(hits + mean / 2 + ((random * mean) >> 16));
        }
    }

    /// Queues a hit and returns how many more fit, unless the ring is full.
    #[inline]
    pub(crate) fn push_hit(self, hit: Hit) -> Option<usize> {
        self.plan_sample();
        let hits = &self.stripe.hits;
        let len = hits.len();
        // SAFETY: only the owner produces, every offer is of the largest size, and the ring has room.
        unsafe {
            if len + 1 >= hits.capacity() {
                hits.accept_offer();
            }
            let room = hits.capacity().checked_sub(len + 1)?;
            hits.push(hit);
            Some(room)
        }
    }

    /// Takes this thread's own hits. `take` must not unwind.
    pub(crate) fn drain_hits(self, _: &mut Drainer, take: impl FnMut(Hit)) {
        // SAFETY: the drainer excludes other consumers, and a hit may be read twice.
        unsafe { self.stripe.hits.drain(take) }
    }

    /// Queues a write and returns how many are queued. While the ring is full it calls `wait`.
    #[inline(always)]
    pub(crate) fn push_write(self, mut write: Write, wait: impl Fn()) -> usize {
        let stripe = self.stripe;
        let mut len = stripe.writes.len();
        while len >= stripe.writes.capacity() {
            unlikely();
            match len {
                WRITE_RING.. => wait(),
                // SAFETY: only the owner produces, and the ring was as small as `len`.
                _ => unsafe {
                    stripe
                        .writes
                        .grow(if len < 32 { 4 * len } else { WRITE_RING }.min(WRITE_RING))
                },
            }
            len = stripe.writes.len();
        }
        let weight = stripe
            .pushed_weight
            .load(Relaxed)
            .wrapping_add(write.charge());
        write.hits_before = stripe.hits.tail() as u16;
        // SAFETY: only the owner produces, and the ring has room.
        unsafe { stripe.writes.push(write) };
        // Release pairs with `Stripe::drain`.
        stripe.pushed_weight.store(weight, Release);
        len + 1
    }

    /// At most how much weight this thread's queued writes keep in memory.
    #[inline(always)]
    pub(crate) fn queued_weight(self) -> u64 {
        let pushed = self.stripe.pushed_weight.load(Relaxed);
        pushed.wrapping_sub(self.stripe.drained_weight.load(Relaxed))
    }

    pub(crate) fn is_write_ring_full(self) -> bool {
        self.stripe.writes.len() >= WRITE_RING
    }

    /// Differs from thread to thread, and from write to write.
    pub(crate) fn nonce(self) -> (usize, u64) {
        (
            std::ptr::from_ref(self.stripe).addr(),
            self.stripe.writes.tail(),
        )
    }
}
