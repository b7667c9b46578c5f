//! Memory from the global allocator, in huge pages where the size is that of one.
//!
//! A lookup in a large cache misses the processor's TLB twice, for the bucket and for the node.
//! Huge pages spare it that. A system without them ignores the advice.
//!
//! Each aligned allocation costs the process two mappings, of which it may have about 65,000. So
//! huge pages are allocated in *runs*, which grow with their owner. A page that is not in use goes
//! back to the system, and a run with no page in use goes back to the allocator.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) const HUGE_PAGE: usize = 2 << 20;
/// A run is an eighth of what there is already, up to this many pages. Where a page cannot go back
/// to the system by itself, each is a run of its own.
const LONGEST_RUN: usize = if system::TAKES_ADVICE { 128 } else { 1 };

/// Uninitialised memory.
///
/// # Panics
/// If the layout is empty.
#[inline]
pub(crate) fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the layout is not empty.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

struct Run {
    start: NonNull<u8>,
    layout: Layout,
    unused: Vec<NonNull<u8>>,
}

// SAFETY: a run is plain memory, which it owns.
unsafe impl Send for Run {}

impl Run {
    fn new(pages: usize) -> Self {
        let layout = Layout::from_size_align(pages * HUGE_PAGE, HUGE_PAGE).expect("a run is short");
        let start = allocate(layout);
        // SAFETY: the run is ours, and the pages lie within it.
        let unused = unsafe {
            system::prefer_huge_pages(start, layout.size(), true);
            Vec::from_iter((0..pages).rev().map(|page| start.add(page * HUGE_PAGE)))
        };
        Self {
            start,
            layout,
            unused,
        }
    }

    fn pages(&self) -> usize {
        self.layout.size() / HUGE_PAGE
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        // SAFETY: this undoes `new`, and no page of a dropped run is used again.
        unsafe {
            system::prefer_huge_pages(self.start, self.layout.size(), false);
            alloc::dealloc(self.start.as_ptr(), self.layout);
        }
    }
}

/// Allocates the blocks of one arena, or the segments of one array. No page is touched under its
/// lock, which only allocations of [`HUGE_PAGE`] bytes take.
#[derive(Default)]
pub(crate) struct Regions(Mutex<Vec<Run>>);

impl Regions {
    /// The runs, in the order of their addresses.
    fn runs(&self) -> MutexGuard<'_, Vec<Run>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Uninitialised memory, which lasts no longer than `self`. A huge page is faulted in.
    pub(crate) fn allocate(&self, layout: Layout) -> NonNull<u8> {
        if layout.size() != HUGE_PAGE {
            return allocate(layout);
        }
        assert!(layout.align() <= HUGE_PAGE);
        let page = self.take_page();
        // SAFETY: the page is ours.
        unsafe { page.write_volatile(0) };
        page
    }

    /// Takes from the run with the fewest unused pages, which lets the others empty.
    fn take_page(&self) -> NonNull<u8> {
        let mut runs = self.runs();
        loop {
            let with_room = runs.iter_mut().filter(|run| !run.unused.is_empty());
            let fullest = with_room.min_by_key(|run| run.unused.len());
            if let Some(page) = fullest.and_then(|run| run.unused.pop()) {
                return page;
            }
            let held: usize = runs.iter().map(Run::pages).sum();
            let run = Run::new((held / 8).clamp(1, LONGEST_RUN));
            let position = runs.partition_point(|other| other.start < run.start);
            runs.insert(position, run);
        }
    }

    /// # Safety
    /// `start` came from this one's [`allocate`](Self::allocate) with this layout, and is not used
    /// again.
    pub(crate) unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller gives the memory up, and this undoes `allocate`.
        unsafe {
            if layout.size() != HUGE_PAGE {
                return alloc::dealloc(start.as_ptr(), layout);
            }
            system::discard(start);
        }
        let mut runs = self.runs();
        let position = runs.partition_point(|run| run.start <= start) - 1;
        runs[position].unused.push(start);
        if runs[position].unused.len() == runs[position].pages() {
            let _freed_after_the_unlock = runs.remove(position);
            drop(runs);
        }
    }
}

#[cfg(all(target_os = "linux", not(larder_loom), not(miri)))]
mod system {
    use std::ptr::NonNull;

    use super::HUGE_PAGE;

    pub(super) const TAKES_ADVICE: bool = true;

    /// # Safety
    /// The caller owns the range.
    pub(super) unsafe fn prefer_huge_pages(start: NonNull<u8>, size: usize, are_wanted: bool) {
        let advice = match are_wanted {
            true => libc::MADV_HUGEPAGE,
            false => libc::MADV_NOHUGEPAGE,
        };
        // SAFETY: neither advice changes any contents. Failure is harmless.
        unsafe { libc::madvise(start.as_ptr().cast(), size, advice) };
    }

    /// Returns a page to the system, if it is ordinary memory.
    ///
    /// The heap may lie in hugetlb pages of any size, to which some kernels round `MADV_DONTNEED` up,
    /// and so would wipe the page's neighbours. Every kernel refuses `MADV_FREE` for such memory.
    /// That advice alone would leave the page resident until memory runs short.
    ///
    /// # Safety
    /// The caller owns the aligned huge page at `start`, and has no use for its contents.
    pub(super) unsafe fn discard(start: NonNull<u8>) {
        // SAFETY: the page stays mapped, and at most loses its contents. Failure is harmless.
        unsafe {
            if libc::madvise(start.as_ptr().cast(), HUGE_PAGE, libc::MADV_FREE) == 0 {
                libc::madvise(start.as_ptr().cast(), HUGE_PAGE, libc::MADV_DONTNEED);
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(larder_loom), not(miri))))]
mod system {
    use std::ptr::NonNull;

    pub(super) const TAKES_ADVICE: bool = false;

    pub(super) unsafe fn prefer_huge_pages(_: NonNull<u8>, _: usize, _: bool) {}

    pub(super) unsafe fn discard(_: NonNull<u8>) {}
}

#[cfg(all(test, target_os = "linux", not(larder_loom), not(miri)))]
mod tests {
    use std::collections::BTreeSet;
    use std::fs::File;
    use std::os::fd::AsRawFd;

    use super::*;

    const PAGE: Layout = Layout::new::<[u8; HUGE_PAGE]>();

    #[test]
    fn runs_grow_with_their_owner_and_go_back_with_their_last_page() {
        let regions = Regions::default();
        let held = || regions.runs().iter().map(Run::pages).sum::<usize>();
        let mut pages = Vec::from_iter((0..256).map(|_| regions.take_page()));
        assert_eq!(BTreeSet::from_iter(&pages).len(), 256);
        assert!(pages.iter().all(|page| page.addr().get() % HUGE_PAGE == 0));
        assert!(regions.runs().len() <= 48, "{}", regions.runs().len());
        assert!(held() <= 256 + 256 / 8, "{}", held());

        fastrand::Rng::with_seed(1).shuffle(&mut pages);
        let give_back = |pages: Vec<NonNull<u8>>| {
            for page in pages {
                // SAFETY: each page was taken above, and is given back once.
                unsafe { regions.deallocate(page, PAGE) };
            }
        };
        give_back(pages.split_off(128));
        let before = held();
        pages.extend((0..64).map(|_| regions.take_page()));
        assert_eq!((BTreeSet::from_iter(&pages).len(), held()), (192, before));
        give_back(pages);
        assert_eq!(held(), 0);
    }

    /// The first byte of each of three pages that held ones, after the second is discarded.
    fn after_discarding(flags: libc::c_int, file: libc::c_int) -> [u8; 3] {
        let (size, access) = (4 * HUGE_PAGE, libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the mapping is ours, and has room for three aligned pages.
        unsafe {
            let mapping = libc::mmap(std::ptr::null_mut(), size, access, flags, file, 0);
            assert_ne!(mapping, libc::MAP_FAILED);
            let start = NonNull::new(mapping.cast::<u8>()).unwrap();
            let pages = [0, 1, 2].map(|n| start.add(start.align_offset(HUGE_PAGE) + n * HUGE_PAGE));
            pages.iter().for_each(|page| page.write_volatile(1));
            system::discard(pages[1]);
            let bytes = pages.map(|page| page.read_volatile());
            libc::munmap(mapping, size);
            bytes
        }
    }

    /// Hugetlb pages need privileges. To the kernel they are a mapped file, so another stands in.
    #[test]
    #[cfg_attr(not(target_arch = "x86_64"), ignore = "an emulator ignores advice")]
    fn only_ordinary_memory_is_discarded() {
        let ordinary = after_discarding(libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1);
        assert_eq!(ordinary, [1, 0, 1]);

        let path = std::env::temp_dir().join(format!("larder-heap-{}", std::process::id()));
        let file = File::create_new(&path).unwrap();
        std::fs::remove_file(path).unwrap();
        file.set_len(4 * HUGE_PAGE as u64).unwrap();
        let mapped = after_discarding(libc::MAP_PRIVATE, file.as_raw_fd());
        assert_eq!(mapped, [1, 1, 1]);
    }
}
