//! Iterating, and listing the entries that matter most.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::handle::Cache;
use crate::store::{EntryRef, Store};

fn cloned<K: Clone, V: Clone>(entry: EntryRef<'_, K, V>) -> (K, V) {
    (entry.key().clone(), entry.value().clone())
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Clones of the entries, in no particular order. This does not count as reading them.
    ///
    /// An entry that is present from the first call of `next` to the last is yielded once, and no
    /// key is yielded twice. The iterator holds no lock or guard, so it may be kept for long.
    pub fn iter(&self) -> Iter<'_, K, V>
    where
        K: Clone,
        V: Clone,
    {
        Iter {
            store: self.store(),
            cursor: Some(0),
            batch: Vec::new().into_iter(),
        }
    }

    /// Up to `count` of the entries that the policy values most, the most valued first. It looks at
    /// every entry, while other threads carry on.
    pub fn hottest(&self, count: usize) -> Vec<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let store = self.store();
        let hashes = store.hottest(count).into_iter();
        let entries = hashes.flat_map(|(hash, _)| store.peek_hash(hash, cloned));
        entries.take(count).collect()
    }
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S: BuildHasher> IntoIterator for &'a Cache<K, V, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

/// Clones of a cache's entries. Made by [`Cache::iter`].
pub struct Iter<'a, K, V> {
    store: &'a Store<K, V>,
    cursor: Option<u32>,
    batch: std::vec::IntoIter<(K, V)>,
}

impl<K: Eq + Clone, V: Clone> Iterator for Iter<'_, K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        while self.batch.len() == 0 {
            let mut batch = Vec::new();
            self.cursor = self
                .store
                .scan(self.cursor?, |entry| batch.push(cloned(entry)));
            self.batch = batch.into_iter();
        }
        self.batch.next()
    }
}

impl<K: Eq + Clone, V: Clone> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Iter").finish_non_exhaustive()
    }
}

// A panic in users' code leaves the cache consistent.
impl<K: RefUnwindSafe + UnwindSafe, V: RefUnwindSafe + UnwindSafe> UnwindSafe for Iter<'_, K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Iter<'_, K, V> {}
