//! A stack of unused cells, each of which holds the link to the next.

use std::ptr::NonNull;

use crate::prefetch::prefetch_to_write;

type Link = Option<NonNull<u8>>;

/// It owns the right to use its cells, but not their memory: dropping it frees nothing.
#[derive(Default)]
pub(crate) struct FreeList {
    first: Link,
    len: usize,
}

// SAFETY: the cells hold no data, and nothing else points to them.
unsafe impl Send for FreeList {}

impl FreeList {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// # Safety
    /// The caller gives up `cell`, which has the size and alignment for a pointer, and which stays
    /// allocated while it is listed.
    #[inline]
    pub(super) unsafe fn push(&mut self, cell: NonNull<u8>) {
        // SAFETY: the caller vouches for the cell.
        unsafe { cell.cast::<Link>().write(self.first.replace(cell)) };
        self.len += 1;
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Link {
        let cell = self.first?;
        // SAFETY: the cell is ours, and `push` wrote the link.
        self.first = unsafe { cell.cast::<Link>().read() };
        self.len -= 1;
        prefetch_to_write(self.first.unwrap_or(cell).as_ptr());
        Some(cell)
    }
}
