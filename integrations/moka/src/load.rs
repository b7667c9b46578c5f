//! One caller's attempt to load a key, and what invalidations mean for it.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::entries::Write;
use crate::entry::Entry;
use crate::flights::Seat;
use crate::lifetime::Stored;
use crate::predicates::{Epoch, Predicates};
use crate::shared::Shared;
use crate::stored_key::{Generation, StoredKey};

/// Why a caller still has its loader when it tries again.
pub(crate) const RUNS_ONCE: &str = "an attempt that runs the loader is the last";

/// A loader's result that the cache is not to keep. As an error, it still reaches those who wait.
pub(crate) enum Unstored<V, E> {
    Value(Stored<V>),
    Error(Arc<E>),
}

impl<V: Clone, E> Clone for Unstored<V, E> {
    fn clone(&self) -> Self {
        match self {
            Self::Value(stored) => Self::Value(stored.clone()),
            Self::Error(error) => Self::Error(Arc::clone(error)),
        }
    }
}

pub(crate) struct Load<'a, K, V, S> {
    shared: &'a Shared<K, V, S>,
    key: &'a Arc<K>,
    generation: Generation,
    /// The epoch in which the attempt began, if the cache takes predicates.
    began: Option<Arc<Epoch<K, V>>>,
    /// Present once this caller has a value to store.
    write: Option<Write<'a, K, V, S>>,
    /// Whether its own loader made that value.
    is_fresh: bool,
}

impl<'a, K, V, S> Load<'a, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    #[inline]
    pub(crate) fn begin(shared: &'a Shared<K, V, S>, key: &'a Arc<K>) -> Self {
        let invalidations = shared.entries().invalidations();
        shared.entries().purge(&**key);
        Self {
            shared,
            key,
            generation: invalidations.generation(),
            began: invalidations.predicates().map(Predicates::current),
            write: None,
            is_fresh: false,
        }
    }

    #[inline]
    pub(crate) fn stored_key(&self) -> StoredKey<K> {
        StoredKey::new(Arc::clone(self.key), self.generation)
    }

    fn first_epoch(&self) -> u64 {
        self.began.as_deref().map_or(0, Epoch::number)
    }

    /// Readies the result of this caller's loader for a key that has no value.
    #[inline]
    pub(crate) fn create<E>(&mut self, loaded: Result<V, E>) -> Result<Stored<V>, Unstored<V, E>> {
        let value = loaded.map_err(|error: E| Unstored::Error(Arc::new(error)))?;
        let stored = self.shared.create(self.key, value);
        self.judge(stored).map_err(Unstored::Value)
    }

    /// Like [`create`](Self::create), but calls `init` only if nobody else in the flight has.
    pub(crate) fn share<E: Send + Sync + 'static>(
        &mut self,
        seat: &Seat<'_, K>,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<Stored<V>, Unstored<V, E>> {
        // A listener may have taken this caller's place, and finished before it got its seat.
        if let Some(stored) = self.current(|_: &V| false) {
            return Err(Unstored::Value(stored));
        }
        let stored = seat.share(|| self.create(init()))?;
        let begin_write = || self.shared.entries().begin_write(self.key, self.generation);
        self.write.get_or_insert_with(begin_write);
        Ok(stored)
    }

    /// Refuses a value that was invalidated while it was loaded. Either way, the value gets the
    /// latest epoch in which it is known to be valid.
    #[inline]
    fn judge(&mut self, mut stored: Stored<V>) -> Result<Stored<V>, Stored<V>> {
        let entries = self.shared.entries();
        let write = entries.begin_write(self.key, self.generation);
        let matched = (self.began.as_ref())
            .and_then(|began| began.first_match(self.key, &stored.value, began.number()));
        stored.epoch = matched.unwrap_or(write.epoch());
        (self.write, self.is_fresh) = (Some(write), true);
        if matched.is_some() || self.generation != entries.invalidations().generation() {
            return Err(stored);
        }
        Ok(stored)
    }

    /// The key's value, unless it has none or that `is_stale`. This is no read.
    pub(crate) fn current(&self, is_stale: impl FnOnce(&V) -> bool) -> Option<Stored<V>> {
        let (stored, epoch) = (self.shared.entries().peek(&**self.key)?, self.first_epoch());
        (!is_stale(&stored.value)).then_some(Stored { epoch, ..stored })
    }

    /// Replaces a stale value by what this caller has loaded, unless a write or an invalidation has
    /// come since it got its `turn`.
    pub(crate) fn replace(
        &mut self,
        turn: larder::Entry<StoredKey<K>, Stored<V>>,
        value: V,
    ) -> Stored<V> {
        let judged = self.judge(self.shared.update(self.key, value));
        if let Ok(stored) = &judged {
            turn.insert(stored.clone());
        }
        judged.unwrap_or_else(|refused: Stored<V>| refused)
    }

    /// Ends an attempt among the [`reloads`](Shared::reloads), as [`end`](Self::end) does.
    pub(crate) fn end_reload(self, outcome: Result<(), Arc<Stored<V>>>) -> Option<Entry<K, V>> {
        let stored = outcome.expect_err("the reloads hold no values");
        self.end::<Infallible>(Ok(Arc::unwrap_or_clone(stored)))?
            .ok()
    }

    /// Returns the caller's result, or `None` if it must try again: it has got another's value,
    /// which may have been invalidated before the attempt began.
    #[inline]
    pub(crate) fn end<E>(
        self,
        outcome: Result<Stored<V>, Arc<Unstored<V, E>>>,
    ) -> Option<Result<Entry<K, V>, Arc<E>>> {
        let (first_epoch, is_fresh) = (self.first_epoch(), self.is_fresh);
        if let Some(write) = self.write {
            self.shared.end_write(write);
        }
        match outcome.map_err(Arc::unwrap_or_clone) {
            Ok(stored) | Err(Unstored::Value(stored)) => (stored.epoch >= first_epoch)
                .then(|| Ok(Entry::new(Arc::clone(self.key), stored.value, is_fresh))),
            Err(Unstored::Error(error)) => Some(Err(error)),
        }
    }
}
