//! Allocating and destroying nodes without knowing their types.

use std::alloc::Layout;
use std::mem::{self, needs_drop};
use std::ptr::NonNull;

use super::header::{Header, Node, Unlinked, prefix_words};
use super::times::Timing;
use crate::memory::{self, Arena, FreeList, Magazine};
use crate::reclaim::Guard;
use crate::sync::{AtomicU64, contain};

/// What the untyped layers need to know about one cache's nodes.
pub(crate) struct NodeAllocator {
    /// The layout of a node with nothing in front of its header.
    bare: Layout,
    /// The words in front of the cache's nodes as a rule. The arena holds nodes of that shape.
    usual_prefix: usize,
    usual_offset: usize,
    arena: Option<Box<Arena>>,
    drop_contents: Option<unsafe fn(NonNull<Header>, filled: bool)>,
}

/// An allocation's layout, and the header's offset in it.
fn shape(bare: Layout, prefix: usize) -> (Layout, usize) {
    let shape = Layout::array::<AtomicU64>(prefix).and_then(|words| words.extend(bare));
    shape.expect("a node is smaller than the address space")
}

impl NodeAllocator {
    pub(crate) fn of<K, V>(usual: Timing) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let (bare, usual_prefix) = (Layout::new::<Node<K, V>>(), prefix_words(usual, false));
        let (layout, usual_offset) = shape(bare, usual_prefix);
        Self {
            bare,
            usual_prefix,
            usual_offset,
            arena: Arena::for_cells(layout).map(Box::new),
            drop_contents: (needs_drop::<K>() || needs_drop::<V>())
                .then_some(drop_contents::<K, V>),
        }
    }

    /// The bytes in a node, if it has no destructor and so owns no more than those.
    pub(crate) fn whole_size(&self) -> Option<usize> {
        let size = self.usual_offset + self.bare.size();
        self.drop_contents.is_none().then_some(size)
    }

    pub(crate) fn arena(&self) -> Option<&Arena> {
        self.arena.as_deref()
    }

    #[inline(always)]
    fn arena_for(&self, prefix: usize) -> Option<&Arena> {
        self.arena
            .as_deref()
            .filter(|_| prefix == self.usual_prefix)
    }

    /// Uninitialised room for a node, as a pointer to its header.
    ///
    /// # Safety
    /// The magazine is the calling thread's, and it and the guard belong to this cache.
    #[inline(always)]
    pub(super) unsafe fn allocate(
        &self,
        prefix: usize,
        magazine: &Magazine,
        guard: &Guard<'_>,
    ) -> NonNull<Header> {
        match self.arena_for(prefix) {
            // SAFETY: the caller vouches for the arguments, and the offset is within a cell.
            Some(arena) => unsafe {
                arena
                    .allocate(magazine, guard)
                    .add(self.usual_offset)
                    .cast()
            },
            None => self.allocate_alone(prefix),
        }
    }

    #[inline(never)]
    fn allocate_alone(&self, prefix: usize) -> NonNull<Header> {
        let (layout, offset) = shape(self.bare, prefix);
        // SAFETY: the offset is within the layout.
        unsafe { memory::allocate(layout).add(offset).cast() }
    }

    /// # Safety
    /// `header` came from `allocate_alone` with this prefix, and is not used again.
    #[inline(never)]
    unsafe fn deallocate_alone(&self, header: NonNull<Header>, prefix: usize) {
        let (layout, offset) = shape(self.bare, prefix);
        // SAFETY: this undoes the allocation.
        unsafe { memory::deallocate(header.cast::<u8>().sub(offset), layout) }
    }

    pub(crate) fn destroyer(&self) -> Destroyer<'_> {
        Destroyer {
            allocator: self,
            freed: FreeList::default(),
        }
    }
}

/// Destroys nodes, and hands their memory back in lists.
pub(crate) struct Destroyer<'a> {
    allocator: &'a NodeAllocator,
    freed: FreeList,
}

impl Destroyer<'_> {
    /// Drops a node's key and value, which runs users' code, and frees its memory.
    ///
    /// # Safety
    /// The node is this cache's, and no other thread can still hold it.
    #[inline(always)]
    pub(crate) unsafe fn destroy(&mut self, node: Unlinked) {
        // SAFETY: the function is for this cache's types, and the token is spent here.
        unsafe {
            if let Some(drop_contents) = self.allocator.drop_contents {
                drop_contents(node.node().pointer(), node.node().is_filled());
            }
            self.free(node);
        }
    }

    /// Frees a node's memory.
    ///
    /// # Safety
    /// As for [`destroy`](Self::destroy).
    #[inline(always)]
    pub(super) unsafe fn free(&mut self, node: Unlinked) {
        let (header, prefix) = (node.node().pointer(), node.node().prefix_words());
        let allocator = self.allocator;
        // SAFETY: this undoes `allocate`, which chose by the same prefix.
        unsafe {
            match allocator.arena_for(prefix) {
                Some(arena) => {
                    arena.free(
                        header.cast::<u8>().sub(allocator.usual_offset),
                        &mut self.freed,
                    );
                }
                None => allocator.deallocate_alone(header, prefix),
            }
        }
    }
}

impl Drop for Destroyer<'_> {
    fn drop(&mut self) {
        if let Some(arena) = self.allocator.arena() {
            // SAFETY: `free` listed only this arena's cells.
            unsafe { arena.hand_in(mem::take(&mut self.freed)) }
        }
    }
}

/// # Safety
/// `header` is an exclusively owned `Node<K, V>`, with a value if `filled`.
unsafe fn drop_contents<K, V>(header: NonNull<Header>, filled: bool) {
    // SAFETY: the caller owns the key, and it is dropped once.
    contain(|| unsafe { Node::<K, V>::key(header).drop_in_place() });
    if filled {
        // SAFETY: likewise for the value.
        contain(|| unsafe { Node::<K, V>::value(header).drop_in_place() });
    }
}
