//! Reading: by key, under a held guard, and in bulk.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use ahash::RandomState;
use equivalent::Equivalent;

use super::Cache;
use crate::buffer::HeldGuard;

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Returns a clone of the key's value, unless it has none or that has expired. This is
    /// wait-free: it waits for no other thread, and for no load of the key.
    ///
    /// The key may be any borrowed or [`Equivalent`] form of `K` that hashes alike.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.store()
            .look_up(self.hash(key), key, |entry| Some(entry.value().clone()))
    }

    /// Like [`get`](Self::get), but unseen by the policy, the idle timer and the statistics.
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        let (store, hash) = (self.store(), self.hash(key));
        store.read(|guard| Some(store.peek(guard, hash, key)?.value().clone()))
    }

    /// Whether the key has a value. Like [`peek`](Self::peek), this does not count as a read.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (store, hash) = (self.store(), self.hash(key));
        store
            .read(|guard| store.peek(guard, hash, key).map(drop))
            .is_some()
    }

    /// Lets this thread borrow values instead of cloning them. One guard serves many reads, which
    /// also makes each of them faster.
    ///
    /// No value that leaves the cache is dropped while the guard lives, so hold it briefly.
    ///
    /// ```
    /// let cache = larder::Cache::new(100);
    /// cache.insert(1, vec![0u8; 4096]);
    /// let pinned = cache.pin();
    /// let bytes: &Vec<u8> = pinned.get(&1).unwrap();
    /// cache.invalidate(&1);
    /// assert_eq!(bytes.len(), 4096);
    /// ```
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V, S> {
        Pinned {
            cache: self,
            guard: self.store().engine.lanes.visit().hold(),
        }
    }

    /// Clones of the entries, in no particular order. This does not count as reading them.
    ///
    /// An entry that is present from the first call of `next` to the last is yielded once, and no
    /// key is yielded twice. The iterator holds no lock or guard, so it may be kept for long.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)> + '_
    where
        K: Clone,
        V: Clone,
    {
        let mut cursor = Some(0);
        let batches = std::iter::from_fn(move || {
            let mut batch = Vec::new();
            cursor = self.store().scan(cursor?, |entry| {
                batch.push((entry.key().clone(), entry.value().clone()));
            });
            Some(batch)
        });
        batches.flatten()
    }

    /// Up to `count` of the entries that the policy values most, the most valued first: for
    /// instance to warm up the next process with. It looks at every entry, while other threads
    /// carry on. Under `Policy::lru` it instead holds up maintenance while it lists `count` entries.
    pub fn hottest(&self, count: usize) -> Vec<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let store = self.store();
        let chosen = store.engine.hottest(count).into_iter();
        let entries = chosen.filter_map(|(id, hash)| {
            store.read(|guard| {
                let entry = store.peek_id(guard, hash, id)?;
                Some((entry.key().clone(), entry.value().clone()))
            })
        });
        entries.collect()
    }
}

/// A view of a cache whose reads borrow values. Made by [`Cache::pin`].
///
/// It stays on its thread, so it cannot be held across an `.await` in a `Send` future.
pub struct Pinned<'a, K, V, S = RandomState> {
    cache: &'a Cache<K, V, S>,
    guard: HeldGuard<'a>,
}

impl<K: Hash + Eq, V, S: BuildHasher> Pinned<'_, K, V, S> {
    /// Borrows the key's current value, which stays valid even if it then leaves the cache.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let guard = self.guard.guard();
        let entry = self.cache.store().get(guard, self.cache.hash(key), key)?;
        Some(entry.value())
    }
}

impl<K, V, S> fmt::Debug for Pinned<'_, K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Pinned").field(self.cache).finish()
    }
}
