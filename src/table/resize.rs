//! Doubling and halving the table, a few chains at a time.
//!
//! Maintenance gives the current array a successor. Writers and maintenance then each take on a
//! short run of chains. A mover freezes every word of a chain, copies it to buckets that nobody
//! else can reach yet, and marks the home bucket as moved. Readers never wait. A writer whose CAS
//! meets a frozen word tries again until the chain has moved.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::array::{Array, RetiredBuckets, SEGMENT};
use super::bucket::{Bucket, MOVED, SLOTS, freeze};
use super::lookup::{END_OF_HASHES, Table};
use super::word::Word;
use crate::node::Unlinked;
use crate::prefetch::prefetch;
use crate::reclaim::{Guard, PROTECTED};
use crate::sync::sized;

const MIN_BUCKETS: usize = sized(8, 2);
const MAX_BUCKETS: usize = 1 << 30;
/// The chains that a mover takes on at once. It is even, and divides any larger array.
const RUN: usize = sized(16, 2);

/// The right to start resizes and to prune, and the ownership of the arrays.
pub(crate) struct Resizer {
    /// The first array that is not retired. The others follow from it.
    oldest: NonNull<Array>,
    floor: usize,
}

// SAFETY: arrays are made of atomics.
unsafe impl Send for Resizer {}

/// A table of `len` home buckets doubles above this many entries, and halves below an eighth of it.
/// A fuller table has more overflow buckets, which slow writes, so only a large one gets fuller.
#[inline]
fn room(len: usize) -> u64 {
    let load = if len < SEGMENT { sized(4, 1) } else { 5 };
    len as u64 * load as u64
}

impl Table {
    /// A table with room for `entries`, below which it never shrinks.
    pub(crate) fn new(entries: usize) -> (Self, Resizer) {
        let mut floor = MIN_BUCKETS;
        while room(floor) < entries as u64 && floor < MAX_BUCKETS {
            floor *= 2;
        }
        let array = Array::new(floor);
        for index in 0..floor {
            array.prepare(index);
        }
        let oldest = NonNull::from(Box::leak(array));
        (Self::starting_at(oldest), Resizer { oldest, floor })
    }

    /// Moves a run of chains if a resize is under way, and tells whether there was one to move.
    #[inline]
    pub(crate) fn help_resize(&self, _: &Guard<'_>) -> bool {
        // SAFETY: the guard keeps the current array and its successor.
        let from = unsafe { &*self.current() };
        NonNull::new(from.successor().load(PROTECTED)).is_some_and(|to| self.move_run(from, to))
    }

    #[cold]
    fn move_run(&self, from: &Array, successor: NonNull<Array>) -> bool {
        let run = from.claim(RUN);
        if run.is_empty() {
            return false;
        }
        // SAFETY: the caller's guard keeps the successor.
        let to = unsafe { successor.as_ref() };
        for index in run.clone() {
            let home = from.prepare(index);
            (0..SLOTS).for_each(|slot| prefetch(home.slot(slot).load(Relaxed)));
        }
        // When halving, two chains share a target, so neither is released before both are copied.
        for first in run.clone().step_by(2) {
            // Both targets of a doubled chain, and of its neighbour, lie in one segment.
            to.prepare(to.index(from.first_hash(first) as u32));
            let pair = [from.prepare(first), from.prepare(first + 1)];
            pair.iter().for_each(|home| copy_chain(home, to));
            for home in pair {
                // Release pairs with `Table::home`, for the copies.
                home.control().fetch_or(MOVED, Release);
            }
        }
        if from.finish(run.len()) {
            self.advance_to(successor);
        }
        true
    }
}

fn copy_chain(home: &Bucket, to: &Array) {
    let mut next = Some(home);
    while let Some(bucket) = next {
        for slot in (0..SLOTS).map(|index| bucket.slot(index)) {
            // SAFETY: it comes from a slot, under the guard that `home` borrows from.
            if let Some(word) = unsafe { Word::from_raw(freeze(slot)) } {
                to.prepare(to.index(word.node().hash()))
                    .append_unshared(word);
            }
        }
        next = bucket.follow(freeze(bucket.link()));
    }
}

impl Resizer {
    /// Returns the array that a finished resize has left behind.
    #[inline]
    pub(crate) fn take_outgrown(&mut self, table: &Table) -> Option<RetiredBuckets> {
        let outgrown = self.oldest;
        // Pairs with the last mover's Release.
        self.oldest = NonNull::new(table.current())?;
        // SAFETY: `steer` starts a resize only from the oldest array, so the table has moved on
        // by one array at most, and no longer links that one.
        (self.oldest != outgrown).then(|| unsafe { RetiredBuckets::array(outgrown) })
    }

    /// Starts a resize if the table is the wrong size for `entries` and the last one is cleared up.
    #[inline]
    pub(crate) fn steer(&mut self, entries: u64) {
        // SAFETY: we own the array.
        let array = unsafe { self.oldest.as_ref() };
        let room = room(array.len());
        let len = if entries > room && array.len() < MAX_BUCKETS {
            array.len() * 2
        } else if entries < room.div_ceil(8) && array.len() > self.floor {
            array.len() / 2
        } else {
            return;
        };
        if array.successor().load(Relaxed).is_null() {
            // Release pairs with the loads of the successor.
            array
                .successor()
                .store(Box::into_raw(Array::new(len)), Release);
        }
    }

    /// Passes on every linked node.
    ///
    /// # Safety
    /// No other thread can reach the table, and it is not used again.
    pub(crate) unsafe fn take_nodes(&mut self, mut take: impl FnMut(Unlinked)) {
        let mut cursor = 0;
        while cursor < END_OF_HASHES {
            // SAFETY: we own the arrays, and a moved chain's segment exists in the successor.
            let (array, index) = unsafe {
                let mut array = self.oldest.as_ref();
                let mut index = array.index(cursor as u32);
                while array.bucket(index).control().load(Relaxed) & MOVED != 0 {
                    array = &*array.successor().load(Relaxed);
                    index = array.index(cursor as u32);
                }
                (array, index)
            };
            for bucket in array.prepare(index).chain() {
                for word in (0..SLOTS).filter_map(|slot| bucket.word(slot)) {
                    // Only a forgotten load leaves a placeholder.
                    let placeholder = word.is_placeholder().then(|| word.node());
                    for node in [word.entry(), placeholder].into_iter().flatten() {
                        // SAFETY: the table is the node's only owner, and each chain is visited
                        // once, because chains move in the same pairs that they merge in.
                        take(unsafe { Unlinked::new(node) });
                    }
                }
            }
            cursor = array.first_hash(index + 1);
        }
    }
}

impl Drop for Resizer {
    fn drop(&mut self) {
        let mut next = Some(self.oldest);
        while let Some(array) = next {
            // SAFETY: we own the arrays, and are dropped with the table, when no reader is left.
            let array = unsafe { Box::from_raw(array.as_ptr()) };
            next = NonNull::new(array.successor().load(Relaxed));
        }
    }
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_small_table_holds_four_entries_a_chain_and_a_large_one_five() {
        let (small, large) = (SEGMENT / 2, SEGMENT);
        for (entries, buckets) in [
            (0, MIN_BUCKETS),
            (4 * small, small),
            (4 * small + 1, large),
            (5 * large, large),
            (5 * large + 1, 2 * large),
        ] {
            assert_eq!(Table::new(entries).1.floor, buckets, "{entries} entries");
        }
    }
}
