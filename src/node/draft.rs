//! A node that its writer has not published.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::allocator::NodeAllocator;
use super::arena::Arena;
use super::header::{Header, Node, NodeRef, Shape};
use super::owners::Unlinked;

/// A node, and whether its writer still owns it.
pub(crate) struct Unpublished<'a> {
    node: NodeRef<'a>,
    is_owned: Cell<bool>,
}

impl<'a> Unpublished<'a> {
    /// # Safety
    /// The caller owns the node, and lets go of it if this is [published](Self::publish).
    #[inline(always)]
    pub(crate) unsafe fn new(node: NodeRef<'a>) -> Self {
        let is_owned = Cell::new(true);
        Self { node, is_owned }
    }

    /// Once the node is published, only a guard that was taken before keeps this valid.
    #[inline(always)]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        self.node
    }

    /// Gives the node up if `link` returns true. Nothing comes between the two, so a later panic
    /// cannot make the writer drop what the table has.
    #[inline(always)]
    pub(crate) fn publish(&self, link: impl FnOnce(NodeRef<'_>) -> bool) -> bool {
        let is_linked = link(self.node);
        self.is_owned.set(!is_linked);
        is_linked
    }
}

/// Owns a key, and perhaps a value, until the table links them. If users' code panics first,
/// dropping the draft drops them.
pub(crate) struct Draft<'a, K, V> {
    node: Unpublished<'a>,
    allocator: &'a NodeAllocator,
    owns: PhantomData<(K, V)>,
}

impl<'a, K, V> Draft<'a, K, V> {
    /// A node with no value. As a placeholder it may stand in front of a `held` node.
    ///
    /// # Safety
    /// The allocator is for these `K` and `V`, and `take_cell` returns an unused cell of the arena
    /// that it is shown. The draft is used only under one guard of the allocator's cache.
    #[inline(always)]
    pub(crate) unsafe fn new(
        (allocator, take_cell): (&'a NodeAllocator, impl FnOnce(&Arena) -> NonNull<u8>),
        (hash, key): (u32, K),
        shape: Shape,
        held: Option<NodeRef<'_>>,
    ) -> Self {
        let shape = shape.holding(held.is_some());
        // SAFETY: the caller vouches for the arguments, and the room is made for this shape.
        let node = unsafe {
            let header: NonNull<Header> = allocator.allocate(shape, take_cell);
            Node::<K, V>::write(header, hash, key, shape, held);
            Unpublished::new(NodeRef::new(header))
        };
        Self {
            node,
            allocator,
            owns: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: `new` made the node with these types.
        unsafe { self.node().key::<K, V>() }
    }

    /// Sets the value and its weight. A second call would leak the first value.
    #[inline(always)]
    pub(crate) fn fill(&mut self, value: V, weight: u64) {
        assert!(self.node.is_owned.get());
        // SAFETY: we own the node, and `new` made it with these types.
        unsafe {
            self.node().fill::<K, V>(value, weight);
            self.node().mark_filled();
        }
    }

    /// Takes the key back for another attempt, and drops any value.
    #[cold]
    pub(crate) fn into_key(self) -> K {
        assert!(self.node.is_owned.replace(false));
        let (node, header) = (self.node(), self.node().pointer());
        // SAFETY: we own the node and no other thread has seen it. Its contents are moved out once,
        // and then only its memory is freed.
        let (key, value) = unsafe {
            let key = Node::<K, V>::key(header).read();
            let value = node.is_filled().then(|| Node::<K, V>::value(header).read());
            self.allocator.destroyer().free(Unlinked::new(node));
            (key, value)
        };
        drop(value);
        key
    }
}

impl<'a, K, V> Deref for Draft<'a, K, V> {
    type Target = Unpublished<'a>;

    #[inline(always)]
    fn deref(&self) -> &Unpublished<'a> {
        &self.node
    }
}

impl<K, V> Drop for Draft<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn discard(allocator: &NodeAllocator, node: NodeRef<'_>) {
            // SAFETY: the draft still owns the node, so no other thread has seen it.
            unsafe { allocator.destroyer().destroy(Unlinked::new(node)) }
        }
        if self.node.is_owned.get() {
            discard(self.allocator, self.node());
        }
    }
}
