//! An allocator that overwrites what it frees.
//!
//! A loom atomic is an index into loom's own tables. In a freed node, bucket or array the index is
//! then out of range, so a use after free panics.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;

struct Poisoning;

#[global_allocator]
static ALLOCATOR: Poisoning = Poisoning;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Poisoning {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller vouches for the layout.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is ours until it is freed. `black_box` keeps the write from being
        // optimised away.
        unsafe {
            block.write_bytes(0xa5, layout.size());
            System.dealloc(black_box(block), layout);
        }
    }
}
