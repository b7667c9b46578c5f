//! Running the listener and destructors on the calling thread.

use super::queues::{Listener, Obstacle, Visitor};
use crate::local::{Local, Place, is_in_any_callback};
use crate::node::{NodeAllocator, Unlinked};
use crate::prefetch::prefetch_to_write;
use crate::reclaim::Guard;
use crate::sync::{Backoff, Waiter, sized};

/// A call delivers its own notices, those for what the listener removes on hearing them, and this
/// many more. The rest are left for later calls, since a listener that writes on every removal would
/// keep one going for ever.
const MOST_FOLLOW_UPS: usize = sized(1024, 2);
/// How far ahead of their destruction nodes are fetched.
const PREFETCH_DISTANCE: usize = 8;

/// One thread's way to a cache's callbacks.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks<'a> {
    listener: Option<&'a Listener>,
    nodes: &'a NodeAllocator,
    local: Local<'a>,
}

impl<'a> Callbacks<'a> {
    /// # Safety
    /// All three belong to one cache.
    #[inline(always)]
    pub(crate) unsafe fn new(
        listener: Option<&'a Listener>,
        nodes: &'a NodeAllocator,
        local: Local<'a>,
    ) -> Self {
        Self {
            listener,
            nodes,
            local,
        }
    }

    /// Delivers the notices that this thread owes, and returns the number of the listener's calls.
    /// Inside a callback it leaves them to the call that runs that.
    #[inline(always)]
    pub(crate) fn notify(self) -> usize {
        match self.local.owes_notices() {
            true => self.deliver(true),
            false => 0,
        }
    }

    /// Takes on all queues, whichever thread owes them a visit. Tells whether there were any. Inside a
    /// callback it takes on none, since each of the listener's calls could take them all on again.
    pub(crate) fn take_on_all(self) -> bool {
        let listener = self.listener.filter(|_| !self.local.is_in_callback());
        let places = listener.map(Listener::all_queues).unwrap_or_default();
        places
            .iter()
            .for_each(|&place| self.local.owe_notice(place));
        !places.is_empty()
    }

    /// Like [`notify`](Self::notify), but need not wait for its turn at any queue.
    #[inline(never)]
    pub(crate) fn deliver(self, may_wait: bool) -> usize {
        let local = self.local;
        let Some(listener) = self.listener.filter(|_| !local.is_in_callback()) else {
            return 0;
        };
        let mut destroyer = self.nodes.destroyer();
        local.as_callback(|is_nested: bool| {
            let mut visitor = Visitor {
                // Two caches' callbacks that wait for each other would only waste their patience.
                may_wait: may_wait && !is_nested,
                // SAFETY: the listener passes on only this cache's nodes, after their grace period.
                destroy: &mut |node: Unlinked| unsafe { destroyer.destroy(node) },
                local,
                calls: 0,
            };
            let mut places = local.take_notices();
            places.extend(listener.take_left_over());
            let mut follow_ups = MOST_FOLLOW_UPS;
            for round in 0.. {
                if round >= 2 {
                    let affordable = follow_ups.min(places.len());
                    follow_ups -= affordable;
                    listener.leave_over(places.drain(affordable..));
                }
                for &place in &places {
                    listener.visit(place, &mut visitor);
                }
                if !local.owes_notices() {
                    break;
                }
                places = local.take_notices();
            }
            visitor.calls
        })
    }

    /// Delivers the notices up to a place, or returns a wait for the thread that is doing so.
    pub(crate) fn await_notices(self, place: Place) -> Option<Waiter> {
        let listener = self.listener.filter(|_| !self.local.is_in_callback())?;
        let mut backoff = Backoff::default();
        loop {
            match listener.obstacle(place) {
                Obstacle::None => return None,
                // Two caches' callbacks that load from each other would wait for ever.
                Obstacle::Call(waiter) => return (!is_in_any_callback()).then_some(waiter),
                Obstacle::Undelivered => self.local.owe_notice(place),
            }
            if self.deliver(false) == 0 {
                backoff.snooze();
            }
        }
    }

    /// Runs the destructors of these nodes.
    ///
    /// # Safety
    /// The nodes are this cache's, and past their grace period. The thread is in no callback of it.
    pub(crate) unsafe fn destroy(self, nodes: Vec<Unlinked>) {
        if nodes.is_empty() {
            return;
        }
        let mut destroyer = self.nodes.destroyer();
        self.local.as_callback(|_| {
            let mut nodes = nodes.into_iter();
            while let Some(node) = nodes.next() {
                if let Some(later) = nodes.as_slice().get(PREFETCH_DISTANCE) {
                    prefetch_to_write(later.node().pointer().as_ptr());
                }
                // SAFETY: the caller vouches for the nodes.
                unsafe { node.unless_shared().map(|node| destroyer.destroy(node)) };
            }
        });
    }

    /// Takes one of the old nodes that a pass has left with this thread, if it may drop one now.
    #[inline(always)]
    pub(crate) fn take_droppable(self, guard: &Guard<'_>) -> Option<Droppable<'a>> {
        let take = |nodes: &mut Vec<Unlinked>| {
            if let [.., later, _, next, _, _] = &nodes[..] {
                prefetch_to_write(later.node().pointer().as_ptr());
                // SAFETY: the thread's list has only this cache's nodes.
                unsafe { self.nodes.prefetch_contents(next) };
            }
            nodes.pop()
        };
        if self.local.is_in_callback() {
            return None;
        }
        // SAFETY: the closure touches only the list that it is given.
        let node = unsafe { self.local.with_droppable(guard, take)? };
        Some(Droppable(self, node))
    }
}

/// A node past its grace period, which is to be dropped once the thread has let go of its guard.
#[must_use]
pub(crate) struct Droppable<'a>(Callbacks<'a>, Unlinked);

impl Droppable<'_> {
    /// One drop for each write lets `malloc` reuse what `free` has just given it, where a batch of
    /// drops would overflow its per-thread cache.
    #[inline(always)]
    pub(crate) fn destroy(self) {
        let Self(Callbacks { nodes, local, .. }, node) = self;
        let mut destroyer = nodes.destroyer();
        // SAFETY: a thread's list has only this cache's nodes, past their grace period. What the
        // destroyer has freed are cells of this cache's arena.
        unsafe {
            local.as_callback(|_| node.unless_shared().map(|node| destroyer.destroy(node)));
            if let Some(arena) = nodes.arena() {
                local.keep_cells(&local.pin(), arena, destroyer.into_cells());
            }
        }
    }
}
