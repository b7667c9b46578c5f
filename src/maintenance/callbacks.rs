//! Running the listener and destructors, which happens outside every lock and never nests.

#![allow(unsafe_code)]

use super::garbage::Ripe;
use crate::buffer::Local;
use crate::latch::Waiter;
use crate::map::{Map, Pending};
use crate::node::Unlinked;
use crate::sync::{Backoff, sized};
use crate::thread::is_in_listener;

/// How many notices may queue up behind a running call of the listener for one key. A write also
/// delivers that many beyond those that it finds.
pub(super) const BACKLOG: usize = sized(1024, 2);

/// One thread's way to a cache's callbacks. Inside one of them, it does nothing.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks<'a> {
    map: &'a Map,
    local: Local<'a>,
}

impl<'a> Callbacks<'a> {
    #[inline]
    pub(crate) fn new(map: &'a Map, local: Local<'a>) -> Self {
        Self { map, local }
    }

    fn can_notify(self) -> bool {
        self.map.notifier().is_some() && !self.local.writer().is_in_callback()
    }

    /// Delivers the listener's notices.
    pub(crate) fn notify(self) {
        if self.can_notify() {
            self.local
                .writer()
                .call_back(|| _ = deliver(self.map, BACKLOG));
        }
    }

    /// Follows a write, with back-pressure from a listener that is slower than one key's writers.
    pub(super) fn notify_after_write(self, hash: u32) {
        let mut backoff = Backoff::default();
        self.notify();
        while self.can_notify()
            && self.map.notices(hash) > BACKLOG as u64
            && !backoff.is_exhausted()
        {
            backoff.snooze();
            self.notify();
        }
    }

    /// Delivers the notices for a hash, or returns a wait for the thread that is doing so.
    pub(crate) fn await_listener(self, hash: u32) -> Option<Waiter> {
        let notifier = self.map.notifier().filter(|_| self.can_notify())?;
        let mut backoff = Backoff::default();
        loop {
            match notifier.pending(hash) {
                Pending::Nothing => return None,
                // Two caches' listeners that load from each other would wait for ever.
                Pending::Running(waiter) => return (!is_in_listener()).then_some(waiter),
                Pending::Undelivered => self.notify(),
            }
            backoff.snooze();
        }
    }

    /// Follows a pass: delivers what is ready and up to `more`, and destroys the garbage. Returns
    /// whether the callbacks wrote to the cache, and how many there were.
    ///
    /// # Safety
    /// The garbage is this map's.
    pub(super) unsafe fn run(self, ripe: Ripe, more: usize) -> (bool, usize) {
        let mut calls = ripe.len();
        if calls == 0 && !self.can_notify() {
            return (false, 0);
        }
        let has_written = self.local.writer().call_back(|| {
            calls += deliver(self.map, more);
            // SAFETY: the caller vouches for the garbage.
            unsafe { ripe.destroy(self.map.nodes()) };
        });
        (has_written, calls)
    }
}

/// Returns the number of the listener's calls.
pub(super) fn deliver(map: &Map, more: usize) -> usize {
    let mut destroyer = map.nodes().destroyer();
    // SAFETY: the notifier passes on only this cache's nodes, after their grace period.
    let destroy = |node: Unlinked| unsafe { destroyer.destroy(node) };
    map.notifier()
        .map_or(0, |notifier| notifier.deliver(more, destroy))
}
