//! Writing: inserting, removing and computing.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::handle::Cache;
use crate::expiry::Lifetime;
use crate::store::Op;

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Inserts a value, or replaces the key's old one. Reads see it at once.
    ///
    /// In a full cache the policy may reject it in favour of entries that are used more, though on
    /// one thread not before the next write. A value that is heavier than the capacity is never
    /// seen, and the old one is gone too.
    #[inline]
    pub fn insert(&self, key: K, value: V) {
        self.store()
            .insert(self.hash(&key), key, value, Lifetime::ByRule);
    }

    /// Inserts a value that expires after `time_to_live`, on any cache.
    ///
    /// For this value it takes the place of the cache's own
    /// [`time_to_live`](crate::CacheBuilder::time_to_live) and
    /// [`expire_after`](crate::CacheBuilder::expire_after). A time to idle still applies.
    pub fn insert_with_ttl(&self, key: K, value: V, time_to_live: Duration) {
        self.store()
            .insert(self.hash(&key), key, value, Lifetime::own(time_to_live));
    }

    /// Makes the key's value expire after `time_to_live` from now, sooner or later than it would
    /// have. Returns false if the key has no value. A time to idle still applies, and this does not
    /// count as a read.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let sessions = larder::Cache::new(100);
    /// sessions.insert("ada", 7);
    /// assert_eq!(sessions.remaining_ttl("ada"), Some(Duration::MAX));
    /// assert!(sessions.set_ttl("ada", Duration::from_secs(60)));
    /// assert!(sessions.remaining_ttl("ada") <= Some(Duration::from_secs(60)));
    /// ```
    ///
    /// To save memory, plain data in a cache without expiry, a listener or statistics has no room
    /// for a deadline. There this replaces the entry by a clone, which is a write to the key.
    pub fn set_ttl<Q>(&self, key: &Q, time_to_live: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
        V: Clone,
    {
        self.store().set_ttl(self.hash(key), key, time_to_live)
    }

    /// Removes the key, and returns a clone of the value that it had.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.store().remove(self.hash(key), key, V::clone)
    }

    /// Removes the key. If it is being loaded, the cache does not keep the result, and later
    /// callers start a load of their own.
    pub fn invalidate<Q>(&self, key: &Q)
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.store().remove(self.hash(key), key, |_| ());
    }

    /// Removes every key and gives the memory back. The cache does not keep the result of any load
    /// that is under way.
    ///
    /// This walks the table, so it takes time in proportion to the entries. Until it returns, other
    /// threads can read those that it has not reached, and what they write may stay.
    pub fn invalidate_all(&self) {
        self.retain_keys(|_| false);
    }

    /// Removes the entries for which `keep` returns false. An entry that is written meanwhile may
    /// be skipped, but is never removed for what `keep` said of an older value.
    ///
    /// The refresh of an entry that is kept goes on. Any other load or [`Entry`](crate::Entry) that
    /// is under way has no value to show, so the cache does not keep its result. If the key is all
    /// that matters, [`retain_keys`](Self::retain_keys) spares those too.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        self.store().retain(keep);
    }

    /// Removes the keys for which `keep` returns false, as [`invalidate`](Self::invalidate) would.
    /// The loads of all other keys go on. A key that is written meanwhile may be skipped.
    ///
    /// ```
    /// let orders = larder::Cache::new(100);
    /// orders.insert(("acme", 1), "anvil");
    /// orders.insert(("globex", 1), "hammock");
    /// orders.retain_keys(|&(tenant, _)| tenant != "acme");
    /// assert_eq!(orders.entry_count(), 1);
    /// ```
    pub fn retain_keys(&self, keep: impl FnMut(&K) -> bool) {
        self.store().retain_keys(keep);
    }

    /// Changes a key according to its current value, atomically with respect to every other
    /// operation. Returns the value that the key then has. It does not wait for a load: to
    /// `decide`, a key that is being loaded has no value.
    ///
    /// No lock is held. If another write gets in first, or the value expires, `decide` is called
    /// again, and only its last answer counts. So it should have no side effects, and it must not
    /// write to this key itself, or it would be called for ever. Keep it short: like a
    /// [`Pinned`](crate::Pinned), it delays the dropping of removed values.
    ///
    /// ```
    /// use larder::{Cache, Op};
    ///
    /// let visits = Cache::new(100);
    /// let count = |old: Option<&u64>| Op::Put(old.map_or(1, |visits| visits + 1));
    /// visits.compute("/home", count);
    /// assert_eq!(visits.compute("/home", count), Some(2));
    /// ```
    pub fn compute(&self, key: K, decide: impl FnMut(Option<&V>) -> Op<V>) -> Option<V>
    where
        V: Clone,
    {
        self.store().compute(self.hash(&key), key, decide)
    }
}
