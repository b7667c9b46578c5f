//! A one-time event that threads block on and tasks await.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, Waker};

use super::{Condvar, Mutex, contain, lock};

/// What a caller who has waited for a key is to do.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// Return a clone of this value.
    Value(Arc<dyn Any + Send + Sync>),
    /// Return this error, if it is of the right type.
    Error(Arc<dyn Any + Send + Sync>),
    /// Look at the key again.
    Retry,
}

/// The end that opens.
pub(crate) struct Latch(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    opened: Condvar,
}

#[derive(Default)]
struct State {
    outcome: Option<Outcome>,
    wakers: BTreeMap<u64, Waker>,
    waiters: u64,
}

impl Default for Latch {
    fn default() -> Self {
        Self(Arc::new(Shared {
            state: Mutex::new(State::default()),
            opened: Condvar::new(),
        }))
    }
}

impl Latch {
    pub(crate) fn waiter(&self) -> Waiter {
        Waiter {
            shared: Arc::clone(&self.0),
            number: None,
        }
    }

    /// Wakes the waiters. This runs users' code, and contains its panics.
    pub(crate) fn open(self, outcome: Outcome) {
        let wakers = {
            let mut state = lock(&self.0.state);
            state.outcome = Some(outcome);
            mem::take(&mut state.wakers)
        };
        self.0.opened.notify_all();
        // The last share in the outcome may be this one, and drop users' value.
        contain(|| drop(self));
        for waker in wakers.into_values() {
            contain(|| waker.wake());
        }
    }
}

/// The end that waits. Block on it or await it.
pub(crate) struct Waiter {
    shared: Arc<Shared>,
    number: Option<u64>,
}

impl Waiter {
    pub(crate) fn block(self) -> Outcome {
        let mut state = lock(&self.shared.state);
        loop {
            if let Some(outcome) = &state.outcome {
                return outcome.clone();
            }
            let woken = self.shared.opened.wait(state);
            state = woken.unwrap_or_else(PoisonError::into_inner);
        }
    }
}

impl Future for Waiter {
    type Output = Outcome;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        let this = self.get_mut();
        // Wakers are cloned and dropped outside the lock, since they run an executor's code.
        let waker = context.waker().clone();
        let mut state = lock(&this.shared.state);
        if let Some(outcome) = &state.outcome {
            return Poll::Ready(outcome.clone());
        }
        state.waiters += 1;
        let number = *this.number.get_or_insert(state.waiters);
        let previous = state.wakers.insert(number, waker);
        drop(state);
        drop(previous);
        Poll::Pending
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            let waker = lock(&self.shared.state).wakers.remove(&number);
            drop(waker);
        }
    }
}

/// Latches that exist only while somebody waits, each under a number.
pub(crate) struct Latches(Mutex<BTreeMap<usize, Latch>>);

impl Latches {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Waits on a latch if `announce` says that it will be opened. That runs under the lock, so
    /// whoever sees the announcement also finds the latch.
    pub(crate) fn join(&self, number: usize, announce: impl FnOnce() -> bool) -> Option<Waiter> {
        let mut latches = lock(&self.0);
        announce().then(|| latches.entry(number).or_default().waiter())
    }

    /// Takes a latch for which a waiter has announced itself.
    pub(crate) fn take(&self, number: usize) -> Latch {
        let latch = lock(&self.0).remove(&number);
        latch.expect("whoever announces itself leaves a latch")
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }
}
