//! One cache line of the table: a word of tags, six slots and a link to an overflow bucket.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::word::{FLAGS, FROZEN, Word};
use crate::node::Header;
use crate::reclaim::PROTECTED;
use crate::sync::{AtomicPtr, AtomicU64, sized};

pub(super) const SLOTS: usize = sized(6, 2);

/// In a home bucket's control word: the next array has this chain's entries.
pub(super) const MOVED: u64 = 1 << 63;
/// In an overflow bucket's control word: it is being pruned, and takes no reservations.
pub(super) const CLOSED: u64 = 1 << 62;
/// In the control word of every overflow bucket.
pub(super) const OVERFLOW: u64 = 1 << 61;

/// In a link: the bucket is being pruned, and takes no successor.
pub(super) const DEAD_END: usize = 2;

const LOW_BITS: u64 = 0x0101_0101_0101_0101 >> (64 - 8 * SLOTS);
const HIGH_BITS: u64 = LOW_BITS << 7;

/// A hash's byte in the control word. Zero marks a free slot.
#[inline]
pub(super) const fn tag(hash: u32) -> u8 {
    if hash as u8 == 0 { 1 } else { hash as u8 }
}

/// For each low byte of a hash, its tag in every slot's place. A load is cheaper than the arithmetic.
static REPEATED_TAGS: [u64; 256] = {
    let (mut tags, mut byte) = ([0; 256], 0);
    while byte < 256 {
        tags[byte] = LOW_BITS * tag(byte as u32) as u64;
        byte += 1;
    }
    tags
};

/// The slots whose tag is a given byte.
#[derive(Clone, Copy)]
pub(super) struct Matches(u64);

impl Matches {
    #[inline]
    pub(super) fn of(control: u64, tag: u8) -> Self {
        let difference = control ^ (LOW_BITS * u64::from(tag));
        let nonzero = ((difference & (HIGH_BITS - LOW_BITS)) + (HIGH_BITS - LOW_BITS)) | difference;
        Self(!nonzero & HIGH_BITS)
    }

    /// The first slot with a hash's tag, in as few instructions as can be.
    #[inline(always)]
    pub(super) fn first(control: u64, hash: u32) -> Option<usize> {
        let tags = REPEATED_TAGS[usize::from(hash as u8)];
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: the target has SSE2, and the mask leaves only the bits of slots.
        unsafe {
            use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8};
            let [control, tags] = [control, tags].map(|word| _mm_cvtsi64_si128(word as i64));
            let matches = _mm_movemask_epi8(_mm_cmpeq_epi8(control, tags)) & ((1 << SLOTS) - 1);
            let index = std::num::NonZero::new(matches)?.trailing_zeros() as usize;
            std::hint::assert_unchecked(index < SLOTS);
            Some(index)
        }
        #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
        Self::first_zero(control ^ tags)
    }

    /// The first slot whose byte is zero. A borrow spoils only the bytes after that.
    #[inline(always)]
    pub(super) fn first_zero(bytes: u64) -> Option<usize> {
        Self(bytes.wrapping_sub(LOW_BITS) & !bytes & HIGH_BITS).next()
    }
}

impl Iterator for Matches {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let index = self.0.trailing_zeros() as usize / 8;
        self.0 &= self.0 - 1;
        // SAFETY: the constructors set bits only in the low `SLOTS` bytes.
        unsafe { std::hint::assert_unchecked(index < SLOTS) };
        Some(index)
    }
}

/// A slot belongs to whoever set its tag, until the tag is cleared. The tag is set before the
/// slot is filled, and cleared after it is emptied.
#[repr(C)]
pub(super) struct Bucket {
    control: AtomicU64,
    slots: [AtomicPtr<Header>; SLOTS],
    link: AtomicPtr<Bucket>,
}

impl Bucket {
    pub(super) fn new() -> Self {
        Self::with_flags(0)
    }

    pub(super) fn new_overflow() -> *mut Self {
        Box::into_raw(Box::new(Self::with_flags(OVERFLOW)))
    }

    fn with_flags(flags: u64) -> Self {
        Self {
            control: AtomicU64::new(flags),
            slots: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            link: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// A tag for each slot, and the bucket's flags.
    #[inline(always)]
    pub(super) fn control(&self) -> &AtomicU64 {
        &self.control
    }

    #[inline(always)]
    pub(super) fn slot(&self, index: usize) -> &AtomicPtr<Header> {
        &self.slots[index]
    }

    #[inline(always)]
    pub(super) fn link(&self) -> &AtomicPtr<Bucket> {
        &self.link
    }

    /// The bucket that a value of this bucket's link names.
    #[inline]
    pub(super) fn follow(&self, link: *mut Bucket) -> Option<&Bucket> {
        // SAFETY: an overflow bucket is freed with its array, or a grace period after it is
        // pruned. Whatever guard protects `self` was taken before `link` was loaded.
        unsafe { link.map_addr(|address| address & !FLAGS).as_ref() }
    }

    #[inline]
    pub(super) fn next(&self) -> Option<&Bucket> {
        self.follow(self.link.load(PROTECTED))
    }

    /// The overflow bucket, as a pointer that its owner can free.
    pub(super) fn next_owned(&self) -> Option<NonNull<Bucket>> {
        NonNull::new(
            self.link
                .load(PROTECTED)
                .map_addr(|address| address & !FLAGS),
        )
    }

    /// This bucket and its overflow buckets.
    pub(super) fn chain(&self) -> impl Iterator<Item = &Bucket> {
        std::iter::successors(Some(self), |bucket| bucket.next())
    }

    #[inline]
    pub(super) fn word(&self, index: usize) -> Option<Word<'_>> {
        // SAFETY: buckets are reached only under a guard, which `self` borrows from.
        unsafe { Word::from_raw(self.slots[index].load(PROTECTED)) }
    }

    /// A slot's word, if it [is plain](Word::if_plain).
    #[inline(always)]
    pub(super) fn plain_word(&self, index: usize) -> Option<Word<'_>> {
        // SAFETY: as in `word`.
        unsafe { Word::if_plain(self.slots[index].load(PROTECTED)) }
    }

    /// Unlinks `next`, a dead end, unless that is done or the link is frozen.
    pub(super) fn cut_off(&self, next: &Bucket) {
        let next = ptr::from_ref(next).cast_mut();
        // AcqRel pairs with the pruner's look at the link: this precedes the grace period.
        let _ = self
            .link
            .compare_exchange(next, ptr::null_mut(), AcqRel, Acquire);
    }

    /// Frees a slot that is empty.
    #[inline]
    pub(super) fn clear_tag(&self, index: usize) {
        // Release pairs with the next reservation of the slot, which must find it empty.
        self.control.fetch_and(!(0xff << (8 * index)), Release);
    }

    /// Adds a word to a chain that no other thread can reach yet.
    pub(super) fn append_unshared(&self, word: Word<'_>) {
        let mut bucket = self;
        loop {
            let control = bucket.control.load(Relaxed);
            if let Some(index) = Matches::of(control, 0).next() {
                let tag = u64::from(tag(word.node().hash())) << (8 * index);
                bucket.control.store(control | tag, Relaxed);
                let thawed = word.raw().map_addr(|address| address & !FROZEN);
                return bucket.slots[index].store(thawed, Relaxed);
            }
            if bucket.next().is_none() {
                bucket.link.store(Bucket::new_overflow(), Relaxed);
            }
            bucket = bucket.next().unwrap_or(bucket);
        }
    }
}

/// Stops a slot or a link from changing, and returns its last value.
pub(super) fn freeze<T>(word: &AtomicPtr<T>) -> *mut T {
    let frozen = |value: *mut T| Some(value.map_addr(|address| address | FROZEN));
    // Acquire pairs with the write that published the value, which the mover publishes again.
    let (Ok(value) | Err(value)) = word.fetch_update(AcqRel, Acquire, frozen);
    value
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn a_bucket_is_one_cache_line() {
        assert_eq!(size_of::<Bucket>(), 64);
    }

    #[test]
    fn tags_match_exactly_whatever_their_neighbours_and_flags() {
        let mut random = fastrand::Rng::with_seed(1);
        let edges = [0, 1, 2, 0x7f, 0x80, 0x81, 0xff];
        for _ in 0..10_000 {
            let bytes: [u8; 8] = std::array::from_fn(|_| random.choice(edges).unwrap());
            let tag = random.choice(edges).unwrap();
            let expected = (0..SLOTS).filter(|&index| bytes[index] == tag);
            let control = u64::from_le_bytes(bytes);
            let first = match tag {
                0 => Matches::first_zero(control),
                _ => Matches::first(control, tag.into()),
            };
            assert_eq!(first, expected.clone().next());
            assert!(Matches::of(control, tag).eq(expected));
        }
    }
}
