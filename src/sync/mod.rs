//! The one facade over concurrency primitives: std's, loom's under `--cfg larder_loom`, or
//! std's with a hook before every atomic operation under the `_step-hook` feature.

mod backoff;
#[cfg(all(feature = "_step-hook", not(larder_loom)))]
pub(crate) mod hooked;
mod latch;

#[cfg(all(feature = "_step-hook", not(larder_loom)))]
use hooked as atomic;
#[cfg(not(larder_loom))]
use std::sync as blocking;
#[cfg(not(any(feature = "_step-hook", larder_loom)))]
use std::sync::atomic;
#[cfg(larder_loom)]
use {larder_loom_atomics as atomic, loom::sync as blocking};

pub(crate) use atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize,
};
pub(crate) use backoff::Backoff;
pub(crate) use blocking::{Condvar, Mutex, MutexGuard};
pub(crate) use latch::{Latch, Latches, Outcome, Waiter};
#[cfg(larder_loom)]
pub(crate) use loom::{cell::UnsafeCell, sync::atomic::fence};
#[cfg(not(larder_loom))]
pub(crate) use std::sync::atomic::fence;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::PoisonError;

/// Picks a size: the real one, or one small enough for a loom model to reach its edges.
pub(crate) const fn sized(real: usize, under_loom: usize) -> usize {
    if cfg!(larder_loom) { under_loom } else { real }
}

/// Tells the compiler that the branch which calls this is seldom taken.
#[cold]
#[inline]
pub(crate) fn unlikely() {}

/// Locks a mutex. Users' code never runs under one, so poison says nothing about the data.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs users' code on behalf of a caller who has nothing to do with it. The panic hook has
/// reported a panic by the time it is discarded here.
pub(crate) fn contain(users_code: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(users_code)) {
        // The payload's destructor is users' code too, and so would be the next payload's.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}

/// std's `UnsafeCell` with loom's interface.
#[cfg(not(larder_loom))]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(larder_loom))]
impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    #[inline]
    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}

#[cfg(larder_loom)]
pub(crate) use loom::thread::yield_now;
#[cfg(not(larder_loom))]
pub(crate) use std::thread::yield_now;

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use std::panic::{catch_unwind, resume_unwind};

    #[test]
    fn a_panic_is_contained_even_if_its_payload_panics_when_dropped() {
        struct Payload;
        impl Drop for Payload {
            fn drop(&mut self) {
                resume_unwind(Box::new(()));
            }
        }
        assert!(catch_unwind(|| super::contain(|| resume_unwind(Box::new(Payload)))).is_ok());
    }
}
