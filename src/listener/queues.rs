//! The listener's queues, one for each hash, all under one mutex.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use crate::cause::RemovalCause;
use crate::local::{Local, Place};
use crate::node::{ListenerShare, NodeRef, Unlinked};
use crate::sync::{Backoff, Latch, Mutex, MutexGuard, Outcome, Waiter, contain, lock, sized};

/// How long a writer waits for one call of the listener, before that counts as stuck.
const PATIENCE: Duration = Duration::from_millis(50);
/// Behind a stuck call, writers wait again once this many notices are queued.
const LONG_QUEUE: usize = sized(1024, 2);
/// The notices that a writer delivers before it hands over to another that waits.
const TURN: usize = 4;

pub(crate) type Listen = Box<dyn Fn(NodeRef<'_>, RemovalCause) + Send + Sync>;

enum Notice {
    /// The entry is about to be unlinked, or the attempt to fail.
    Reserved,
    Ready(ListenerShare, RemovalCause),
    /// The listener has it.
    Running,
}

#[derive(Default)]
struct Queues {
    notices: BTreeMap<Place, Notice>,
    last_number: u64,
    /// The number of writers that wait at each hash.
    writers: BTreeMap<u32, usize>,
    /// What loads wait on, until the running call for a hash returns.
    latches: BTreeMap<u32, Latch>,
    /// The first notices that have outlasted a writer's patience.
    stuck: Vec<Place>,
}

impl Queues {
    fn queue(&self, hash: u32) -> impl Iterator<Item = (&Place, &Notice)> {
        self.notices.range((hash, 0)..=(hash, u64::MAX))
    }

    fn first(&self, hash: u32) -> Option<(Place, &Notice)> {
        let (&place, notice) = self.queue(hash).next()?;
        Some((place, notice))
    }

    fn remove(&mut self, place: Place) {
        self.notices.remove(&place);
        self.stuck.retain(|&stuck| stuck != place);
    }
}

/// One thread's way through the queues that it owes a visit.
pub(super) struct Visitor<'a> {
    pub(super) may_wait: bool,
    /// Gets the nodes that are past their grace period.
    pub(super) destroy: &'a mut dyn FnMut(Unlinked),
    pub(super) local: Local<'a>,
    pub(super) calls: usize,
}

pub(crate) struct Listener {
    listen: Listen,
    queues: Mutex<Queues>,
    /// The queues that a call had no follow-ups left for. Later visitors take them on.
    left_over: Mutex<Vec<Place>>,
}

impl Listener {
    pub(crate) fn new(listen: Listen) -> Self {
        Self {
            listen,
            queues: Mutex::new(Queues::default()),
            left_over: Mutex::new(Vec::new()),
        }
    }

    /// Takes the last place in the queue of a hash, which the thread then owes a visit.
    pub(crate) fn reserve(&self, local: Local<'_>, hash: u32) -> Reservation<'_> {
        let mut queues = lock(&self.queues);
        queues.last_number += 1;
        let place = (hash, queues.last_number);
        queues.notices.insert(place, Notice::Reserved);
        drop(queues);
        local.owe_notice(place);
        Reservation(self, place)
    }

    /// The place that lies behind all notices for a hash, unless there are none.
    pub(crate) fn end_of_queue(&self, hash: u32) -> Option<Place> {
        let queues = lock(&self.queues);
        queues.first(hash).map(|_| (hash, queues.last_number))
    }

    pub(crate) fn has_notices(&self) -> bool {
        !lock(&self.queues).notices.is_empty()
    }

    /// The ends of all queues.
    pub(super) fn all_queues(&self) -> Vec<Place> {
        *lock(&self.left_over) = Vec::new();
        let queues = lock(&self.queues);
        let next = |from: u32| {
            let (&(hash, _), _) = queues.notices.range((from, 0)..).next()?;
            Some((hash, queues.last_number))
        };
        std::iter::successors(next(0), |&(hash, _)| next(hash.checked_add(1)?)).collect()
    }

    pub(super) fn leave_over(&self, places: impl IntoIterator<Item = Place>) {
        lock(&self.left_over).extend(places);
    }

    pub(super) fn take_left_over(&self) -> Option<Place> {
        lock(&self.left_over).pop()
    }

    /// Sees that the notices up to a place are delivered, or that another thread will see to them.
    pub(super) fn visit(&self, place: Place, visitor: &mut Visitor<'_>) {
        let (hash, mut calls) = (place.0, 0);
        let (mut awaited, mut backoff) = (None, Backoff::default());
        let mut queues = lock(&self.queues);
        while let Some((first, notice)) = queues.first(hash) {
            let is_done = first > place || calls >= TURN;
            if matches!(notice, Notice::Ready(..)) {
                // What the listener itself has added to the queue is for the thread's next visit.
                let will_return = || first > place && visitor.local.owes_visit(hash);
                if is_done && queues.writers.contains_key(&hash) || will_return() {
                    return;
                }
                queues = self.deliver(queues, first, visitor);
                calls += 1;
                continue;
            }
            if awaited.replace(first) != Some(first) {
                backoff = Backoff::default();
            }
            let is_stuck = queues.stuck.contains(&first);
            if is_done
                || !visitor.may_wait
                || is_stuck && queues.queue(hash).nth(LONG_QUEUE).is_none()
            {
                return;
            }
            if backoff.has_lasted(PATIENCE) {
                queues.stuck.extend((!is_stuck).then_some(first));
                return visitor.may_wait = false;
            }
            *queues.writers.entry(hash).or_default() += 1;
            drop(queues);
            backoff.snooze();
            queues = lock(&self.queues);
            if let Some(others @ 1..) = queues.writers.remove(&hash).map(|count| count - 1) {
                queues.writers.insert(hash, others);
            }
        }
    }

    /// Calls the listener for a notice that is ready, with the lock released.
    fn deliver<'a>(
        &'a self,
        mut queues: MutexGuard<'a, Queues>,
        place: Place,
        visitor: &mut Visitor<'_>,
    ) -> MutexGuard<'a, Queues> {
        let Some(Notice::Ready(node, cause)) = queues.notices.insert(place, Notice::Running) else {
            unreachable!("the caller has seen that it is ready")
        };
        drop(queues);
        contain(|| (self.listen)(node.node(), cause));
        visitor.calls += 1;
        // A load that waits for this notice finds the value dropped too, if it can be.
        node.release().map(&mut visitor.destroy);
        queues = lock(&self.queues);
        queues.remove(place);
        if let Some(latch) = queues.latches.remove(&place.0) {
            drop(queues);
            latch.open(Outcome::Retry);
            queues = lock(&self.queues);
        }
        queues
    }

    /// What stands between a load and the notices up to a place.
    pub(super) fn obstacle(&self, place: Place) -> Obstacle {
        let queues = &mut *lock(&self.queues);
        match queues.first(place.0).filter(|&(first, _)| first <= place) {
            None => Obstacle::None,
            Some((_, Notice::Running)) => {
                Obstacle::Call(queues.latches.entry(place.0).or_default().waiter())
            }
            Some(_) => Obstacle::Undelivered,
        }
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn is_idle(&self) -> bool {
        let queues = lock(&self.queues);
        let is_awaited = !queues.writers.is_empty() || !queues.latches.is_empty();
        queues.notices.is_empty() && queues.stuck.is_empty() && !is_awaited
    }
}

pub(super) enum Obstacle {
    None,
    /// Nobody has begun on the first notice, so the load may deliver it.
    Undelivered,
    /// The listener is running. This waits for that one call.
    Call(Waiter),
}

/// A place in a queue. Dropping it gives the place up.
pub(crate) struct Reservation<'a>(&'a Listener, Place);

impl Reservation<'_> {
    pub(crate) fn confirm(self, node: ListenerShare, cause: RemovalCause) {
        let Self(listener, place) = self;
        mem::forget(self);
        (lock(&listener.queues).notices).insert(place, Notice::Ready(node, cause));
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        lock(&self.0.queues).remove(self.1);
    }
}
