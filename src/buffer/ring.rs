//! A bounded queue with one producer and one consumer at a time.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicU32, UnsafeCell};

/// Positions count every item ever pushed, and wrap. `N` is a power of two. Items left in a
/// dropped ring are leaked.
pub(super) struct Ring<T, const N: usize> {
    /// The producer's position. Its Release pairs with the consumer's Acquire, for the items.
    tail: CachePadded<AtomicU32>,
    /// The consumer's position. Its Release pairs with the producer's Acquire, for the slots.
    head: CachePadded<AtomicU32>,
    slots: [UnsafeCell<MaybeUninit<T>>; N],
}

impl<T, const N: usize> Ring<T, N> {
    /// Positions start just short of wrapping, so that every test crosses that edge.
    const START: u32 = u32::MAX - 1;

    pub(super) fn new() -> Self {
        const { assert!(N.is_power_of_two()) };
        Self {
            tail: CachePadded::new(AtomicU32::new(Self::START)),
            head: CachePadded::new(AtomicU32::new(Self::START)),
            slots: std::array::from_fn(|_| UnsafeCell::new(MaybeUninit::uninit())),
        }
    }

    #[inline]
    fn slot(&self, position: u32) -> &UnsafeCell<MaybeUninit<T>> {
        &self.slots[position as usize % N]
    }

    #[inline]
    pub(super) fn tail(&self) -> u32 {
        self.tail.load(Relaxed)
    }

    #[inline]
    pub(super) fn head(&self) -> u32 {
        self.head.load(Relaxed)
    }

    /// For the producer: at most how many items are queued.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tail().wrapping_sub(self.head()) as usize
    }

    /// Queues an item and returns the new length, or gives the item back if the ring is full.
    ///
    /// # Safety
    /// No other thread is pushing.
    #[inline]
    pub(super) unsafe fn push(&self, item: T) -> Result<usize, T> {
        let tail = self.tail();
        let len = tail.wrapping_sub(self.head.load(Acquire)) as usize;
        if len == N {
            return Err(item);
        }
        // SAFETY: the consumer is done with this slot, and does not return before the store below.
        self.slot(tail)
            .with_mut(|slot| unsafe { slot.write(MaybeUninit::new(item)) });
        self.tail.store(tail.wrapping_add(1), Release);
        Ok(len + 1)
    }

    /// Shows each queued item's slot to `visit`, and returns the position after the last.
    ///
    /// # Safety
    /// No other thread is consuming.
    #[inline]
    unsafe fn walk(&self, mut visit: impl FnMut(*mut T)) -> u32 {
        let tail = self.tail.load(Acquire);
        let mut position = self.head();
        while position != tail {
            self.slot(position).with_mut(|slot| visit(slot.cast()));
            position = position.wrapping_add(1);
        }
        tail
    }

    /// Takes all queued items.
    ///
    /// # Safety
    /// No other thread is consuming, and `take` does not unwind.
    #[inline]
    pub(super) unsafe fn drain(&self, mut take: impl FnMut(T)) {
        // SAFETY: the slots from head to tail are initialised and the consumer's, and the store
        // below keeps them from being read again.
        let tail = unsafe { self.walk(|item| take(item.read())) };
        if tail != self.head() {
            self.head.store(tail, Release);
        }
    }

    /// Lets `edit` change the queued items in place.
    ///
    /// # Safety
    /// No other thread is consuming.
    pub(super) unsafe fn edit(&self, mut edit: impl FnMut(&mut T)) {
        // SAFETY: the slots from head to tail are initialised and the consumer's.
        unsafe { self.walk(|item| edit(&mut *item)) };
    }
}
