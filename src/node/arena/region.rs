//! Allocation that asks for a huge page where the size is that of one.
//!
//! A lookup in a large cache misses the processor's TLB twice, for the bucket and for the node.
//! Huge pages spare it that. A system without them ignores the advice.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

pub(crate) const HUGE_PAGE: usize = 2 << 20;

fn aligned(layout: Layout) -> Layout {
    match layout.size() {
        HUGE_PAGE => layout.align_to(HUGE_PAGE).unwrap_or(layout),
        _ => layout,
    }
}

/// Uninitialised memory.
///
/// # Panics
/// If the layout is empty.
#[inline]
pub(crate) fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the layout is not empty.
    let Some(start) = NonNull::new(unsafe { alloc::alloc(aligned(layout)) }) else {
        alloc::handle_alloc_error(layout)
    };
    if layout.size() == HUGE_PAGE {
        // SAFETY: the page is ours, and has no contents yet.
        unsafe { advise(start, true) };
    }
    start
}

/// # Safety
/// `start` came from [`allocate`] with this layout, and is not used again.
#[inline]
pub(crate) unsafe fn deallocate(start: NonNull<u8>, layout: Layout) {
    // SAFETY: the caller gives the memory up, and this undoes `allocate`.
    unsafe {
        if layout.size() == HUGE_PAGE {
            advise(start, false);
        }
        alloc::dealloc(start.as_ptr(), aligned(layout));
    }
}

/// Asks for a huge page, or returns it to the system, which an allocator might not do.
///
/// # Safety
/// The caller owns the aligned huge page at `start`, and has no use for its contents.
#[cfg(all(target_os = "linux", not(larder_loom), not(miri)))]
unsafe fn advise(start: NonNull<u8>, is_wanted: bool) {
    let advice: &[libc::c_int] = match is_wanted {
        true => &[libc::MADV_HUGEPAGE],
        false => &[libc::MADV_NOHUGEPAGE, libc::MADV_DONTNEED],
    };
    for &advice in advice {
        // SAFETY: the range stays mapped, and at most loses its contents. Failure is harmless.
        unsafe { libc::madvise(start.as_ptr().cast(), HUGE_PAGE, advice) };
    }
}

#[cfg(not(all(target_os = "linux", not(larder_loom), not(miri))))]
unsafe fn advise(_start: NonNull<u8>, _is_wanted: bool) {}
