//! Something that a thread uses without a lock, and that maintenance can still take away.
//!
//! The owner uses it only under a guard. So maintenance takes it from an idle thread as it would any
//! garbage: it unlinks the box, and waits for a grace period.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::reclaim::{Guard, PROTECTED};
use crate::sync::{AtomicPtr, UnsafeCell};

/// Every write changes it, so it shares no cache line.
type Boxed<T> = CachePadded<UnsafeCell<T>>;

pub(super) struct Supply<T>(AtomicPtr<Boxed<T>>);

impl<T> Supply<T> {
    pub(super) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Returns `None` if there is no supply.
    ///
    /// # Safety
    /// Only the owner calls this, under a guard of its cache, and not from inside `access`.
    #[inline(always)]
    pub(super) unsafe fn with<R>(
        &self,
        _: &Guard<'_>,
        access: impl FnOnce(&mut T) -> R,
    ) -> Option<R> {
        // SAFETY: the guard keeps the box, and nobody else looks inside until that is dropped.
        unsafe {
            let boxed = self.0.load(PROTECTED).as_ref()?;
            Some(boxed.with_mut(|supply| access(&mut *supply)))
        }
    }

    /// Like [`with`](Self::with), but begins an empty supply if there is none.
    ///
    /// # Safety
    /// As for that method.
    #[inline(always)]
    pub(super) unsafe fn with_any<R>(&self, _: &Guard<'_>, access: impl FnOnce(&mut T) -> R) -> R
    where
        T: Default,
    {
        let mut boxed = self.0.load(PROTECTED);
        if boxed.is_null() {
            boxed = Box::into_raw(Box::new(Boxed::new(UnsafeCell::new(T::default()))));
            // Release pairs with `take`.
            self.0.store(boxed, Release);
        }
        // SAFETY: as in `with`.
        unsafe { (*boxed).with_mut(|supply| access(&mut *supply)) }
    }

    /// Takes the supply away from the owner.
    pub(super) fn take(&self) -> Option<Taken<T>> {
        NonNull::new(self.0.load(Relaxed))?;
        NonNull::new(self.0.swap(ptr::null_mut(), Acquire)).map(Taken)
    }
}

impl<T> Drop for Supply<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` shows that the owner is gone.
        drop(self.take().map(|taken| unsafe { taken.into_inner() }));
    }
}

/// A supply that its owner may still be using. Dropping this leaks it.
pub(crate) struct Taken<T>(NonNull<Boxed<T>>);

// SAFETY: it owns a box of a `T`.
unsafe impl<T: Send> Send for Taken<T> {}

impl<T> Taken<T> {
    /// # Safety
    /// A grace period has passed since it was taken, or the caller is its owner and not using it.
    pub(crate) unsafe fn into_inner(self) -> T {
        // SAFETY: `with_any` made the box, and the owner has let go of it.
        CachePadded::into_inner(*unsafe { Box::from_raw(self.0.as_ptr()) }).into_inner()
    }
}
