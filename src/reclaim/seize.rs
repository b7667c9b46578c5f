//! Guards and grace periods from seize.

use std::cell::Cell;
use std::num::NonZero;
use std::ptr::NonNull;
use std::sync::{Arc, LazyLock, OnceLock};

use super::Signal;
use crate::sync::contain;

/// seize attempts a flush by itself at this many entries, so it must exceed the number of threads
/// that are likely to hold guards at once.
static BATCH_SIZE: LazyLock<usize> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    (4 * cores).max(30)
});

/// Made on first use, because seize's collector alone is larger than an empty cache may be.
#[derive(Default)]
pub(crate) struct Collector(OnceLock<Arc<seize::Collector>>);

impl Collector {
    pub(crate) fn register(&self) -> Participant {
        let make = || Arc::new(seize::Collector::new().batch_size(*BATCH_SIZE));
        Participant {
            collector: Arc::clone(self.0.get_or_init(make)),
            pins: Cell::new(0),
        }
    }
}

/// One thread's way in.
pub(crate) struct Participant {
    collector: Arc<seize::Collector>,
    pins: Cell<usize>,
}

impl Participant {
    /// Makes seize set up this thread. The caller registers its own thread-local destructor
    /// afterwards, so that it runs before seize's.
    pub(crate) fn prepare_thread(&self) {
        // seize panics if another of its users has been here and its destructor has already
        // run. It has given the thread a new id by then, and works from there on.
        contain(|| drop(self.collector.enter()));
    }

    /// `exiting` says that the thread's seize id may be gone.
    #[inline(always)]
    pub(crate) fn enter(&self, exiting: bool) -> Pin<'_> {
        let guard = if exiting {
            Kind::Owned(self.enter_owned())
        } else {
            Kind::Local(self.collector.enter())
        };
        self.pins.set(self.pins.get() + 1);
        Pin {
            guard,
            _counted: Counted(&self.pins),
        }
    }

    pub(crate) fn is_pinned(&self) -> bool {
        self.pins.get() != 0
    }

    #[cold]
    fn enter_owned(&self) -> Box<seize::OwnedGuard<'_>> {
        Box::new(self.collector.enter_owned())
    }
}

/// The back end's guard.
pub(crate) struct Pin<'a> {
    guard: Kind<'a>,
    _counted: Counted<'a>,
}

struct Counted<'a>(&'a Cell<usize>);

impl Drop for Counted<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.set(self.0.get() - 1);
    }
}

enum Kind<'a> {
    Local(seize::LocalGuard<'a>),
    Owned(Box<seize::OwnedGuard<'a>>),
}

impl Pin<'_> {
    /// Raises `signal` once all current guards, of at most `threads` threads, are dropped.
    pub(super) fn after_grace(&self, signal: Signal, threads: usize) {
        match &self.guard {
            Kind::Local(guard) => retire(guard, signal, threads),
            Kind::Owned(guard) => retire(&**guard, signal, threads),
        }
    }

    /// seize ends a grace period by itself, as the last guard leaves.
    pub(super) fn hasten(&self) {}

    /// Ends a guard that has outlived its thread's registration. Its seize id may be another
    /// thread's by now, so leaking it is the only sound choice.
    pub(crate) fn drop_late(self) {
        if matches!(self.guard, Kind::Local(_)) {
            std::mem::forget(self.guard);
        }
    }
}

fn retire(guard: &impl seize::Guard, signal: Signal, threads: usize) {
    unsafe fn raise(signal: *mut Signal, _: &seize::Collector) {
        // SAFETY: the pointer is the box made below, and seize passes it once.
        unsafe { Box::from_raw(signal) }.raise();
    }
    fn ignore(_: *mut Signal, _: &seize::Collector) {}

    // SAFETY: nobody else has the box, and `ignore` does not touch its pointer.
    unsafe {
        guard.defer_retire(Box::into_raw(Box::new(signal)), raise);
        // seize holds a batch back until it has an entry for each thread with a guard.
        for _ in 1..threads.min(*BATCH_SIZE - 1) {
            guard.defer_retire(NonNull::dangling().as_ptr(), ignore);
        }
    }
    guard.flush();
}
