//! Calls the listener: for one key in the order of removal, and never twice at once.
//!
//! Whoever is about to unlink an entry first takes a [`Ticket`], a place in the queue of its hash.
//! The key's next value cannot be linked, and so get a ticket, until this one is unlinked. So the
//! queue has the order of removal, though no lock is held across the CAS. The first notice of a
//! queue is delivered by any thread that passes by, and the next only after that has returned.

use std::collections::{BTreeMap, VecDeque};
use std::mem;

use crate::cause::RemovalCause;
use crate::latch::{Latch, Outcome, Waiter};
use crate::node::{NodeRef, Unlinked, Untold};
use crate::sync::{Mutex, contain, lock};
use crate::thread::as_listener;

pub(crate) type Listener = Box<dyn Fn(NodeRef<'_>, RemovalCause) + Send + Sync>;

/// A hash, and a number that grows along its queue.
type Place = (u32, u64);

enum Notice {
    /// The entry is about to be unlinked, or the attempt to fail.
    Reserved,
    Ready(Untold, RemovalCause),
    /// The listener has it.
    Delivering,
}

/// What the listener has yet to finish for a hash.
pub(crate) enum Pending {
    Nothing,
    /// Nobody has begun, so the caller may deliver it.
    Undelivered,
    /// The listener is running. This waits for that one call.
    Running(Waiter),
}

#[derive(Default)]
struct Queues {
    notices: BTreeMap<Place, Notice>,
    /// The notices that are ready and first in their queue.
    deliverable: VecDeque<Place>,
    waiting: BTreeMap<u32, Latch>,
}

impl Queues {
    fn queue(&self, hash: u32) -> impl DoubleEndedIterator<Item = (&Place, &Notice)> {
        self.notices.range((hash, 0)..=(hash, u64::MAX))
    }

    fn is_first(&self, place: Place) -> bool {
        self.queue(place.0)
            .next()
            .is_some_and(|(&first, _)| first == place)
    }

    fn remove(&mut self, place: Place) {
        self.notices.remove(&place);
        let next = self.queue(place.0).next();
        let next =
            next.filter(|&(&next, notice)| next > place && matches!(notice, Notice::Ready(..)));
        self.deliverable.extend(next.map(|(&next, _)| next));
    }
}

pub(crate) struct Notifier {
    listener: Listener,
    queues: Mutex<Queues>,
}

impl Notifier {
    pub(crate) fn new(listener: Listener) -> Self {
        Self {
            listener,
            queues: Mutex::new(Queues::default()),
        }
    }

    pub(super) fn reserve(&self, hash: u32) -> Ticket<'_> {
        let mut queues = lock(&self.queues);
        let last = queues.queue(hash).next_back();
        let place = (hash, last.map_or(0, |(&(_, number), _)| number + 1));
        queues.notices.insert(place, Notice::Reserved);
        Ticket(self, place)
    }

    /// Calls the listener for what is deliverable, and for up to `more` notices that become so
    /// meanwhile. Returns how many calls it made. `destroy` gets the nodes that are past their
    /// grace period.
    pub(crate) fn deliver(&self, more: usize, mut destroy: impl FnMut(Unlinked)) -> usize {
        let mut queues = lock(&self.queues);
        let most = queues.deliverable.len().saturating_add(more);
        for delivered in 0..most {
            let Some(place) = queues.deliverable.pop_front() else {
                queues.deliverable.shrink_to(256);
                return delivered;
            };
            let Some(Notice::Ready(node, cause)) = queues.notices.insert(place, Notice::Delivering)
            else {
                unreachable!("a notice is listed once, when it is ready")
            };
            drop(queues);
            as_listener(|| contain(|| (self.listener)(node.node(), cause)));
            // A load that waits for this notice finds the value dropped too, if it can be.
            node.release().map(&mut destroy);
            queues = lock(&self.queues);
            queues.remove(place);
            if let Some(latch) = queues.waiting.remove(&place.0) {
                drop(queues);
                latch.open(Outcome::Retry);
                queues = lock(&self.queues);
            }
        }
        most
    }

    pub(crate) fn has_deliverable(&self) -> bool {
        !lock(&self.queues).deliverable.is_empty()
    }

    /// About how many notices the listener has yet to finish for a hash. Zero is exact.
    pub(crate) fn backlog(&self, hash: u32) -> u64 {
        let queues = lock(&self.queues);
        let mut numbers = queues.queue(hash).map(|(&(_, number), _)| number);
        let first = numbers.next();
        first.map_or(0, |first| numbers.next_back().unwrap_or(first) - first + 1)
    }

    pub(crate) fn pending(&self, hash: u32) -> Pending {
        let queues = &mut *lock(&self.queues);
        let first = queues.queue(hash).next();
        match first.map(|(_, notice)| matches!(notice, Notice::Delivering)) {
            None => Pending::Nothing,
            Some(false) => Pending::Undelivered,
            Some(true) => Pending::Running(queues.waiting.entry(hash).or_default().waiter()),
        }
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn is_idle(&self) -> bool {
        let queues = lock(&self.queues);
        queues.notices.is_empty() && queues.deliverable.is_empty() && queues.waiting.is_empty()
    }
}

/// A place in a queue. Dropping it gives the place up.
pub(super) struct Ticket<'a>(&'a Notifier, Place);

impl Ticket<'_> {
    pub(super) fn confirm(self, node: Untold, cause: RemovalCause) {
        let Self(notifier, place) = self;
        mem::forget(self);
        let mut queues = lock(&notifier.queues);
        queues.notices.insert(place, Notice::Ready(node, cause));
        if queues.is_first(place) {
            queues.deliverable.push_back(place);
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        lock(&self.0.queues).remove(self.1);
    }
}
