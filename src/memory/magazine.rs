//! A thread's private supply of cells.
//!
//! The owner uses it only under a guard. So maintenance can take it from an idle thread, whose
//! cells would otherwise keep their blocks for ever, as it would any garbage: it unlinks the list,
//! and waits for a grace period.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::free_list::FreeList;
use crate::reclaim::{Guard, PROTECTED};
use crate::sync::{AtomicPtr, UnsafeCell};

/// Every write changes it, so it shares no cache line.
type Supply = CachePadded<UnsafeCell<FreeList>>;

pub(crate) struct Magazine(AtomicPtr<Supply>);

impl Magazine {
    pub(crate) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// # Safety
    /// Only the owner calls this and [`refill`](Self::refill), under a guard of its cache.
    #[inline(always)]
    pub(super) unsafe fn pop(&self, _: &Guard<'_>) -> Option<NonNull<u8>> {
        // SAFETY: the guard keeps the box, and nobody else looks inside until that is dropped.
        unsafe {
            self.0
                .load(PROTECTED)
                .as_ref()?
                .with_mut(|cells| (*cells).pop())
        }
    }

    /// # Safety
    /// As for [`pop`](Self::pop), which has just found nothing.
    pub(super) unsafe fn refill(&self, _: &Guard<'_>, cells: FreeList) {
        // SAFETY: as in `pop`.
        match unsafe { self.0.load(PROTECTED).as_ref() } {
            // SAFETY: as in `pop`.
            Some(supply) => supply.with_mut(|empty| unsafe { *empty = cells }),
            // Release pairs with `retire`.
            None => self.0.store(
                Box::into_raw(Box::new(Supply::new(UnsafeCell::new(cells)))),
                Release,
            ),
        }
    }

    /// Takes the cells away from the owner.
    pub(crate) fn retire(&self) -> Option<RetiredMagazine> {
        NonNull::new(self.0.load(Relaxed))?;
        NonNull::new(self.0.swap(ptr::null_mut(), Acquire)).map(RetiredMagazine)
    }
}

impl Drop for Magazine {
    fn drop(&mut self) {
        if let Some(retired) = self.retire() {
            // SAFETY: `&mut self` shows that the owner is gone. The cells go with their arena.
            unsafe { retired.into_cells() };
        }
    }
}

/// A supply that its owner may still be using.
pub(crate) struct RetiredMagazine(NonNull<Supply>);

// SAFETY: it owns a box of a `FreeList`, which is `Send`.
unsafe impl Send for RetiredMagazine {}

impl RetiredMagazine {
    /// # Safety
    /// A grace period has passed since it was retired.
    pub(super) unsafe fn into_cells(self) -> FreeList {
        // SAFETY: `refill` made the box, and the owner has let go of it.
        unsafe { Box::from_raw(self.0.as_ptr()).with_mut(|cells| std::mem::take(&mut *cells)) }
    }
}
