//! One thread's share of a cache.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::handle::Errands;
use super::ledger::Ledger;
use super::ring::Ring;
use super::roster::Seen;
use super::supply::Supply;
use crate::cause::RemovalCause;
use crate::node::{FreeList, Unlinked};
use crate::policy::{Arrival, Read, Ticket};
use crate::reclaim::Reader;
use crate::stats::ThreadCounters;
use crate::sync::{AtomicBool, AtomicU64, UnsafeCell, sized};

// A ring starts small, since most threads see little of most caches, and grows with its traffic.
pub(super) const READ_RING: usize = sized(256, 2);
pub(crate) const WRITE_RING: usize = sized(256, 4);
pub(crate) const GARBAGE_RING: usize = sized(512, 4);

/// A backlog counts each weight up to this, so that its sums cannot overflow.
const MOST_CHARGED: u64 = 1 << 48;

/// What a writer tells the next pass.
#[derive(Clone, Copy)]
pub(crate) enum Write {
    /// The number is the position that the thread's ring of reads had reached.
    Ticket(Ticket, Arrival, u32),
    /// The chain of this hash has an empty overflow bucket.
    UnusedBucket(u32),
}

/// A thread's latest miss, which it keeps from the policy in case it goes on to insert the key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Miss {
    pub(crate) hash: u32,
    pub(crate) will_load: bool,
}

/// A node that a writer has unlinked.
pub(crate) struct Retired {
    pub(crate) node: Unlinked,
    /// Why it left, or `None` if it never was an entry.
    pub(crate) cause: Option<RemovalCause>,
}

/// Has a pass empty this thread's rings, or waits until the test that it is given fails.
pub(crate) trait Drain: Fn(&dyn Fn() -> bool) {}

impl<F: Fn(&dyn Fn() -> bool)> Drain for F {}

/// A ring that loses nothing, and the weight that its items keep in memory.
#[repr(C)]
pub(super) struct Backlog<T> {
    /// The wrapping sum of the weights that the owner has charged.
    charged: AtomicU64,
    /// That sum and the ring's position, as far as maintenance has dealt with them.
    cleared_weight: AtomicU64,
    cleared_position: AtomicU64,
    pub(super) ring: Ring<T, 1>,
}

impl<T> Backlog<T> {
    fn new() -> Self {
        Self {
            charged: AtomicU64::new(0),
            cleared_weight: AtomicU64::new(0),
            cleared_position: AtomicU64::new(0),
            ring: Ring::new(),
        }
    }

    /// Queues an item. While the ring is full and has `most` slots, it calls `drain`.
    ///
    /// # Safety
    /// The caller is the owner.
    #[inline(always)]
    pub(super) unsafe fn push(&self, item: T, most: usize, drain: impl Drain) {
        // SAFETY: the caller is the producer, and the ring has room by the time of the push.
        unsafe {
            if self.ring.len() >= self.ring.capacity() {
                self.make_room(most, drain);
            }
            self.ring.push(item);
        }
    }

    /// # Safety
    /// The caller is the owner.
    #[cold]
    #[inline(never)]
    unsafe fn make_room(&self, most: usize, drain: impl Drain) {
        while self.ring.len() >= self.ring.capacity() {
            match self.ring.capacity() {
                // SAFETY: the caller is the producer, and the ring gets larger.
                capacity if capacity < most => unsafe {
                    (self.ring).grow(if capacity < 32 { 4 * capacity } else { most }.min(most));
                },
                capacity => drain(&|| self.ring.len() >= capacity),
            }
        }
    }

    /// For the owner, after it has pushed any item that goes with the weight.
    #[inline(always)]
    pub(super) fn charge(&self, weight: u64) {
        let charged = self.charged.load(Relaxed);
        // Release pairs with `charged`, so no weight is cleared without taking its item.
        (self.charged).store(charged.wrapping_add(weight.min(MOST_CHARGED)), Release);
    }

    #[inline]
    pub(super) fn charged(&self) -> u64 {
        self.charged.load(Acquire)
    }

    /// For the consumer: the items that it has taken and this much of the charge are dealt with.
    /// Returns the weight that this clears.
    #[inline]
    pub(super) fn clear(&self, charged: u64) -> u64 {
        let weight = charged.wrapping_sub(self.cleared_weight.load(Relaxed));
        if weight != 0 || self.ring.head() != self.cleared_position.load(Relaxed) {
            self.cleared_weight.store(charged, Relaxed);
            self.cleared_position.store(self.ring.head(), Relaxed);
        }
        weight
    }

    /// For the owner: at most how many items, and how much weight, maintenance has yet to deal with.
    #[inline(always)]
    pub(super) fn pending(&self) -> (u64, u64) {
        let (charged, cleared) = (self.charged.load(Relaxed), &self.cleared_weight);
        let items = self.ring.tail() - self.cleared_position.load(Relaxed);
        (items, charged.wrapping_sub(cleared.load(Relaxed)))
    }
}

/// What every read touches comes first, and what only maintenance touches last.
#[repr(C)]
pub(super) struct Stripe {
    // The owner writes these and anybody reads them.
    pub(super) reader: Reader,
    pub(super) next_sample: Cell<u64>,
    pub(super) counters: ThreadCounters,
    pub(super) ledger: Ledger,

    // The owner's alone, as is `next_sample`.
    pub(super) errands: Cell<Option<Box<Errands>>>,
    pub(super) last_miss: Cell<Option<Miss>>,
    pub(super) serial: Cell<u16>,
    pub(super) is_in_callback: Cell<bool>,
    pub(super) owes_notices: Cell<bool>,

    // The owner and the roster share these.
    /// Whether the thread is counted among those that write.
    pub(super) is_writer: AtomicBool,
    pub(super) cells: Supply<FreeList>,
    /// Nodes past their grace period, which the thread drops one at each write.
    pub(super) droppable: Supply<Vec<Unlinked>>,
    pub(super) writes: Backlog<Write>,
    pub(super) garbage: Backlog<Retired>,
    pub(super) reads: Ring<Read, { sized(4, 1) }>,

    /// The roster's alone.
    pub(super) seen: UnsafeCell<Seen>,
}

impl Stripe {
    pub(super) fn new(expects_traffic: bool) -> Self {
        let reads = Ring::new();
        if expects_traffic {
            // SAFETY: no other thread has the ring.
            unsafe { reads.grow(READ_RING) };
        }
        Self {
            reader: Reader::new(),
            next_sample: Cell::new(if cfg!(larder_loom) { u64::MAX } else { 4 }),
            counters: ThreadCounters::default(),
            ledger: Ledger::new(),
            errands: Cell::new(None),
            last_miss: Cell::new(None),
            serial: Cell::new(0),
            is_in_callback: Cell::new(false),
            owes_notices: Cell::new(false),
            is_writer: AtomicBool::new(false),
            cells: Supply::new(),
            droppable: Supply::new(),
            writes: Backlog::new(),
            garbage: Backlog::new(),
            reads,
            seen: UnsafeCell::new(Seen::default()),
        }
    }
}
