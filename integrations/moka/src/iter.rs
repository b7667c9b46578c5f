//! Iterating.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::entries::Entries;
use crate::lifetime::Stored;
use crate::stored_key::{Generation, StoredKey};

/// A cache, without the type of its hasher.
trait Peek<K, V>: Sync {
    fn value_of(&self, key: &StoredKey<K>) -> Option<V>;
}

impl<K, V, S> Peek<K, V> for Entries<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    fn value_of(&self, key: &StoredKey<K>) -> Option<V> {
        Some(self.peek::<K>(key)?.value)
    }
}

/// A cache's keys, with clones of their values. Made by `iter`.
pub struct Iter<'i, K, V> {
    /// This reads ahead, so each key is looked up again before it is yielded.
    entries: larder::Iter<'i, StoredKey<K>, Stored<V>>,
    cache: &'i dyn Peek<K, V>,
    /// A key of another generation may be in the cache twice.
    generation: Generation,
}

impl<'i, K, V> Iter<'i, K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(crate) fn new<S>(cache: &'i Entries<K, V, S>) -> Self
    where
        S: BuildHasher + Send + Sync + 'static,
    {
        Self {
            entries: cache.larder().iter(),
            cache,
            generation: cache.invalidations().generation(),
        }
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
            .by_ref()
            .filter(|(key, _)| key.generation() == self.generation)
            .find_map(|(key, _): (StoredKey<K>, Stored<V>)| {
                let value = self.cache.value_of(&key)?;
                Some((key.to_arc(), value))
            })
    }
}
