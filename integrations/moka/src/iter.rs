//! Iterating.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::config::Larder;
use crate::lifetime::Stored;
use crate::stored_key::StoredKey;

/// A cache, without the type of its hasher.
trait Peek<K, V>: Sync {
    fn value_of(&self, key: &StoredKey<K>) -> Option<V>;
}

impl<K, V, S> Peek<K, V> for Larder<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync,
{
    fn value_of(&self, key: &StoredKey<K>) -> Option<V> {
        Some(self.peek(key)?.value)
    }
}

/// A cache's keys, with clones of their values. Made by `iter`.
pub struct Iter<'i, K, V> {
    /// This reads ahead, so each key is looked up again before it is yielded.
    entries: larder::Iter<'i, StoredKey<K>, Stored<V>>,
    cache: &'i dyn Peek<K, V>,
}

impl<'i, K, V> Iter<'i, K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(crate) fn new<S: BuildHasher + Send + Sync>(cache: &'i Larder<K, V, S>) -> Self {
        let entries = cache.iter();
        Self { entries, cache }
    }
}

impl<K, V> Iterator for Iter<'_, K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    type Item = (Arc<K>, V);

    fn next(&mut self) -> Option<(Arc<K>, V)> {
        self.entries
            .find_map(|(key, _): (StoredKey<K>, Stored<V>)| {
                let value = self.cache.value_of(&key)?;
                Some((key.to_arc(), value))
            })
    }
}
