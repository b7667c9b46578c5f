//! The larder cache, as seen through its invalidations.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use larder::Equivalent;

use crate::invalidation::{Invalidations, Totals};
use crate::key::{KeyFinder, Lookup, Outdated};
use crate::lifetime::Stored;
use crate::predicates::{Epoch, Predicates, Writing};
use crate::stored_key::{Generation, StoredKey};
use crate::weights::Weights;

pub(crate) type Larder<K, V, S> = larder::Cache<StoredKey<K>, Stored<V>, S>;

/// Clones share one cache.
pub(crate) struct Entries<K, V, S> {
    larder: Larder<K, V, S>,
    invalidations: Arc<Invalidations<K, V>>,
    weights: Arc<Weights<K, V>>,
}

impl<K, V, S> Clone for Entries<K, V, S> {
    fn clone(&self) -> Self {
        let (invalidations, weights) = (Arc::clone(&self.invalidations), Arc::clone(&self.weights));
        Self::new(self.larder.clone(), invalidations, weights)
    }
}

impl<K, V, S> Entries<K, V, S> {
    pub(crate) fn new(
        larder: Larder<K, V, S>,
        invalidations: Arc<Invalidations<K, V>>,
        weights: Arc<Weights<K, V>>,
    ) -> Self {
        Self {
            larder,
            invalidations,
            weights,
        }
    }

    /// The cache with its invalid entries.
    pub(crate) fn larder(&self) -> &Larder<K, V, S> {
        &self.larder
    }

    pub(crate) fn invalidations(&self) -> &Invalidations<K, V> {
        &self.invalidations
    }

    pub(crate) fn weights(&self) -> &Weights<K, V> {
        &self.weights
    }

    fn gross_totals(&self) -> Totals {
        Totals {
            count: self.larder.entry_count(),
            weight: self.larder.weighted_size(),
        }
    }

    /// The totals, without what `invalidate_all` has left to a sweep.
    pub(crate) fn totals(&self) -> Totals {
        self.gross_totals().less(*self.invalidations.remains())
    }

    /// Whether there may be more than fits, which larder's totals would leave out.
    pub(crate) fn may_overflow(&self) -> bool {
        let most = (self.larder.weighted_size()).saturating_add(self.weights.heaviest());
        (self.larder.max_capacity()).is_some_and(|capacity: u64| most > capacity)
    }

    pub(crate) fn invalidate_all(&self) {
        self.invalidations.invalidate_all(self.gross_totals());
    }

    #[inline]
    pub(crate) fn lookup<'a, Q: ?Sized>(&self, key: &'a Q) -> Lookup<'a, Q> {
        Lookup(key, self.invalidations.generation())
    }

    /// Whether a [`lookup`](Self::lookup) may find an invalid value.
    #[inline]
    pub(crate) fn has_predicates(&self) -> bool {
        (self.invalidations.predicates()).is_some_and(Predicates::has_any)
    }
}

impl<K, V, S> Entries<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Reads a key, and removes its value if that is invalid.
    pub(crate) fn get<Q>(&self, key: &Q) -> Option<(Arc<K>, Stored<V>)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let pending = self.invalidations.pending();
        let finder = KeyFinder::new(self.lookup(key));
        let stored = self.larder.get(&finder)?;
        let key = finder.into_found()?;
        if stored.matches(&*key, pending.as_deref()) {
            let key = StoredKey::new(key, self.invalidations.generation());
            self.remove_match(key, pending.as_deref());
            return None;
        }
        Some((key, stored))
    }

    /// The key's valid value. This is no read.
    pub(crate) fn peek<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Stored<V>> {
        let Some(pending) = self.invalidations.pending() else {
            return self.larder.peek(&self.lookup(key));
        };
        let finder = KeyFinder::new(self.lookup(key));
        let (stored, key) = (self.larder.peek(&finder)?, finder.into_found()?);
        (!stored.matches(&*key, Some(&pending))).then_some(stored)
    }

    pub(crate) fn contains<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        if self.has_predicates() {
            return self.peek(key).is_some();
        }
        self.larder.contains_key(&self.lookup(key))
    }

    /// Removes the key's value if it is invalid. A write does this first, so that the listener
    /// hears of the old value before there is a new one, and as an explicit removal.
    #[inline]
    pub(crate) fn purge<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) {
        if self.invalidations.needs_sweep() || self.has_predicates() {
            self.remove_if_invalid(key);
        }
    }

    #[cold]
    fn remove_if_invalid<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) {
        let generation = self.invalidations.generation();
        let outdated = KeyFinder::new(Outdated(key, generation));
        if let Some((stored, key)) = self.larder.remove(&outdated).zip(outdated.into_found()) {
            self.deduct(&key, &stored.value);
        }
        if let Some(pending) = self.invalidations.pending() {
            let finder = KeyFinder::new(Lookup(key, generation));
            if let Some((stored, key)) = self.larder.peek(&finder).zip(finder.into_found()) {
                self.sweep_up(StoredKey::new(key, generation), &stored, Some(&pending));
            }
        }
    }

    /// Removes an entry that was just `seen`, if it is invalid.
    pub(crate) fn sweep_up(
        &self,
        key: StoredKey<K>,
        seen: &Stored<V>,
        pending: Option<&Epoch<K, V>>,
    ) {
        if key.generation() != self.invalidations.generation() {
            if let Some(stored) = self.larder.remove(&key) {
                self.deduct(&key, &stored.value);
            }
        } else if seen.matches(&*key, pending) {
            self.remove_match(key, pending);
        }
    }

    /// Judges the key's value anew, since it may have been replaced.
    fn remove_match(&self, key: StoredKey<K>, pending: Option<&Epoch<K, V>>) {
        self.larder
            .compute(key.clone(), |current: Option<&Stored<V>>| match current {
                Some(stored) if stored.matches(&*key, pending) => larder::Op::Remove,
                _ => larder::Op::Keep,
            });
    }

    /// Notes that an entry of an earlier generation has left.
    fn deduct(&self, key: &K, value: &V) {
        let weight = self.weights.weigh(key, value);
        let mut remains = self.invalidations.remains();
        *remains = remains.less(Totals { count: 1, weight });
    }

    /// Begins to store a value under a key of this generation.
    #[inline]
    pub(crate) fn begin_write(&self, key: &Arc<K>, generation: Generation) -> Write<'_, K, V, S> {
        let predicates = self.invalidations.predicates();
        Write {
            entries: self,
            generation,
            judged: predicates.map(|all| (all.begin_write(), Arc::clone(key))),
        }
    }
}

/// A value on its way into the cache. An invalidation may come meanwhile, and its sweep may pass
/// before the value is there.
pub(crate) struct Write<'a, K, V, S> {
    entries: &'a Entries<K, V, S>,
    generation: Generation,
    /// Present if the cache takes predicates.
    judged: Option<(Writing<'a, K, V>, Arc<K>)>,
}

impl<K, V, S> Write<'_, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The number of the value's epoch.
    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        (self.judged.as_ref()).map_or(0, |(writing, _)| writing.epoch().number())
    }

    /// Sees to it that the stored value leaves again, if it was invalidated on its way.
    #[inline]
    pub(crate) fn end(self) {
        // Pairs with `Invalidations::goal`.
        fence(SeqCst);
        if self.generation != self.entries.invalidations.generation() {
            self.entries.invalidations.request_sweep();
        }
        if let Some((writing, key)) = &self.judged {
            if writing.epoch().is_over() {
                self.entries.purge(&**key);
            }
        }
    }
}
