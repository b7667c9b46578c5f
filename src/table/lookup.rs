//! Finding a key's slot, and changing what it holds.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use super::array::Array;
use super::bucket::{Bucket, MOVED, Matches, OVERFLOW, SLOTS, tag};
use super::word::Word;
use crate::node::{Header, NodeRef};
use crate::prefetch::{prefetch, prefetch_to_write};
use crate::reclaim::{Guard, PROTECTED};
use crate::sync::{AtomicPtr, unlikely, yield_now};

/// One past the last hash.
pub(super) const END_OF_HASHES: u64 = 1 << 32;

pub(crate) struct Table {
    /// The oldest array that still has chains to move, or the only one. The `Resizer` owns it.
    current: AtomicPtr<Array>,
}

/// A slot, and the word that a lookup saw in it.
#[derive(Clone, Copy)]
pub(crate) struct Found<'g> {
    bucket: &'g Bucket,
    index: usize,
    word: Word<'g>,
}

/// What the first look at a hash's home bucket shows.
pub(crate) enum FirstProbe<'g> {
    /// No word has the hash's tag.
    Absent(Vacancy<'g>),
    /// The first that has it is live, and not frozen.
    Likely(Found<'g>),
    /// It takes a [search](Table::search) to tell.
    Unsure,
}

/// A home bucket without overflow, and the control word that it had.
pub(crate) struct Vacancy<'g> {
    home: &'g Bucket,
    control: u64,
}

impl<'g> Vacancy<'g> {
    #[inline(always)]
    pub(super) fn into_parts(self) -> (&'g Bucket, u64) {
        (self.home, self.control)
    }
}

impl Table {
    pub(super) fn starting_at(array: NonNull<Array>) -> Self {
        Self {
            current: AtomicPtr::new(array.as_ptr()),
        }
    }

    #[inline(always)]
    pub(super) fn current(&self) -> *mut Array {
        // Pairs with `advance_to`.
        self.current.load(PROTECTED)
    }

    /// Ends a resize.
    pub(super) fn advance_to(&self, successor: NonNull<Array>) {
        // Release pairs with the loads of the current array, for all movers' copies.
        self.current.store(successor.as_ptr(), Release);
    }

    /// Settles nearly every lookup, without a loop. Few instructions wait for the bucket, so the
    /// processor can run ahead to the caller's next cache miss. A chain that has moved needs no test
    /// of its own, since its slots and its link are frozen.
    #[inline(always)]
    pub(crate) fn first_probe<'g>(&self, guard: &'g Guard<'_>, hash: u32) -> FirstProbe<'g> {
        Self::probe(self.first_home(guard, hash), hash)
    }

    /// The same for a writer, which takes the bucket's cache line for itself at once.
    #[inline(always)]
    pub(crate) fn first_probe_to_write<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
    ) -> FirstProbe<'g> {
        let bucket = self.first_home(guard, hash);
        prefetch_to_write(bucket);
        Self::probe(bucket, hash)
    }

    #[inline(always)]
    fn probe(bucket: &Bucket, hash: u32) -> FirstProbe<'_> {
        let control = bucket.control().load(PROTECTED);
        match Matches::first(control, hash) {
            Some(index) => bucket.plain_word(index).map_or(FirstProbe::Unsure, |word| {
                FirstProbe::Likely(Found {
                    bucket,
                    index,
                    word,
                })
            }),
            None if bucket.link().load(PROTECTED).is_null() => FirstProbe::Absent(Vacancy {
                home: bucket,
                control,
            }),
            None => FirstProbe::Unsure,
        }
    }

    /// The home bucket of `hash` in the current array, which may have moved.
    #[inline(always)]
    fn first_home<'g>(&self, _: &'g Guard<'_>, hash: u32) -> &'g Bucket {
        // SAFETY: the guard keeps the array, and the current one has all its segments.
        unsafe {
            let array = &*self.current();
            array.bucket(array.index(hash))
        }
    }

    /// Like [`search`](Self::search), and faster where the first probe is enough.
    #[inline(always)]
    pub(crate) fn find<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        mut accept: impl FnMut(Word<'g>) -> bool,
    ) -> Option<Found<'g>> {
        match self.first_probe(guard, hash) {
            FirstProbe::Likely(found) if accept(found.word) => Some(found),
            FirstProbe::Absent(_) => None,
            _ => {
                unlikely();
                self.search(guard, hash, accept)
            }
        }
    }

    /// The array and the home bucket that hold `hash` now, with the bucket's control word.
    #[inline]
    pub(super) fn home<'g>(&self, _: &'g Guard<'_>, hash: u32) -> (&'g Array, &'g Bucket, u64) {
        let mut link = &self.current;
        loop {
            // SAFETY: the guard keeps the array. The current one has all its segments, and a
            // successor has the segment for any chain that was marked as moved.
            let (array, bucket) = unsafe {
                let array = &*link.load(PROTECTED);
                (array, array.bucket(array.index(hash)))
            };
            // Pairs with the mover's Release of `MOVED`, for the successor's chain.
            let control = bucket.control().load(PROTECTED);
            if control & MOVED == 0 {
                return (array, bucket, control);
            }
            link = array.successor();
        }
    }

    /// The first word with this hash's tag that `accept` takes.
    ///
    /// A chain that is being moved is read where it is. Its frozen words stay true until the
    /// chain is marked as moved, which happens after this lookup began.
    #[inline]
    pub(crate) fn search<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        mut accept: impl FnMut(Word<'g>) -> bool,
    ) -> Option<Found<'g>> {
        let (_, mut bucket, mut control) = self.home(guard, hash);
        loop {
            for index in Matches::of(control, tag(hash)) {
                if let Some(word) = bucket.word(index).filter(|&word| accept(word)) {
                    return Some(Found {
                        bucket,
                        index,
                        word,
                    });
                }
            }
            bucket = bucket.next()?;
            control = bucket.control().load(PROTECTED);
        }
    }

    /// Starts to fetch the home bucket of `hash`.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, guard: &Guard<'_>, hash: u32) {
        prefetch(self.first_home(guard, hash));
    }

    /// Starts to fetch the home bucket of `hash`, for a write.
    #[inline]
    pub(crate) fn prefetch_bucket_to_write(&self, guard: &Guard<'_>, hash: u32) {
        prefetch_to_write(self.first_home(guard, hash));
    }

    /// Starts to fetch what a lookup of `hash` would read after the home bucket.
    #[inline]
    pub(crate) fn prefetch_node(&self, guard: &Guard<'_>, hash: u32) {
        let home = self.first_home(guard, hash);
        match Matches::first(home.control().load(Relaxed), hash) {
            Some(index) => prefetch(home.slot(index).load(Relaxed)),
            None => prefetch(home.link().load(Relaxed)),
        }
    }

    /// Shows `visit` the words of one chain, from the hash `cursor` on, and returns where the
    /// next chain begins. A walk starts at 0 and sees every node that is linked throughout.
    pub(crate) fn scan<'g>(
        &self,
        guard: &'g Guard<'_>,
        cursor: u32,
        mut visit: impl FnMut(Word<'g>),
    ) -> Option<u32> {
        let (array, home, _) = self.home(guard, cursor);
        for bucket in home.chain() {
            let all = (0..SLOTS).filter_map(|index| bucket.word(index));
            let unseen = all.filter(|word| word.node().hash() >= cursor);
            unseen.for_each(&mut visit);
        }
        let next = array.first_hash(array.index(cursor) + 1);
        (next < END_OF_HASHES).then_some(next as u32)
    }

    /// Checks that the quiet chain of `hash` has a tag for each node and for nothing else, and
    /// that its nodes belong in it.
    #[cfg(feature = "_validate")]
    pub(crate) fn validate_chain(&self, guard: &Guard<'_>, hash: u32) -> Result<(), &'static str> {
        let (array, home, _) = self.home(guard, hash);
        for bucket in home.chain() {
            let mut tags = if ptr::eq(bucket, home) { 0 } else { OVERFLOW };
            for index in 0..SLOTS {
                let Some(word) = bucket.word(index) else {
                    continue;
                };
                if word.is_frozen() || array.index(word.node().hash()) != array.index(hash) {
                    return Err("a node is frozen, or in the wrong chain");
                }
                tags |= u64::from(tag(word.node().hash())) << (8 * index);
            }
            if bucket.control().load(Relaxed) != tags {
                return Err("a bucket's tags do not match its slots");
            }
        }
        Ok(())
    }
}

impl<'g> Found<'g> {
    #[inline(always)]
    pub(crate) fn word(&self) -> Word<'g> {
        self.word
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> Option<NodeRef<'g>> {
        self.word.entry()
    }

    #[inline(always)]
    pub(crate) fn node(&self) -> NodeRef<'g> {
        self.word.node()
    }

    /// On failure the caller looks again.
    #[inline]
    fn exchange(&self, new: *mut Header) -> bool {
        if self.word.is_frozen() {
            yield_now();
            return false;
        }
        // Release pairs with the loads of readers and movers, for the new node. Acquire orders
        // this after the writers of the old one.
        self.bucket
            .slot(self.index)
            .compare_exchange(self.word.raw(), new, AcqRel, Relaxed)
            .is_ok()
    }

    /// Puts `new` in the slot, unless it has changed.
    ///
    /// # Safety
    /// `new` has the same key, has a value if it is live, and stays allocated while it is linked.
    #[inline]
    pub(crate) unsafe fn replace(&self, new: Word<'_>) -> bool {
        self.exchange(new.raw())
    }

    /// Empties the slot, unless it has changed.
    #[inline]
    pub(crate) fn remove(&self) -> bool {
        let removed = self.exchange(ptr::null_mut());
        if removed {
            self.bucket.clear_tag(self.index);
        }
        removed
    }

    /// Whether the slot is in an overflow bucket that is empty, and so worth [pruning](Table::prune).
    #[inline]
    pub(crate) fn is_bucket_unused(&self) -> bool {
        self.bucket.control().load(Relaxed) == OVERFLOW
    }
}
