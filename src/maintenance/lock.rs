//! A lock that is only ever tried. Unlike a mutex it has no waiters to wake, so a reader may hold it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, UnsafeCell};

pub(super) struct TryLock<T> {
    is_held: CachePadded<AtomicBool>,
    /// A hint that a writer is waiting, so that a job of many passes lets it in.
    is_wanted: CachePadded<AtomicBool>,
    value: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the value.
unsafe impl<T: Send> Sync for TryLock<T> {}

impl<T> TryLock<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            is_held: CachePadded::new(AtomicBool::new(false)),
            is_wanted: CachePadded::new(AtomicBool::new(false)),
            value: UnsafeCell::new(value),
        }
    }

    pub(super) fn want(&self) {
        if !self.is_wanted.load(Relaxed) {
            self.is_wanted.store(true, Relaxed);
        }
    }

    /// Whether a writer has been waiting since the lock was last taken.
    pub(super) fn is_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    /// Runs `access` under the lock, if that is free.
    #[inline]
    pub(super) fn try_with<R>(&self, access: impl FnOnce(&mut T) -> R) -> Option<R> {
        // The load keeps a waiting thread from taking the holder's cache line.
        // Acquire pairs with the last holder's Release.
        if self.is_held.load(Relaxed) || self.is_held.swap(true, Acquire) {
            return None;
        }
        let _unlock = Unlock(&self.is_held);
        if self.is_wanted() {
            self.is_wanted.store(false, Relaxed);
        }
        // SAFETY: we hold the lock until after this.
        Some(self.value.with_mut(|value| access(unsafe { &mut *value })))
    }
}

struct Unlock<'a>(&'a AtomicBool);

impl Drop for Unlock<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the next holder's Acquire.
        self.0.store(false, Release);
    }
}
