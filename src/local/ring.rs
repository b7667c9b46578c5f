//! A bounded queue with one producer and one consumer at a time, which can grow.
//!
//! It starts with a few slots of its own. To grow, the producer goes on in a larger buffer from its
//! next position. Nothing is copied, and the older slots stay for the items that are in them.

use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicPtr, AtomicU64, UnsafeCell};

type Slot<T> = UnsafeCell<MaybeUninit<T>>;

fn empty_slot<T>(_: usize) -> Slot<T> {
    UnsafeCell::new(MaybeUninit::uninit())
}

/// Positions count every item ever pushed. All sizes are powers of two. Items left in a dropped
/// ring are leaked.
#[repr(C)]
pub(super) struct Ring<T, const FIRST: usize> {
    /// The producer's end. Its Release pairs with the consumer's Acquire, for items and buffers.
    tail: AtomicU64,
    /// The consumer's end. Its Release pairs with the producer's Acquire, for the slots.
    head: AtomicU64,
    /// The buffer that the producer uses, if it has left `first`.
    newest: AtomicPtr<Buffer<T>>,
    /// A larger one, which the producer may take without allocating.
    offered: AtomicPtr<Buffer<T>>,
    first: [Slot<T>; FIRST],
}

struct Buffer<T> {
    /// The position of its first item.
    start: u64,
    older: *mut Buffer<T>,
    slots: Box<[Slot<T>]>,
}

impl<T> Buffer<T> {
    fn new(capacity: usize) -> *mut Self {
        assert!(capacity.is_power_of_two());
        Box::into_raw(Box::new(Self {
            start: 0,
            older: ptr::null_mut(),
            slots: (0..capacity).map(empty_slot).collect(),
        }))
    }
}

impl<T, const FIRST: usize> Ring<T, FIRST> {
    pub(super) fn new() -> Self {
        const { assert!(FIRST.is_power_of_two()) };
        Self {
            tail: AtomicU64::new(0),
            head: AtomicU64::new(0),
            newest: AtomicPtr::new(ptr::null_mut()),
            offered: AtomicPtr::new(ptr::null_mut()),
            first: std::array::from_fn(empty_slot),
        }
    }

    #[inline(always)]
    fn newest(&self) -> Option<&Buffer<T>> {
        // SAFETY: a buffer lives as long as the ring, and changes only before it is linked.
        // Acquire pairs with `switch_to`.
        unsafe { self.newest.load(Acquire).as_ref() }
    }

    #[inline(always)]
    fn newest_slots(&self) -> &[Slot<T>] {
        self.newest().map_or(&self.first, |buffer| &buffer.slots)
    }

    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        self.newest_slots().len()
    }

    #[inline(always)]
    pub(super) fn tail(&self) -> u64 {
        self.tail.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn head(&self) -> u64 {
        self.head.load(Relaxed)
    }

    /// For the producer: at most how many items are queued.
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        (self.tail() - self.head.load(Acquire)) as usize
    }

    /// Queues an item.
    ///
    /// # Safety
    /// No other thread is producing, and since the last push [`len`](Self::len) has shown less than
    /// the capacity.
    #[inline(always)]
    pub(super) unsafe fn push(&self, item: T) {
        let (tail, slots) = (self.tail(), self.newest_slots());
        // SAFETY: the mask keeps the index in range. The consumer is done with this slot, and does
        // not return to it before the store below.
        unsafe {
            let slot = slots.get_unchecked(tail as usize & (slots.len() - 1));
            slot.with_mut(|slot| slot.write(MaybeUninit::new(item)));
        }
        self.tail.store(tail + 1, Release);
    }

    /// # Safety
    /// No other thread is producing, and the capacity is larger than it was.
    pub(super) unsafe fn grow(&self, capacity: usize) {
        // SAFETY: the caller is the producer, and the buffer is new.
        unsafe { self.switch_to(Buffer::new(capacity)) }
    }

    /// Grows if a buffer has been offered.
    ///
    /// # Safety
    /// No other thread is producing, and no offer is smaller than the capacity.
    pub(super) unsafe fn accept_offer(&self) {
        if !self.offered.load(Relaxed).is_null() {
            // SAFETY: only the producer takes an offer. Acquire pairs with `offer`.
            unsafe { self.switch_to(self.offered.swap(ptr::null_mut(), Acquire)) }
        }
    }

    /// # Safety
    /// The caller is the producer, and owns the buffer, which is no smaller than the last.
    unsafe fn switch_to(&self, buffer: *mut Buffer<T>) {
        // SAFETY: nobody else has the buffer yet.
        unsafe { ((*buffer).start, (*buffer).older) = (self.tail(), self.newest.load(Relaxed)) };
        // Release pairs with `newest`.
        self.newest.store(buffer, Release);
    }

    /// Lets the producer grow to this capacity without allocating.
    ///
    /// # Safety
    /// No other thread is consuming.
    pub(super) unsafe fn offer(&self, capacity: usize) {
        if self.capacity() < capacity && self.offered.load(Relaxed).is_null() {
            // Release pairs with `accept_offer`.
            self.offered.store(Buffer::new(capacity), Release);
        }
    }

    /// Moves up to `most` of the queued items to `take`, and returns how many.
    ///
    /// # Safety
    /// No other thread is consuming, and `take` does not unwind unless the items are `Copy`.
    #[inline(always)]
    pub(super) unsafe fn drain(&self, most: usize, mut take: impl FnMut(T)) -> usize {
        let head = self.head();
        let count = most.min((self.tail.load(Acquire) - head) as usize);
        let (mut position, end) = (head, head + count as u64);
        while position < end {
            let (slots, until) = self.slots_at(position);
            for position in position..until.min(end) {
                let slot = &slots[position as usize & (slots.len() - 1)];
                // SAFETY: the slots from head to tail are initialised and the consumer's, and the
                // store below keeps them from being read again.
                take(slot.with_mut(|item| unsafe { item.cast::<T>().read() }));
            }
            position = until;
        }
        if count > 0 {
            self.head.store(end, Release);
        }
        count
    }

    /// The slots that hold a position, and the position from which later ones take over.
    #[inline]
    fn slots_at(&self, position: u64) -> (&[Slot<T>], u64) {
        let (mut buffer, mut until) = (self.newest(), u64::MAX);
        while let Some(later) = buffer.filter(|buffer| position < buffer.start) {
            // SAFETY: as in `newest`.
            (buffer, until) = (unsafe { later.older.as_ref() }, later.start);
        }
        (buffer.map_or(&self.first, |buffer| &buffer.slots), until)
    }
}

impl<T, const FIRST: usize> Drop for Ring<T, FIRST> {
    fn drop(&mut self) {
        for mut next in [self.newest.load(Relaxed), self.offered.load(Relaxed)] {
            while !next.is_null() {
                // SAFETY: `Buffer::new` made the box, and the ring links it once.
                next = unsafe { Box::from_raw(next) }.older;
            }
        }
    }
}
