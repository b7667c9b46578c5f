//! Guards for one lookup, which cost two plain stores.
//!
//! A back end's guard ends with an atomic swap, and a processor starts none of the caller's next
//! cache misses until that is done. A brief guard only notes in its thread's [`Section`] which
//! grace period was next to begin, and clears the note afterwards. Whoever begins a period pays
//! for the ordering, with a barrier on all threads. A reader's note comes
//!
//! - before that barrier, so it shows, and the period lasts until it changes; or
//! - after it, so the reader finds nothing that was unlinked before the period began.

use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Guard, Participant, barrier};
use crate::sync::AtomicU64;

/// The note of a thread that holds no brief guard.
const IDLE: u64 = 0;
/// The lasting note of a thread that cannot have one, because the system has no barrier.
const BARRED: u64 = u64::MAX;

/// The number of a cache's next grace period.
pub(crate) struct Periods(AtomicU64);

impl Periods {
    pub(crate) fn new() -> Self {
        // The first call can take milliseconds, which a read should not pay.
        barrier::is_available();
        Self(AtomicU64::new(1))
    }

    /// Begins a period for all that has been unlinked. `readers` counts the threads with a section,
    /// of which the caller is one.
    pub(crate) fn begin(&self, period: u64, readers: impl FnOnce() -> usize) {
        // Release pairs with `Section::enter`: a reader of a later period sees the unlinking.
        self.0.store(period + 1, Release);
        // Pairs with `Section::new`: a thread that is not counted sees the unlinking too.
        barrier::full();
        if readers() > 1 && barrier::is_available() {
            barrier::heavy();
        }
    }
}

/// One thread's note. The owner writes it, and anybody reads it.
pub(crate) struct Section(AtomicU64);

impl Section {
    /// The thread counts among the readers already.
    pub(crate) fn new() -> Self {
        barrier::full();
        Self(AtomicU64::new(if barrier::is_available() {
            IDLE
        } else {
            BARRED
        }))
    }

    /// Returns `None` inside another brief guard.
    #[inline(always)]
    pub(crate) fn enter<'a>(&'a self, periods: &Periods, _: &'a Participant) -> Option<Brief<'a>> {
        (self.0.load(Relaxed) == IDLE).then(|| {
            // Release pairs with `is_past`, for the accesses under the previous guard.
            self.0.store(periods.0.load(Acquire), Release);
            barrier::light();
            Brief(self)
        })
    }

    /// Whether the thread holds nothing that was unlinked before this period began.
    pub(crate) fn is_past(&self, period: u64) -> bool {
        let note = self.0.load(Acquire);
        note == IDLE || note > period
    }
}

/// Ends a section when it is dropped.
pub(crate) struct Brief<'a>(&'a Section);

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
