//! Where callers wait for another's load, on a thread or in a task.
//!
//! A load that nobody waits for never comes here. The first waiter registers a flight under the
//! address of the load's node and flags the node, and the loader looks only if it finds the flag.

#![deny(unsafe_code)]

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, Waker};

use crate::node::NodeRef;
use crate::sync::{Condvar, Mutex, contain, lock};

type Shared = Arc<dyn Any + Send + Sync>;

/// How a load ended.
#[derive(Clone)]
pub(crate) enum Outcome {
    Value(Shared),
    Error(Shared),
    /// There is nothing for the waiter, who starts again.
    Abandoned,
}

pub(super) struct Flights(Mutex<BTreeMap<usize, Arc<Flight>>>);

struct Flight {
    state: Mutex<State>,
    landed: Condvar,
}

#[derive(Default)]
struct State {
    outcome: Option<Outcome>,
    wakers: BTreeMap<u64, Waker>,
    tickets: u64,
}

impl Flights {
    pub(super) fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Waits for a node's load. If that is over, tells whether the node has a value instead.
    /// A waiter who is `late`, after a write overtook the load, is not given its result.
    pub(super) fn join(&self, node: NodeRef<'_>, late: bool) -> Result<Waiter, bool> {
        // The flag is set under the lock, so a loader who sees it also sees the flight.
        let mut flights = lock(&self.0);
        if let Some(is_filled) = node.await_load() {
            return Err(is_filled);
        }
        let flight = flights
            .entry(node.pointer().addr().get())
            .or_insert_with(|| {
                Arc::new(Flight {
                    state: Mutex::new(State::default()),
                    landed: Condvar::new(),
                })
            });
        Ok(Waiter {
            flight: Arc::clone(flight),
            ticket: None,
            late,
        })
    }

    /// Wakes the waiters of a node that is settled and flagged.
    pub(super) fn land(&self, node: NodeRef<'_>, outcome: Outcome) {
        let flight = lock(&self.0).remove(&node.pointer().addr().get());
        let flight = flight.expect("whoever flags a node registers a flight");
        let wakers = {
            let mut state = lock(&flight.state);
            state.outcome = Some(outcome);
            mem::take(&mut state.wakers)
        };
        flight.landed.notify_all();
        // The last share in the outcome may be this one, and drop users' value.
        contain(|| drop(flight));
        for waker in wakers.into_values() {
            contain(|| waker.wake());
        }
    }

    #[cfg(feature = "_validate")]
    pub(super) fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }
}

/// A place in the queue for a load's outcome. Block on it or await it.
pub(crate) struct Waiter {
    flight: Arc<Flight>,
    ticket: Option<u64>,
    late: bool,
}

impl Waiter {
    fn outcome(&self, state: &State) -> Option<Outcome> {
        let outcome = state.outcome.as_ref()?;
        Some(if self.late {
            Outcome::Abandoned
        } else {
            outcome.clone()
        })
    }

    pub(crate) fn block(self) -> Outcome {
        let mut state = lock(&self.flight.state);
        loop {
            if let Some(outcome) = self.outcome(&state) {
                return outcome;
            }
            state = self
                .flight
                .landed
                .wait(state)
                .unwrap_or_else(PoisonError::into_inner);
        }
    }
}

impl Future for Waiter {
    type Output = Outcome;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        let this = self.get_mut();
        // Wakers are cloned and dropped outside the lock, since they run an executor's code.
        let waker = context.waker().clone();
        let mut state = lock(&this.flight.state);
        if let Some(outcome) = this.outcome(&state) {
            return Poll::Ready(outcome);
        }
        state.tickets += 1;
        let ticket = *this.ticket.get_or_insert(state.tickets);
        let previous = state.wakers.insert(ticket, waker);
        drop(state);
        drop(previous);
        Poll::Pending
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let waker = lock(&self.flight.state).wakers.remove(&ticket);
            drop(waker);
        }
    }
}
