//! What a thread remembers about its own writes to one cache.

use std::cell::Cell;

use crate::node::NodeRef;

/// The nodes that a thread's latest call wrote, by their addresses. Maintenance on that thread
/// leaves them in the table, so that what was just written can be read.
#[derive(Default)]
pub(crate) struct LatestWrite {
    last: usize,
    /// In order, those of the bulk load that `last` was part of.
    bulk: Box<[usize]>,
}

impl LatestWrite {
    #[inline]
    pub(crate) fn contains(&self, node: NodeRef<'_>) -> bool {
        node.address() == self.last || self.bulk.binary_search(&node.address()).is_ok()
    }
}

#[derive(Default)]
pub(crate) struct WriterState {
    last: Cell<usize>,
    bulk: Cell<Box<[usize]>>,
    has_written: Cell<bool>,
    is_in_callback: Cell<bool>,
    wants_follow_up: Cell<bool>,
}

impl WriterState {
    /// Notes a write, and tells whether it is the thread's first.
    #[inline(always)]
    pub(crate) fn note_event(&self) -> bool {
        self.ask_for_follow_up();
        !self.has_written.replace(true)
    }

    /// Has the call that runs the current callback do another pass afterwards.
    #[inline(always)]
    pub(crate) fn ask_for_follow_up(&self) {
        self.wants_follow_up.set(true);
    }

    /// What a callback writes does not end the protection of the write that led to it.
    #[inline(always)]
    pub(crate) fn note_written(&self, node: NodeRef<'_>) {
        if !self.is_in_callback() {
            self.last.set(node.address());
        }
    }

    /// Says that the nodes at these addresses are about to be written by one call.
    pub(crate) fn note_bulk(&self, mut addresses: Box<[usize]>) {
        if !self.is_in_callback() {
            addresses.sort_unstable();
            self.bulk.set(addresses);
        }
    }

    pub(crate) fn with_latest<R>(&self, look: impl FnOnce(&LatestWrite) -> R) -> R {
        let (last, mut bulk) = (self.last.get(), self.bulk.take());
        if bulk.binary_search(&last).is_err() {
            bulk = Box::default();
        }
        let latest = LatestWrite { last, bulk };
        let result = look(&latest);
        self.bulk.set(latest.bulk);
        result
    }

    /// Whether the thread is inside the listener or a destructor.
    #[inline(always)]
    pub(crate) fn is_in_callback(&self) -> bool {
        self.is_in_callback.get()
    }

    /// Runs the listener or destructors, which do not unwind, and tells whether they wrote.
    pub(crate) fn call_back(&self, callbacks: impl FnOnce()) -> bool {
        self.is_in_callback.set(true);
        self.wants_follow_up.set(false);
        callbacks();
        self.is_in_callback.set(false);
        self.wants_follow_up.get()
    }
}
