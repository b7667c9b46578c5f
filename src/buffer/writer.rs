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
    /// Whether a bulk load is writing, and whether `last` came from it.
    is_in_bulk: Cell<bool>,
    is_last_in_bulk: Cell<bool>,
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
            self.is_last_in_bulk.set(self.is_in_bulk.get());
        }
    }

    /// Runs `write`, which writes the nodes at these addresses as one call.
    pub(crate) fn as_bulk<R>(&self, mut addresses: Box<[usize]>, write: impl FnOnce() -> R) -> R {
        struct Ending<'a>(&'a Cell<bool>);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.set(false);
            }
        }
        if self.is_in_callback() {
            return write();
        }
        addresses.sort_unstable();
        self.bulk.set(addresses);
        self.is_in_bulk.set(true);
        let _ending = Ending(&self.is_in_bulk);
        write()
    }

    pub(crate) fn with_latest<R>(&self, look: impl FnOnce(&LatestWrite) -> R) -> R {
        let (last, mut bulk) = (self.last.get(), self.bulk.take());
        if !self.is_last_in_bulk.get() && !self.is_in_bulk.get() {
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
