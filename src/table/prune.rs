//! Freeing overflow buckets that have emptied.
//!
//! Under churn every chain overflows sooner or later. Without pruning the table would double in
//! size and every miss would read two cache lines.
//!
//! The last bucket of a chain is closed to reservations, then to successors, and then cut off. A writer
//! who meets it in between adds a successor, or cuts it off itself.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::array::RetiredBuckets;
use super::bucket::{CLOSED, DEAD_END, OVERFLOW};
use super::lookup::Table;
use super::resize::Resizer;
use crate::reclaim::Guard;

impl Table {
    /// Unlinks the last bucket in the chain of `hash` if it is an empty overflow bucket. The
    /// resizer shows that no other thread is pruning.
    #[inline]
    pub(crate) fn prune(
        &self,
        _: &mut Resizer,
        guard: &Guard<'_>,
        hash: u32,
    ) -> Option<RetiredBuckets> {
        let (_, mut previous, _) = self.home(guard, hash);
        let mut last = previous.next()?;
        while let Some(next) = last.next() {
            (previous, last) = (last, next);
        }
        let owned = previous.next_owned()?;
        if last.control().load(Relaxed) != OVERFLOW {
            return None;
        }
        // Acquire pairs with `clear_tag`: the removals precede the bucket's grace period.
        last.control()
            .compare_exchange(OVERFLOW, OVERFLOW | CLOSED, Acquire, Relaxed)
            .ok()?;
        let dead_end = ptr::without_provenance_mut(DEAD_END);
        if last
            .link()
            .compare_exchange(ptr::null_mut(), dead_end, AcqRel, Relaxed)
            .is_err()
        {
            last.control().fetch_and(!CLOSED, Relaxed);
            return None;
        }
        previous.cut_off(last);
        // If a mover froze the link first, the bucket goes with its array.
        // SAFETY: otherwise nothing links the box, and only the pruner frees what is cut off.
        (previous.next_owned() != Some(owned)).then(|| unsafe { RetiredBuckets::bucket(owned) })
    }
}
