//! Asking for an [`Entry`].

use std::hash::{BuildHasher, Hash};

use super::entry::Entry;
use super::handle::Cache;
use crate::load::{Attempt, BorrowedClaim, Paused, Purpose};
use crate::sync::Waiter;

impl<K: Hash + Eq, V: Clone, S: BuildHasher> Cache<K, V, S> {
    /// Claims a key, to read and write it with no loader or other [`Entry`] in between.
    /// This waits for the key's load or other `Entry`, if there is one.
    ///
    /// ```
    /// let visits = larder::Cache::new(100);
    /// let entry = visits.entry("/home");
    /// let count = entry.get().unwrap_or(0) + 1;
    /// entry.insert(count);
    /// assert_eq!(visits.get("/home"), Some(1));
    /// ```
    ///
    /// # Panics
    /// If the key's own loader calls this.
    ///
    /// # Deadlocks
    /// Whoever holds a key's `Entry` and asks for it again, or for the key to be loaded, waits for
    /// ever. This call blocks its thread, so in a task use [`entry_async`](Self::entry_async).
    pub fn entry(&self, key: K) -> Entry<K, V> {
        let mut paused = Paused::Queued(self.hash(&key), key);
        loop {
            let waiter;
            (waiter, paused) = match self.try_entry(paused) {
                Ok(claim) => return self.shared().entry(claim),
                Err(waiting) => waiting,
            };
            waiter.block();
        }
    }

    /// Like [`entry`](Self::entry), but waits without blocking the thread.
    pub async fn entry_async(&self, key: K) -> Entry<K, V> {
        let mut paused = Paused::Queued(self.hash(&key), key);
        loop {
            let waiter;
            (waiter, paused) = match self.try_entry(paused) {
                Ok(claim) => return self.shared().entry(claim),
                Err(waiting) => waiting,
            };
            waiter.await;
        }
    }

    fn try_entry<'a>(
        &'a self,
        paused: Paused<'a, K, V>,
    ) -> Result<BorrowedClaim<'a, K, V>, (Waiter, Paused<'a, K, V>)> {
        let claim = match paused {
            Paused::Linked(claim) => claim,
            Paused::Queued(hash, key) => match self.store().claim(hash, key, Purpose::Entry) {
                Attempt::Load(claim) => claim,
                Attempt::Wait(waiter, key) => return Err((waiter, Paused::Queued(hash, key))),
                Attempt::Use(_) => unreachable!("only a caller who wants a value is given one"),
            },
        };
        match claim.await_listener() {
            Some(waiter) => Err((waiter, Paused::Linked(claim))),
            None => Ok(claim),
        }
    }
}
