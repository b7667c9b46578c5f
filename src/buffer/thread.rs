//! Small indices for threads, which name their lanes in every cache.
//!
//! An index belongs to a thread for as long as the thread holds a [`Lease`]. A thread keeps one
//! from its first use of any cache until its thread-local destructors run, and takes short ones
//! after that. Indices are reused, so lanes number the most threads that were ever alive at once.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::marker::PhantomData;

use crate::sync::{Mutex, lock};

/// An index that no thread has.
const NONE: usize = usize::MAX;

/// This has no destructor, so it stays readable while other thread-locals are destroyed.
struct Thread {
    /// The index while the thread is resident, else [`NONE`].
    resident: Cell<usize>,
    /// The index while there are leases.
    leased: Cell<usize>,
    leases: Cell<usize>,
    exiting: Cell<bool>,
}

impl Thread {
    const fn new() -> Self {
        Self {
            resident: Cell::new(NONE),
            leased: Cell::new(NONE),
            leases: Cell::new(0),
            exiting: Cell::new(false),
        }
    }
}

/// The lock also orders one thread's use of a lane before that of the next to get its index.
struct Indices {
    next: usize,
    free: BinaryHeap<Reverse<usize>>,
}

const NO_INDICES: Indices = Indices {
    next: 0,
    free: BinaryHeap::new(),
};

#[cfg(not(larder_loom))]
static INDICES: Mutex<Indices> = Mutex::new(NO_INDICES);
#[cfg(not(larder_loom))]
thread_local! {
    static THREAD: Thread = const { Thread::new() };
    static RESIDENCE: Residence = Residence::begin();
}

#[cfg(larder_loom)]
loom::lazy_static! {
    static ref INDICES: Mutex<Indices> = Mutex::new(NO_INDICES);
}
#[cfg(larder_loom)]
loom::thread_local! {
    static THREAD: Thread = Thread::new();
}

/// The calling thread's index if it is resident, else one that matches no lane.
#[inline]
pub(super) fn resident_index() -> usize {
    THREAD.with(|thread| thread.resident.get())
}

/// Whether the calling thread's residence has ended.
pub(super) fn is_exiting() -> bool {
    THREAD.with(|thread| thread.exiting.get())
}

/// Lets the calling thread keep its index until it exits.
pub(super) fn become_resident() {
    #[cfg(not(larder_loom))]
    RESIDENCE.with(|_| ());
    // loom destroys all of a thread's locals at once, so there a residence never ends.
    #[cfg(larder_loom)]
    std::mem::forget(Residence::begin());
}

/// Keeps the calling thread's index from passing to another.
pub(super) struct Lease(PhantomData<*const ()>);

impl Lease {
    #[inline]
    pub(super) fn take() -> Self {
        THREAD.with(|thread| {
            if thread.leases.replace(thread.leases.get() + 1) == 0 {
                thread.leased.set(allocate());
            }
        });
        Self(PhantomData)
    }

    pub(super) fn index(&self) -> usize {
        THREAD.with(|thread| thread.leased.get())
    }
}

#[cold]
fn allocate() -> usize {
    let mut indices = lock(&INDICES);
    if let Some(Reverse(index)) = indices.free.pop() {
        return index;
    }
    indices.next += 1;
    indices.next - 1
}

impl Drop for Lease {
    #[inline]
    fn drop(&mut self) {
        THREAD.with(|thread| {
            if thread.leases.replace(thread.leases.get() - 1) == 1 {
                lock(&INDICES).free.push(Reverse(thread.leased.get()));
            }
        });
    }
}

struct Residence {
    _lease: Lease,
}

impl Residence {
    fn begin() -> Self {
        let lease = Lease::take();
        THREAD.with(|thread| thread.resident.set(lease.index()));
        Self { _lease: lease }
    }
}

impl Drop for Residence {
    fn drop(&mut self) {
        THREAD.with(|thread| {
            thread.resident.set(NONE);
            thread.exiting.set(true);
        });
    }
}
