//! Loom's atomics, with every race between a load and a write explored.
//!
//! Loom reorders a write only with the latest access before it. When a thread loads and then
//! writes, as every CAS loop does, that access is its own, and loom never tries the write ahead of
//! another thread's earlier load. So here a load also touches a mark of its thread's, and a write
//! touches the marks of the loads that loom would overlook. A mark is a condition variable that
//! nobody waits on: loom schedules around it, and it orders no memory.

use std::cell::{Cell, OnceCell};
use std::ops::Deref;
use std::sync::atomic::Ordering;

use loom::sync::{Condvar, atomic};

const RACERS: usize = 2;

loom::thread_local! {
    static RACER: Cell<Option<usize>> = Cell::new(None);
}

/// Gives the calling thread a number below 2. Only the accesses of such threads are marked.
pub fn enter_race(racer: usize) {
    assert!(racer < RACERS);
    RACER.with(|number| number.set(Some(racer)));
}

pub struct Marked<A> {
    atomic: A,
    marks: [OnceCell<Condvar>; RACERS],
    /// A bit for each racer that has loaded since the last write.
    readers: Cell<u8>,
}

// SAFETY: all of a model's threads run on one real thread.
unsafe impl<A: Sync> Sync for Marked<A> {}

impl<A> Marked<A> {
    fn touch(&self, racer: usize) {
        self.marks[racer].get_or_init(Condvar::new).notify_one();
    }

    fn before_load(&self) {
        if let Some(racer) = RACER.with(Cell::get) {
            self.touch(racer);
            self.readers.set(self.readers.get() | 1 << racer);
        }
    }
}

/// Every operation that is not defined below is a write.
impl<A> Deref for Marked<A> {
    type Target = A;

    fn deref(&self) -> &A {
        let readers = self.readers.take();
        if readers.count_ones() > 1 {
            let writer = RACER.with(Cell::get);
            (0..RACERS)
                .filter(|&racer| readers & 1 << racer != 0 && writer != Some(racer))
                .for_each(|racer| self.touch(racer));
        }
        &self.atomic
    }
}

macro_rules! marked {
    ($($name:ident$(<$parameter:ident>)?: $value:ty),*) => {$(
        pub type $name$(<$parameter>)? = Marked<atomic::$name$(<$parameter>)?>;

        impl$(<$parameter>)? $name$(<$parameter>)? {
            #[track_caller]
            pub fn new(value: $value) -> Self {
                Self {
                    atomic: atomic::$name::new(value),
                    marks: Default::default(),
                    readers: Cell::new(0),
                }
            }

            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                self.before_load();
                self.atomic.load(order)
            }

            #[track_caller]
            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut value = self.load(failure);
                while let Some(next) = update(value) {
                    match self.compare_exchange(value, next, success, failure) {
                        Ok(previous) => return Ok(previous),
                        Err(found) => value = found,
                    }
                }
                Err(value)
            }
        }
    )*};
}

marked!(
    AtomicBool: bool, AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64,
    AtomicUsize: usize, AtomicPtr<T>: *mut T
);

impl AtomicBool {
    /// Loom does not order a store after a rival's failed `swap(true)`, whose value would then keep
    /// a lock shut for ever. It does order a swap.
    #[track_caller]
    pub fn store(&self, value: bool, order: Ordering) {
        self.swap(value, order);
    }
}
