//! The tokens that own a node after the table has let go of it.

use std::ptr::NonNull;

use super::header::{Header, NodeRef};

/// Ownership of a node that the table no longer links. Readers may still hold it. Dropping the
/// token leaks the node.
pub(crate) struct Unlinked(NonNull<Header>);

/// The listener's share in a node that has left the cache.
pub(crate) struct ListenerShare(NonNull<Header>);

// SAFETY: nodes are made only of keys and values that are `Send` and `Sync` (`NodeAllocator::of`).
unsafe impl Send for Unlinked {}
// SAFETY: as for `Unlinked`.
unsafe impl Send for ListenerShare {}

impl Unlinked {
    /// # Safety
    /// The table no longer links the node, and no other owner of it exists or can be made.
    #[inline(always)]
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        Self(node.pointer())
    }

    #[inline(always)]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        // SAFETY: the node is not destroyed before this token is given up.
        unsafe { NodeRef::new(self.0) }
    }

    /// Returns the node unless the listener still has a share, to which it then passes.
    ///
    /// # Safety
    /// No reader can still hold the node.
    #[inline(always)]
    pub(crate) unsafe fn unless_shared(self) -> Option<Self> {
        (!self.node().is_shared() || self.node().unshare()).then_some(self)
    }
}

impl ListenerShare {
    /// # Safety
    /// The node has a value, this is called once, and it happens before the node is retired.
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        node.share();
        Self(node.pointer())
    }

    pub(crate) fn node(&self) -> NodeRef<'_> {
        // SAFETY: the node is not destroyed before this share is released.
        unsafe { NodeRef::new(self.0) }
    }

    /// Returns the node if its grace period is over, so that it is the caller's to destroy.
    pub(crate) fn release(self) -> Option<Unlinked> {
        self.node().unshare().then_some(Unlinked(self.0))
    }
}
