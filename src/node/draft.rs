//! A node that its writer has not published.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::allocator::NodeAllocator;
use super::header::{Header, Node, NodeRef, Unlinked, prefix_words};
use super::times::Timing;
use crate::memory::Magazine;
use crate::reclaim::Guard;

/// Owns a key, and perhaps a value, until the table links them. If users' code panics first,
/// dropping the draft drops them.
pub(crate) struct Draft<'a, K, V> {
    header: NonNull<Header>,
    allocator: &'a NodeAllocator,
    owns: PhantomData<(K, V)>,
}

impl<'a, K, V> Draft<'a, K, V> {
    /// A node with no value. As a placeholder it may stand in front of a `held` node.
    ///
    /// # Safety
    /// The allocator is for these `K` and `V`. The magazine is the calling thread's, and it and the
    /// guard belong to the allocator's cache.
    #[inline(always)]
    pub(crate) unsafe fn new(
        (allocator, magazine, guard): (&'a NodeAllocator, &Magazine, &Guard<'_>),
        hash: u32,
        key: K,
        timing: Timing,
        held: Option<NodeRef<'_>>,
    ) -> Self {
        // SAFETY: the caller vouches for the arguments, and the room is made for this shape.
        let header = unsafe {
            let header = allocator.allocate(prefix_words(timing, held.is_some()), magazine, guard);
            Node::<K, V>::write(header, hash, key, timing, held);
            header
        };
        Self {
            header,
            allocator,
            owns: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        // SAFETY: the draft owns the node.
        unsafe { NodeRef::new(self.header) }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: `new` made the node with these types.
        unsafe { self.node().key::<K, V>() }
    }

    /// Sets the value and its weight. A second call would leak the first value.
    #[inline(always)]
    pub(crate) fn fill(&mut self, value: V, weight: u64) {
        // SAFETY: we own the node, and `new` made it with these types.
        unsafe {
            self.node().fill::<K, V>(value, weight);
            self.node().mark_filled();
        }
    }

    /// Gives up ownership, because the table has linked the node.
    #[inline(always)]
    pub(crate) fn publish(self) -> NonNull<Header> {
        ManuallyDrop::new(self).header
    }

    /// Takes the key back for another attempt, and drops any value.
    #[cold]
    pub(crate) fn into_key(self) -> K {
        let draft = ManuallyDrop::new(self);
        // SAFETY: we own the node and no other thread has seen it. Its contents are moved out once,
        // and then only its memory is freed.
        let (key, value) = unsafe {
            let key = Node::<K, V>::key(draft.header).read();
            let value = draft.node().is_filled();
            let value = value.then(|| Node::<K, V>::value(draft.header).read());
            draft
                .allocator
                .destroyer()
                .free(Unlinked::new(draft.node()));
            (key, value)
        };
        drop(value);
        key
    }
}

impl<K, V> Drop for Draft<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: no other thread has seen the node.
        unsafe {
            self.allocator
                .destroyer()
                .destroy(Unlinked::new(self.node()))
        }
    }
}
