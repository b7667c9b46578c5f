//! Where callers wait for another's load.
//!
//! A load that nobody waits for never comes here. The first waiter registers a latch under the
//! address of the load's placeholder and flags that, and the loader looks only if it finds the flag.

use std::collections::BTreeMap;

use crate::latch::{Latch, Outcome, Waiter};
use crate::node::NodeRef;
use crate::sync::{Mutex, lock};

pub(crate) struct Flights(Mutex<BTreeMap<usize, Latch>>);

impl Flights {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Waits for a placeholder's load, unless that is over.
    pub(crate) fn join(&self, placeholder: NodeRef<'_>) -> Option<Waiter> {
        // The flag is set under the lock, so a loader who sees it also sees the latch.
        let mut flights = lock(&self.0);
        let is_under_way = placeholder.await_load();
        is_under_way.then(|| flights.entry(placeholder.address()).or_default().waiter())
    }

    /// Wakes the waiters of a placeholder that is settled and flagged.
    pub(crate) fn finish(&self, placeholder: NodeRef<'_>, outcome: Outcome) {
        let latch = lock(&self.0).remove(&placeholder.address());
        latch
            .expect("whoever flags a node registers a latch")
            .open(outcome);
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }
}
