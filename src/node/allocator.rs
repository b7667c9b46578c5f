//! Allocating and destroying nodes without knowing their types.

use std::alloc::{self, Layout};
use std::mem::{self, needs_drop};
use std::ptr::NonNull;

use super::arena::{self, Arena, FreeList};
use super::header::{Header, Node, Shape};
use super::owners::Unlinked;
use crate::prefetch::prefetch_heap;
use crate::sync::{AtomicU64, contain};

/// What the untyped layers need to know about one cache's nodes.
pub(crate) struct NodeAllocator {
    /// The layout of a node with nothing in front of its header.
    bare: Layout,
    /// The shape of the cache's nodes as a rule, which is that of all in the arena.
    usual: Shape,
    usual_offset: usize,
    arena: Option<Box<Arena>>,
    drop_contents: Option<unsafe fn(NonNull<Header>, filled: bool)>,
    prefetch_contents: unsafe fn(NonNull<Header>),
}

/// An allocation's layout, and the header's offset in it.
fn shape(bare: Layout, prefix: usize) -> (Layout, usize) {
    let shape = Layout::array::<AtomicU64>(prefix).and_then(|words| words.extend(bare));
    shape.expect("a node is smaller than the address space")
}

impl NodeAllocator {
    pub(crate) fn of<K, V>(usual: Shape) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let bare = Layout::new::<Node<K, V>>();
        let (layout, usual_offset) = shape(bare, usual.words());
        Self {
            bare,
            usual,
            usual_offset,
            arena: Arena::for_cells(layout).map(Box::new),
            drop_contents: (needs_drop::<K>() || needs_drop::<V>())
                .then_some(drop_contents::<K, V>),
            prefetch_contents: prefetch_contents::<K, V>,
        }
    }

    /// The bytes in a node, if it has no destructor and so owns no more than those.
    pub(crate) fn whole_size(&self) -> Option<usize> {
        let size = self.usual_offset + self.bare.size();
        self.drop_contents.is_none().then_some(size)
    }

    /// Starts to fetch what destroying a node will free.
    ///
    /// # Safety
    /// The node is this cache's.
    #[inline(always)]
    pub(crate) unsafe fn prefetch_contents(&self, node: &Unlinked) {
        // SAFETY: the function is for this cache's types.
        unsafe { (self.prefetch_contents)(node.node().pointer()) }
    }

    #[inline(always)]
    pub(crate) fn arena(&self) -> Option<&Arena> {
        self.arena.as_deref()
    }

    #[inline(always)]
    fn arena_for(&self, shape: Shape) -> Option<&Arena> {
        self.arena.as_deref().filter(|_| shape == self.usual)
    }

    /// Uninitialised room for a node, as a pointer to its header.
    ///
    /// # Safety
    /// `take_cell` returns an unused cell of the arena that it is shown.
    #[inline(always)]
    pub(super) unsafe fn allocate(
        &self,
        shape: Shape,
        take_cell: impl FnOnce(&Arena) -> NonNull<u8>,
    ) -> NonNull<Header> {
        match self.arena_for(shape) {
            // SAFETY: the offset is within a cell.
            Some(arena) => unsafe { take_cell(arena).add(self.usual_offset).cast() },
            None => self.allocate_alone(shape.words()),
        }
    }

    #[inline(never)]
    fn allocate_alone(&self, prefix: usize) -> NonNull<Header> {
        let (layout, offset) = shape(self.bare, prefix);
        // SAFETY: the offset is within the layout.
        unsafe { arena::allocate(layout).add(offset).cast() }
    }

    /// # Safety
    /// `header` came from `allocate_alone` with this prefix, and is not used again.
    #[inline(never)]
    unsafe fn deallocate_alone(&self, header: NonNull<Header>, prefix: usize) {
        let (layout, offset) = shape(self.bare, prefix);
        // SAFETY: this undoes the allocation.
        unsafe { alloc::dealloc(header.cast::<u8>().sub(offset).as_ptr(), layout) }
    }

    #[inline(always)]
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
    /// The cells that have been freed and not handed back, for the caller to use again.
    #[inline(always)]
    pub(crate) fn into_cells(self) -> FreeList {
        mem::take(&mut mem::ManuallyDrop::new(self).freed)
    }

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
        let (header, shape) = (node.node().pointer(), node.node().shape());
        let allocator = self.allocator;
        // SAFETY: this undoes `allocate`, which chose by the same shape.
        unsafe {
            match allocator.arena_for(shape) {
                Some(arena) => {
                    arena.free(
                        header.cast::<u8>().sub(allocator.usual_offset),
                        &mut self.freed,
                    );
                }
                None => allocator.deallocate_alone(header, shape.words()),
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

/// # Safety
/// `header` is that of an allocated `Node<K, V>`, whose value need not be initialised.
unsafe fn prefetch_contents<K, V>(header: NonNull<Header>) {
    // SAFETY: both lie within the node.
    unsafe {
        prefetch_heap(Node::<K, V>::key(header));
        prefetch_heap(Node::<K, V>::value(header));
    }
}
