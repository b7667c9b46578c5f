//! Linking a new key, so that two racing writers never both succeed.
//!
//! 1. **Reserve** a free slot by setting its tag.
//! 2. **Check** the other slots with that tag. A conflicting node ends the attempt. An empty slot
//!    is a rival's reservation, which is cancelled rather than waited for.
//! 3. **Publish** by a CAS on the slot, which fails if the reservation was cancelled or frozen.
//!
//! Every reservation ends with a read-modify-write of the home bucket's control word, so of two reservations
//! the later one sees the earlier.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::bucket::{Bucket, CLOSED, DEAD_END, Matches, tag};
use super::lookup::{Table, Vacancy};
use super::word::{CANCELLED, FROZEN, Word};
use crate::reclaim::{Guard, PROTECTED};
use crate::sync::yield_now;

/// An empty slot that holds our tag. Dropping it frees the slot, also when users' `Eq` panics.
struct Reservation<'g> {
    bucket: &'g Bucket,
    index: usize,
}

impl<'g> Reservation<'g> {
    /// Reserves the first free slot of a bucket whose control word is still `control`. An error has
    /// the word to try next, or none if the bucket is full or closed.
    #[inline(always)]
    fn take(bucket: &'g Bucket, control: u64, tag: u8) -> Result<Self, Option<u64>> {
        let index = Matches::first_zero(control)
            .filter(|_| control & CLOSED == 0)
            .ok_or(None)?;
        let reserved = control | u64::from(tag) << (8 * index);
        // AcqRel pairs with the other reservations on this word, and with `clear_tag`.
        match bucket
            .control()
            .compare_exchange(control, reserved, AcqRel, Relaxed)
        {
            Ok(_) => Ok(Self { bucket, index }),
            Err(found) => Err(Some(found)),
        }
    }

    #[inline(always)]
    fn publish(self, word: Word<'_>) -> bool {
        // Release pairs with the loads of readers and movers, for the node.
        let slot = self.bucket.slot(self.index);
        let published = slot.compare_exchange(ptr::null_mut(), word.raw(), AcqRel, Relaxed);
        if published.is_ok() {
            std::mem::forget(self);
        }
        published.is_ok()
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        // Failure means that the slot is plainly empty, or frozen and of no further use.
        let slot = self.bucket.slot(self.index);
        let _ = slot.compare_exchange(CANCELLED, ptr::null_mut(), Relaxed, Relaxed);
        self.bucket.clear_tag(self.index);
    }
}

impl Table {
    /// Links `word` unless a linked word `conflicts` with it. On failure the caller looks again.
    ///
    /// # Safety
    /// The node has a value if `word` is live, and stays allocated while it is linked.
    #[inline]
    pub(crate) unsafe fn insert<'g>(
        &self,
        guard: &'g Guard<'_>,
        word: Word<'_>,
        conflicts: impl FnMut(Word<'g>) -> bool,
    ) -> bool {
        let hash = word.node().hash();
        let (_, home, _) = self.home(guard, hash);
        let Some((reservation, control)) = reserve(home, tag(hash)) else {
            yield_now();
            return false;
        };
        let alone = Matches::of(control, tag(hash)).next().is_none() && home.next().is_none();
        if !alone && !is_unopposed(home, &reservation, tag(hash), conflicts) {
            return false;
        }
        let is_published = reservation.publish(word);
        if !is_published {
            yield_now();
        }
        is_published
    }
}

impl Vacancy<'_> {
    /// Links `word` if the bucket has room and is as it was, so that there is nothing to check.
    ///
    /// # Safety
    /// As for [`Table::insert`], and the node has the hash that was looked up.
    #[inline(always)]
    pub(crate) unsafe fn fill(self, word: Word<'_>) -> bool {
        let (home, control) = self.into_parts();
        let reservation = Reservation::take(home, control, tag(word.node().hash()));
        reservation.is_ok_and(|reservation| home.next().is_none() && reservation.publish(word))
    }
}

/// Reserves the first free slot of a chain, and returns the home bucket's control word as it was
/// just before. Gives up if the chain is being moved or pruned.
#[inline]
fn reserve(home: &Bucket, tag: u8) -> Option<(Reservation<'_>, u64)> {
    let mut previous = home;
    let mut bucket = home;
    loop {
        let mut control = bucket.control().load(Relaxed);
        loop {
            match Reservation::take(bucket, control, tag) {
                Ok(reservation) if ptr::eq(bucket, home) => return Some((reservation, control)),
                // AcqRel puts this reservation in one order with all others in the chain.
                Ok(reservation) => return Some((reservation, home.control().fetch_or(0, AcqRel))),
                Err(Some(found)) => control = found,
                Err(None) => break,
            }
        }
        (previous, bucket) = (bucket, extend(previous, bucket)?);
    }
}

/// The bucket after `bucket`, which is added if there is none.
#[cold]
fn extend<'g>(previous: &Bucket, bucket: &'g Bucket) -> Option<&'g Bucket> {
    let mut link = bucket.link().load(PROTECTED);
    if link.is_null() {
        let fresh = Bucket::new_overflow();
        // Release pairs with the loads of the link, and Acquire with a rival's CAS.
        link = match bucket.link().compare_exchange(link, fresh, AcqRel, Acquire) {
            Ok(_) => fresh,
            Err(found) => {
                // SAFETY: nobody else has seen the box.
                drop(unsafe { Box::from_raw(fresh) });
                found
            }
        };
    }
    if link.addr() & (DEAD_END | FROZEN) == DEAD_END {
        previous.cut_off(bucket);
    }
    bucket.follow(link)
}

fn is_unopposed<'g>(
    home: &'g Bucket,
    reservation: &Reservation<'_>,
    tag: u8,
    mut conflicts: impl FnMut(Word<'g>) -> bool,
) -> bool {
    for bucket in home.chain() {
        for index in Matches::of(bucket.control().load(PROTECTED), tag) {
            if ptr::eq(bucket, reservation.bucket) && index == reservation.index {
                continue;
            }
            let slot = bucket.slot(index);
            let mut raw = slot.load(PROTECTED);
            if raw.is_null() {
                let cancelled = slot.compare_exchange(raw, CANCELLED, PROTECTED, PROTECTED);
                raw = cancelled.unwrap_or_else(|found| found);
            }
            // SAFETY: it was loaded from a slot, under the guard that `home` borrows from.
            if unsafe { Word::from_raw(raw) }.is_some_and(&mut conflicts) {
                return false;
            }
        }
    }
    true
}
