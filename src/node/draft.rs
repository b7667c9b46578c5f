//! A node that its writer has not published.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::{FILLED, Header, NO_ID, Node, NodeKind, NodeRef, Pool, TIMED, Times, Unlinked};
use crate::sync::{AtomicU8, AtomicU16, AtomicU32};

/// Owns a key, and perhaps a value, until the table links them. If users' code panics first,
/// dropping the draft drops them.
pub(crate) struct Draft<'a, K, V> {
    header: NonNull<Header>,
    kind: &'a NodeKind,
    owns: PhantomData<(K, V)>,
}

// SAFETY: a draft is a box of a key and a value.
unsafe impl<K: Send, V: Send> Send for Draft<'_, K, V> {}

impl<'a, K, V> Draft<'a, K, V> {
    /// # Safety
    /// `kind` is for these `K` and `V`, and `pool` is of that kind.
    #[inline]
    pub(crate) unsafe fn new(
        kind: &'a NodeKind,
        pool: &Pool,
        hash: u32,
        key: K,
        timed: bool,
    ) -> Self {
        let header = kind.allocate(timed, pool);
        // SAFETY: the allocation is ours and holds a `Node<K, V>`, after `Times` if it is timed.
        unsafe {
            header.write(Header {
                hash,
                id: AtomicU32::new(NO_ID),
                weight_low: AtomicU32::new(0),
                weight_high: AtomicU16::new(0),
                stamp: AtomicU8::new(0),
                flags: AtomicU8::new(if timed { TIMED } else { 0 }),
            });
            (&raw mut (*header.cast::<Node<K, V>>().as_ptr()).key).write(key);
            if timed {
                header.cast::<Times>().sub(1).write(Times::new());
            }
        }
        Self {
            header,
            kind,
            owns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        NodeRef(self.header, PhantomData)
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: `new` made the node with these types.
        unsafe { self.node().key::<K, V>() }
    }

    /// Sets the value and its weight, and returns any value set before.
    #[inline]
    pub(crate) fn fill(&mut self, value: V, weight: u64) -> Option<V> {
        let node = self.node();
        let flags = node.header().flags.load(Relaxed);
        // SAFETY: we own the node, so we may move its value out and put another in.
        let previous = unsafe {
            let previous = (flags & FILLED != 0).then(|| std::ptr::read(node.value::<K, V>()));
            node.fill::<K, V>(value, weight);
            previous
        };
        node.header().flags.store(flags | FILLED, Relaxed);
        previous
    }

    /// Gives up ownership, because the table has linked the node.
    #[inline]
    pub(crate) fn publish(self) -> NonNull<Header> {
        ManuallyDrop::new(self).header
    }
}

impl<K, V> Drop for Draft<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: no other thread has seen the node.
        unsafe { self.kind.destroy(Unlinked(self.header)) }
    }
}
