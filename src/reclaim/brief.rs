//! Guards for one lookup, which cost two plain stores.
//!
//! A back end's guard ends with an atomic swap, and a processor starts none of the caller's next
//! cache misses until that is done. A brief guard only notes in its thread's [`Section`] which
//! grace period was next to begin, and clears the note afterwards. Whoever begins a period pays
//! for the ordering, with a barrier on all threads. A reader's note comes
//!
//! - before that barrier, so it shows, and the period lasts until it changes; or
//! - after it, so the reader finds nothing that was unlinked before the period began.
//!
//! That barrier costs microseconds. Where batches are small, or the system has no such barrier,
//! readers follow their note by a fence instead.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Guard, Participant, barrier};
use crate::sync::{AtomicU8, AtomicU64, sized};

/// The note of a thread that holds no brief guard.
const IDLE: u64 = 0;
/// Readers begin to fence below the first size of batch, and stop at the second.
const SMALL_BATCH: usize = sized(256, 2);
const LARGE_BATCH: usize = sized(512, 2);

pub(crate) struct Periods {
    /// The number of the cache's next grace period.
    next: AtomicU64,
    /// Whether readers fence.
    is_fenced: AtomicU8,
}

impl Periods {
    pub(crate) fn new() -> Self {
        Self {
            next: AtomicU64::new(1),
            is_fenced: AtomicU8::new((!barrier::is_available()).into()),
        }
    }

    /// Comes between a thread's being counted among the readers and its first guard.
    pub(crate) fn admit_reader(&self) {
        barrier::full();
    }

    /// Begins a period for all that has been unlinked. One thread at a time calls this. `readers`
    /// counts the threads with a section, of which the caller is one.
    pub(crate) fn begin(
        &self,
        period: u64,
        usual_batch: Option<usize>,
        readers: impl FnOnce() -> usize,
    ) {
        // Release pairs with `Section::enter`: a reader of a later period sees the unlinking.
        self.next.store(period + 1, Release);
        // Pairs with fencing readers, and with `admit_reader` for a thread that is not counted.
        barrier::full();
        if readers() == 1 {
            return;
        }
        let was_fenced = self.is_fenced.load(Relaxed) != 0;
        let threshold = if was_fenced { LARGE_BATCH } else { SMALL_BATCH };
        let is_fenced = usual_batch.map_or(was_fenced, |items| items < threshold);
        if is_fenced != was_fenced && barrier::is_available() {
            // Release pairs with `Section::enter`: a reader who skips its fence sees the unlinking.
            self.is_fenced.store(is_fenced.into(), Release);
        }
        if !was_fenced {
            // A reader looks after its note, so from here on it has either been seen or fences.
            barrier::heavy();
        }
    }
}

/// One thread's note. The owner writes it, and anybody reads it.
pub(crate) struct Section(AtomicU64);

impl Section {
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(IDLE))
    }

    /// Returns `None` inside another brief guard.
    #[inline(always)]
    pub(crate) fn enter<'a>(&'a self, periods: &Periods, _: &'a Participant) -> Option<Brief<'a>> {
        (self.0.load(Relaxed) == IDLE).then(|| {
            // Release pairs with `is_past`, for the accesses under the previous guard.
            self.0.store(periods.next.load(Acquire), Release);
            barrier::light();
            if periods.is_fenced.load(Acquire) != 0 {
                barrier::full();
            }
            Brief(self, PhantomData)
        })
    }

    /// For the owner.
    pub(crate) fn is_entered(&self) -> bool {
        self.0.load(Relaxed) != IDLE
    }

    /// Whether the thread holds nothing that was unlinked before this period began.
    pub(crate) fn is_past(&self, period: u64) -> bool {
        let note = self.0.load(Acquire);
        note == IDLE || note > period
    }
}

/// Ends a section when it is dropped.
pub(crate) struct Brief<'a>(&'a Section, PhantomData<Guard<'a>>);

impl<'a> Deref for Brief<'a> {
    type Target = Guard<'a>;

    #[inline(always)]
    fn deref(&self) -> &Guard<'a> {
        &Guard::HELD
    }
}

impl Drop for Brief<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release pairs with `is_past`: the accesses under the guard precede the freeing.
        self.0.0.store(IDLE, Release);
    }
}
