//! Reading: by key, in batches, and under a held guard.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use ahash::RandomState;
use equivalent::Equivalent;

use super::handle::Cache;
use crate::expiry::NEVER;
use crate::local::Local;
use crate::reclaim::LightGuard;

/// The keys whose cache misses `get_many` overlaps.
const BATCH: usize = 32;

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
        self.store().get_cloned::<false, Q>(self.hash(key), key)
    }

    /// Yields what [`get`](Self::get) returns for each key, in order. In a cache of more than a few
    /// thousand entries this is faster, because it fetches the memory for up to 32 keys at once.
    ///
    /// ```
    /// let cache = larder::Cache::<String, u32>::new(100);
    /// cache.insert("pears".to_owned(), 5);
    /// let stock: Vec<Option<u32>> = cache.get_many(["apples", "pears"]).collect();
    /// assert_eq!(stock, [None, Some(5)]);
    /// ```
    #[inline]
    pub fn get_many<'k, Q>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<V>>
    where
        Q: Hash + Equivalent<K> + ?Sized + 'k,
        V: Clone,
    {
        let batches = Prefetched::new(self, keys.into_iter());
        batches.map(|(hash, key)| self.store().get_cloned::<false, Q>(hash, key))
    }

    /// Like [`get`](Self::get), but unseen by the policy, the idle timer and the statistics.
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.store()
            .peek(self.hash(key), key, |entry| entry.value().clone())
    }

    /// Whether the key has a value. Like [`peek`](Self::peek), this does not count as a read.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.store().peek(self.hash(key), key, |_| ()).is_some()
    }

    /// How long the key's value has left, by its time to live or its time to idle, whichever ends
    /// first. That is [`Duration::MAX`] if it never expires, and `None` if the key has no value.
    /// Like [`peek`](Self::peek), this does not count as a read.
    pub fn remaining_ttl<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let store = self.store();
        Some(
            match store.peek(self.hash(key), key, |entry| entry.lifespan().end())? {
                NEVER => Duration::MAX,
                end => Duration::from_nanos(end.saturating_sub(store.clock.now())),
            },
        )
    }

    /// How long ago the key's value was loaded or put, in a cache that
    /// [refreshes](crate::CacheBuilder::refresh_after). It is `None` if the key has no value, and in
    /// any other cache. [`Op::Update`](crate::Op::Update) keeps the age. Like [`peek`](Self::peek),
    /// this does not count as a read.
    ///
    /// ```
    /// use larder::{Cache, ManualClock};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let rates = Cache::builder().refresh_after(5 * minute).clock(clock.clone()).build();
    /// rates.insert("EUR", 108);
    /// clock.advance(minute);
    /// assert_eq!(rates.age("EUR"), Some(minute));
    /// ```
    pub fn age<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let store = self.store();
        let age = store.peek(self.hash(key), key, |it| {
            it.times().age(|| store.clock.now())
        });
        age.flatten().map(Duration::from_nanos)
    }

    /// Lets this thread borrow values instead of cloning them.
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
    #[inline(always)]
    pub fn pin(&self) -> Pinned<'_, K, V, S> {
        self.store().maintain_for_read();
        let (local, guard) = self.store().local().into_pinned();
        Pinned {
            cache: self,
            local,
            guard,
        }
    }
}

/// A view of a cache whose reads borrow values. Made by [`Cache::pin`].
///
/// It stays on its thread, so it cannot be held across an `.await` in a `Send` future.
pub struct Pinned<'a, K, V, S = RandomState> {
    cache: &'a Cache<K, V, S>,
    local: Local<'a>,
    guard: LightGuard<'a>,
}

impl<K: Hash + Eq, V, S: BuildHasher> Pinned<'_, K, V, S> {
    /// Borrows the key's current value, which stays valid even if it then leaves the cache.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_hashed(self.cache.hash(key), key)
    }

    /// Like [`Cache::get_many`], but borrows the values.
    #[inline]
    pub fn get_many<'k, Q>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> impl Iterator<Item = Option<&V>>
    where
        Q: Hash + Equivalent<K> + ?Sized + 'k,
    {
        Prefetched::new(self.cache, keys.into_iter()).map(|(hash, key)| self.get_hashed(hash, key))
    }

    #[inline(always)]
    fn get_hashed<Q: Equivalent<K> + ?Sized>(&self, hash: u32, key: &Q) -> Option<&V> {
        let entry =
            self.cache
                .store()
                .get::<false, Q>(self.local, &self.guard, hash, key, |_| ())?;
        Some(entry.value())
    }
}

impl<K, V, S> fmt::Debug for Pinned<'_, K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Pinned").field(self.cache).finish()
    }
}

/// Yields keys with their hashes, and starts to fetch their entries a batch ahead.
struct Prefetched<'a, 'k, K, V, S, Q: ?Sized, I> {
    cache: &'a Cache<K, V, S>,
    rest: std::iter::Fuse<I>,
    keys: [Option<&'k Q>; BATCH],
    hashes: [u32; BATCH],
    unread: std::ops::Range<usize>,
}

impl<'a, 'k, K, V, S, Q, I> Prefetched<'a, 'k, K, V, S, Q, I>
where
    S: BuildHasher,
    Q: Hash + ?Sized,
    I: Iterator<Item = &'k Q>,
{
    #[inline]
    fn new(cache: &'a Cache<K, V, S>, keys: I) -> Self {
        Self {
            cache,
            rest: keys.fuse(),
            keys: [None; BATCH],
            hashes: [0; BATCH],
            unread: 0..0,
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        let mut count = 0;
        while let Some(key) = (count < BATCH).then(|| self.rest.next()).flatten() {
            (self.keys[count], self.hashes[count]) = (Some(key), self.cache.hash(key));
            count += 1;
        }
        self.unread = 0..count;
        if count > 1 {
            self.cache.store().prefetch(&self.hashes[..count]);
        }
    }
}

impl<'k, K, V, S, Q, I> Iterator for Prefetched<'_, 'k, K, V, S, Q, I>
where
    S: BuildHasher,
    Q: Hash + ?Sized,
    I: Iterator<Item = &'k Q>,
{
    type Item = (u32, &'k Q);

    #[inline(always)]
    fn next(&mut self) -> Option<(u32, &'k Q)> {
        if self.unread.is_empty() {
            self.refill();
        }
        let position = self.unread.next()? % BATCH;
        Some((self.hashes[position], self.keys[position]?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let ((least, most), unread) = (self.rest.size_hint(), self.unread.len());
        (
            least.saturating_add(unread),
            most.and_then(|most| most.checked_add(unread)),
        )
    }
}
