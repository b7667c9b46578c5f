//! Guards that cost two plain stores.
//!
//! An atomic read-modify-write would keep the processor from starting the caller's next cache
//! miss. So a light guard only announces, in its thread's [`Reader`], which grace period is next
//! to begin, and withdraws that afterwards. Whoever begins a period pays for the ordering, with a
//! barrier on all threads. An announcement comes
//!
//! - before that barrier, so it shows, and the period lasts until it is withdrawn; or
//! - after it, so the reader finds nothing that was unlinked before the period began.
//!
//! That barrier costs microseconds. Where batches are small, or the system has no such barrier,
//! readers follow their announcement by a fence instead.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::barrier;
use super::guard::{Guard, Hold};
use crate::sync::{AtomicBool, AtomicU64, fence, sized, unlikely};

/// The announcement of a thread that holds no guard. Any other is twice a period, plus a [`Hold`].
const IDLE: u64 = 0;
/// Readers begin to fence below the first size of batch, and stop at the second.
const SMALL_BATCH: usize = sized(256, 2);
const LARGE_BATCH: usize = sized(512, 2);

/// What every light guard of a cache reads.
pub(super) struct Periods {
    /// Twice the number of the next period. Periods are numbered from 1.
    next: AtomicU64,
    is_fenced: AtomicBool,
}

impl Periods {
    pub(super) fn new() -> Self {
        Self {
            next: AtomicU64::new(2),
            is_fenced: AtomicBool::new(!barrier::is_available()),
        }
    }

    /// Begins a period for all that has been unlinked, and returns its number. One thread at a time
    /// calls this. `readers` counts the threads that have a [`Reader`], the caller among them.
    pub(super) fn begin(&self, usual_batch: Option<usize>, readers: impl FnOnce() -> usize) -> u64 {
        let period = self.next.load(Relaxed) / 2;
        // Release pairs with `Reader::enter`: a reader of a later period sees the unlinking.
        self.next.store(2 * (period + 1), Release);
        // Pairs with the fence of a reader, and with that of a thread that has just been counted.
        fence(SeqCst);
        if readers() == 1 {
            return period;
        }
        let was_fenced = self.is_fenced.load(Relaxed);
        let threshold = if was_fenced { LARGE_BATCH } else { SMALL_BATCH };
        let is_fenced = usual_batch.map_or(was_fenced, |items| items < threshold);
        if is_fenced != was_fenced && barrier::is_available() {
            // Release pairs with `Reader::enter`: a reader who skips its fence sees the unlinking.
            self.is_fenced.store(is_fenced, Release);
        }
        // A reader looks after it announces, so from here on it has either been seen or fences.
        if !was_fenced && !barrier::heavy() {
            self.is_fenced.store(true, SeqCst);
            barrier::outwait();
        }
        period
    }
}

/// One thread's guards in one cache. They nest, and may be dropped in any order.
pub(crate) struct Reader {
    /// The owner writes this, and anybody reads it.
    announced: AtomicU64,
    /// The guards beyond the first. Only the owner touches this.
    nested: Cell<u64>,
}

impl Reader {
    pub(crate) fn new() -> Self {
        Self {
            announced: AtomicU64::new(IDLE),
            nested: Cell::new(0),
        }
    }

    /// For the owner.
    #[inline(always)]
    pub(super) fn enter(&self, periods: &Periods, hold: Hold) -> LightGuard<'_> {
        let announced = self.announced.load(Relaxed);
        if announced == IDLE {
            // Release pairs with `is_past`, for the accesses under the previous guard.
            let next = periods.next.load(Acquire);
            self.announced.store(next | hold as u64, Release);
            barrier::light();
            if periods.is_fenced.load(Acquire) {
                unlikely();
                fence(SeqCst);
            }
        } else {
            unlikely();
            self.nested.set(self.nested.get() + 1);
            self.announced.store(announced | hold as u64, Release);
        }
        LightGuard(self, PhantomData)
    }

    /// Whether the thread holds no guard. If so, all that it did under one happened before.
    pub(crate) fn is_idle(&self) -> bool {
        // Acquire pairs with the guard's drop.
        self.announced.load(Acquire) == IDLE
    }

    /// Whether the thread holds a guard for as long as users' code likes. This is a hint.
    pub(super) fn is_held_open(&self) -> bool {
        self.announced.load(Relaxed) & Hold::Open as u64 != 0
    }

    /// Whether the thread holds nothing that was unlinked before this period began.
    pub(super) fn is_past(&self, period: u64) -> bool {
        // Acquire pairs with `enter` and the guard's drop.
        let announced = self.announced.load(Acquire);
        announced == IDLE || announced / 2 > period
    }
}

pub(crate) struct LightGuard<'a>(&'a Reader, PhantomData<Guard<'a>>);

impl<'a> Deref for LightGuard<'a> {
    type Target = Guard<'a>;

    #[inline(always)]
    fn deref(&self) -> &Guard<'a> {
        &Guard::HELD
    }
}

impl Drop for LightGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let Reader { announced, nested } = self.0;
        if nested.get() == 0 {
            // Release pairs with `is_past`: the accesses under the guard precede the freeing.
            announced.store(IDLE, Release);
        } else {
            unlikely();
            nested.set(nested.get() - 1);
        }
    }
}
