//! A bounded queue with one producer and one consumer at a time.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicU32, AtomicU64, UnsafeCell};

/// Positions count every item ever pushed, and wrap. `N` is a power of two. Items left in a
/// dropped ring are leaked.
pub(super) struct Ring<T, const N: usize> {
    /// The producer's end. Its Release pairs with the consumer's Acquire, for the items.
    tail: CachePadded<End>,
    /// The consumer's end. Its Release pairs with the producer's Acquire, for the slots.
    head: CachePadded<End>,
    slots: [UnsafeCell<MaybeUninit<T>>; N],
}

struct End {
    position: AtomicU32,
    /// The wrapping sum of the weights of the items that have passed this end.
    weight: AtomicU64,
}

impl<T, const N: usize> Ring<T, N> {
    /// Positions start just short of wrapping, so that every test crosses that edge.
    const START: u32 = u32::MAX - 1;

    pub(super) fn new() -> Self {
        const { assert!(N.is_power_of_two()) };
        let end = || End {
            position: AtomicU32::new(Self::START),
            weight: AtomicU64::new(0),
        };
        Self {
            tail: CachePadded::new(end()),
            head: CachePadded::new(end()),
            slots: std::array::from_fn(|_| UnsafeCell::new(MaybeUninit::uninit())),
        }
    }

    #[inline]
    fn slot(&self, position: u32) -> &UnsafeCell<MaybeUninit<T>> {
        &self.slots[position as usize % N]
    }

    #[inline]
    pub(super) fn tail(&self) -> u32 {
        self.tail.position.load(Relaxed)
    }

    #[inline]
    pub(super) fn head(&self) -> u32 {
        self.head.position.load(Relaxed)
    }

    /// For the producer: at most how many items are queued.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tail().wrapping_sub(self.head.position.load(Acquire)) as usize
    }

    /// For the producer: at most how much weight is queued.
    #[inline]
    pub(super) fn weight(&self) -> u64 {
        let pushed = self.tail.weight.load(Relaxed);
        pushed.wrapping_sub(self.head.weight.load(Relaxed))
    }

    /// For the producer: counts the weight of the item that it has just pushed.
    #[inline]
    pub(super) fn charge(&self, weight: u64) {
        let pushed = self.tail.weight.load(Relaxed).wrapping_add(weight);
        // Release pairs with `drain`, which so credits no weight without taking its item.
        self.tail.weight.store(pushed, Release);
    }

    /// Queues an item.
    ///
    /// # Safety
    /// No other thread is pushing, and [`len`](Self::len) has shown room since the last push.
    #[inline(always)]
    pub(super) unsafe fn push(&self, item: T) {
        let tail = self.tail();
        // SAFETY: the consumer is done with this slot, and does not return before the store below.
        self.slot(tail)
            .with_mut(|slot| unsafe { slot.write(MaybeUninit::new(item)) });
        self.tail.position.store(tail.wrapping_add(1), Release);
    }

    /// The slots of the queued items, and the position after the last.
    #[inline]
    fn queued(&self) -> (impl Iterator<Item = &UnsafeCell<MaybeUninit<T>>>, u32) {
        let (head, tail) = (self.head(), self.tail.position.load(Acquire));
        let offsets = 0..tail.wrapping_sub(head);
        (
            offsets.map(move |offset| self.slot(head.wrapping_add(offset))),
            tail,
        )
    }

    /// Moves all queued items to `take`.
    ///
    /// # Safety
    /// No other thread is consuming, and `take` does not unwind once it has an item.
    #[inline]
    pub(super) unsafe fn drain(&self, take: &mut impl Extend<T>) {
        let weight = self.tail.weight.load(Acquire);
        let (slots, tail) = self.queued();
        // SAFETY: the slots from head to tail are initialised and the consumer's, and the store
        // below keeps them from being read again.
        take.extend(slots.map(|slot| slot.with_mut(|item| unsafe { item.cast::<T>().read() })));
        if tail != self.head() {
            self.head.position.store(tail, Release);
        }
        if weight != self.head.weight.load(Relaxed) {
            self.head.weight.store(weight, Relaxed);
        }
    }

    /// Lets `edit` change the queued items in place.
    ///
    /// # Safety
    /// No other thread is consuming.
    pub(super) unsafe fn edit(&self, mut edit: impl FnMut(&mut T)) {
        for slot in self.queued().0 {
            // SAFETY: the slots from head to tail are initialised and the consumer's.
            slot.with_mut(|item| edit(unsafe { &mut *item.cast() }));
        }
    }
}
