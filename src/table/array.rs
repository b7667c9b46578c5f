//! One size of the table: home buckets, in segments that are allocated and freed one at a time.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam_utils::CachePadded;

use super::bucket::Bucket;
use crate::node::{HUGE_PAGE, Regions};
use crate::sync::{AtomicPtr, AtomicUsize};

/// Buckets in a segment, which is a huge page.
pub(super) const SEGMENT: usize = HUGE_PAGE / 64;

/// A power of two of home buckets, indexed by the top bits of a hash. A chain therefore holds one
/// range of hashes, which lets an iterator keep its place across resizes with a single number.
pub(super) struct Array {
    shift: u32,
    /// Every lookup reads this, so no other allocation may share its cache lines.
    segments: Box<[CachePadded<AtomicPtr<Bucket>>]>,
    successor: AtomicPtr<Array>,
    progress: CachePadded<Progress>,
    regions: Regions,
}

/// How many of an array's buckets movers have taken on, and finished.
struct Progress {
    claimed: AtomicUsize,
    moved: AtomicUsize,
}

impl Array {
    /// An array with no segments yet.
    pub(super) fn new(len: usize) -> Box<Self> {
        debug_assert!(len.is_power_of_two());
        let segments = (0..len.div_ceil(SEGMENT)).map(|_| AtomicPtr::new(ptr::null_mut()));
        Box::new(Self {
            shift: u32::BITS - len.ilog2(),
            segments: segments.map(CachePadded::new).collect(),
            successor: AtomicPtr::new(ptr::null_mut()),
            progress: CachePadded::new(Progress {
                claimed: AtomicUsize::new(0),
                moved: AtomicUsize::new(0),
            }),
            regions: Regions::default(),
        })
    }

    pub(super) fn len(&self) -> usize {
        1 << (u32::BITS - self.shift)
    }

    /// The array that this one is being moved to.
    #[inline]
    pub(super) fn successor(&self) -> &AtomicPtr<Array> {
        &self.successor
    }

    /// Takes on up to `count` buckets that no other mover has.
    pub(super) fn claim(&self, count: usize) -> Range<usize> {
        if self.progress.claimed.load(Relaxed) >= self.len() {
            return 0..0;
        }
        let start = self.progress.claimed.fetch_add(count, Relaxed);
        start..self.len().min(start + count)
    }

    /// Counts buckets as moved, and tells whether they were the last.
    pub(super) fn finish(&self, count: usize) -> bool {
        // AcqRel pairs with the other movers' calls, so the last collects the copies of all.
        self.progress.moved.fetch_add(count, AcqRel) + count == self.len()
    }

    #[inline]
    pub(super) fn index(&self, hash: u32) -> usize {
        (hash >> self.shift) as usize
    }

    /// The first hash of a bucket's range.
    pub(super) fn first_hash(&self, index: usize) -> u64 {
        (index as u64) << self.shift
    }

    /// # Safety
    /// `index` is below the length, and [`prepare`](Self::prepare) for it happened before.
    #[inline]
    pub(super) unsafe fn bucket(&self, index: usize) -> &Bucket {
        // SAFETY: the caller vouches that the segment exists and holds the index.
        unsafe {
            let segment = self.segments.get_unchecked(index / SEGMENT).load(Relaxed);
            &*segment.add(index % SEGMENT)
        }
    }

    fn segment_len(&self) -> usize {
        self.len().min(SEGMENT)
    }

    fn segment_layout(&self) -> Layout {
        Layout::array::<Bucket>(self.segment_len())
            .and_then(|layout| layout.align_to(64))
            .expect("a segment is small")
    }

    /// The bucket at `index`, after allocating its segment if nobody has.
    pub(super) fn prepare(&self, index: usize) -> &Bucket {
        assert!(index < self.len());
        let segment = &self.segments[index / SEGMENT];
        // Acquire pairs with the CAS below, for the initialised buckets.
        if segment.load(Acquire).is_null() {
            let layout = self.segment_layout();
            let fresh = self.regions.allocate(layout).cast::<Bucket>();
            // SAFETY: every write is within the layout, and a segment that loses was never shared.
            unsafe {
                (0..self.segment_len()).for_each(|offset| fresh.add(offset).write(Bucket::new()));
                let raced =
                    segment.compare_exchange(ptr::null_mut(), fresh.as_ptr(), AcqRel, Acquire);
                if raced.is_err() {
                    self.regions.deallocate(fresh.cast(), layout);
                }
            }
        }
        // SAFETY: the index is in range and its segment exists.
        unsafe { self.bucket(index) }
    }

    /// Frees a segment and its overflow buckets, but no node.
    fn free_segment(&mut self, position: usize) {
        let Some(segment) = NonNull::new(self.segments[position].swap(ptr::null_mut(), Relaxed))
        else {
            return;
        };
        // SAFETY: `&mut self` excludes readers. The segment came from `prepare`, and it owns its
        // overflow buckets, each of which is a box.
        unsafe {
            for offset in 0..self.segment_len() {
                let mut next = segment.add(offset).as_ref().next_owned();
                while let Some(overflow) = next {
                    next = Box::from_raw(overflow.as_ptr()).next_owned();
                }
            }
            self.regions
                .deallocate(segment.cast(), self.segment_layout());
        }
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        (0..self.segments.len()).for_each(|position| self.free_segment(position));
    }
}

/// A part of the table that is no longer linked. It is freed when dropped, which its owner may
/// do only after a grace period.
pub(crate) struct RetiredBuckets(Part);

enum Part {
    Bucket(NonNull<Bucket>),
    Array { array: NonNull<Array>, freed: usize },
}

// SAFETY: buckets and arrays are atomics, and this owns no nodes.
unsafe impl Send for RetiredBuckets {}

impl RetiredBuckets {
    /// # Safety
    /// `bucket` is a box that nothing links, and that nothing else will free.
    pub(super) unsafe fn bucket(bucket: NonNull<Bucket>) -> Self {
        Self(Part::Bucket(bucket))
    }

    /// # Safety
    /// `array` is a box that nothing links, and that nothing else will free.
    pub(super) unsafe fn array(array: NonNull<Array>) -> Self {
        Self(Part::Array { array, freed: 0 })
    }

    pub(crate) fn buckets(&self) -> usize {
        match self.0 {
            Part::Bucket(_) => 1,
            // SAFETY: we own the array, and readers only read it.
            Part::Array { array, .. } => unsafe { array.as_ref() }.len(),
        }
    }

    /// Whether dropping this would be a noticeable pause.
    pub(crate) fn is_large(&self) -> bool {
        self.buckets() > SEGMENT
    }

    /// Frees one segment, and tells whether more remain. Like dropping, this must follow a grace
    /// period.
    pub(crate) fn free_one_segment(&mut self) -> bool {
        let Part::Array { array, freed } = &mut self.0 else {
            return false;
        };
        // SAFETY: we own the array, and no reader is left in it.
        let array = unsafe { array.as_mut() };
        array.free_segment(*freed);
        *freed += 1;
        *freed < array.segments.len()
    }
}

impl Drop for RetiredBuckets {
    fn drop(&mut self) {
        // SAFETY: we own the box, and no reader is left in it.
        unsafe {
            match self.0 {
                Part::Bucket(bucket) => drop(Box::from_raw(bucket.as_ptr())),
                Part::Array { array, .. } => drop(Box::from_raw(array.as_ptr())),
            }
        }
    }
}
