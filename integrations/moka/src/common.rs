//! The public methods that are the same in both halves. moka's types are distinct and their methods
//! inherent, so macros write them. Each expects the names that it uses to be in scope.

/// The methods of a cache that are never async. The type has a field `shared`.
macro_rules! cache_methods {
    ($cache:ident) => {
        impl<K, V, S> $cache<K, V, S> {
            /// The name that the cache was built with, if any.
            pub fn name(&self) -> Option<&str> {
                self.shared.entries().larder().name()
            }

            /// The limits that the cache was built with.
            pub fn policy(&self) -> $crate::policy::Policy {
                self.shared.policy().clone()
            }

            /// About how many entries there are. Call `run_pending_tasks` first for the exact figure.
            pub fn entry_count(&self) -> u64 {
                self.shared.entries().totals().count
            }

            /// The total weight of the entries that [`entry_count`](Self::entry_count) counts.
            pub fn weighted_size(&self) -> u64 {
                self.shared.entries().totals().weight
            }

            /// What the cache has done so far, if it was built with `record_stats`. Otherwise every
            /// figure is zero. moka has no such method; see [Statistics](crate#statistics).
            pub fn stats(&self) -> $crate::Stats {
                self.shared.stats()
            }
        }

        impl<K, V, S> $cache<K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            /// Whether the key has a value. This does not count as a read.
            pub fn contains_key<Q>(&self, key: &Q) -> bool
            where
                Q: Equivalent<K> + Hash + ?Sized,
            {
                self.shared.entries().contains(key)
            }

            /// Selects a key, to insert, update or remove its value depending on what it has.
            pub fn entry(&self, key: K) -> OwnedKeyEntrySelector<'_, K, V, S> {
                OwnedKeyEntrySelector::new(self.driver(), key)
            }

            /// Like [`entry`](Self::entry), but makes an owned key only when one is needed.
            pub fn entry_by_ref<'a, Q>(&'a self, key: &'a Q) -> RefKeyEntrySelector<'a, K, Q, V, S>
            where
                Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            {
                RefKeyEntrySelector::new(self.driver(), key)
            }

            /// Invalidates every entry and every load that is under way, and returns at once.
            ///
            /// No later call gets one of their values. Later reads and writes each remove a few of
            /// the entries and tell the listener, and `run_pending_tasks` removes all.
            pub fn invalidate_all(&self) {
                self.shared.entries().invalidate_all();
            }

            /// The entries, in no particular order. This does not count as reading them.
            ///
            /// No key is yielded twice, or after its removal. A key that is added meanwhile may be
            /// yielded or not.
            pub fn iter(&self) -> $crate::iter::Iter<'_, K, V> {
                $crate::iter::Iter::new(self.shared.entries())
            }
        }

        impl<'a, K, V, S> IntoIterator for &'a $cache<K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            type Item = (Arc<K>, V);
            type IntoIter = $crate::iter::Iter<'a, K, V>;

            fn into_iter(self) -> Self::IntoIter {
                self.iter()
            }
        }

        impl<K, V, S> std::fmt::Debug for $cache<K, V, S>
        where
            K: std::fmt::Debug + Hash + Eq + Send + Sync + 'static,
            V: std::fmt::Debug + Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.debug_map().entries(self).finish()
            }
        }
    };
}

/// The ways to make a `Cache`, and the settings of a `CacheBuilder`, which has a field `config`.
macro_rules! builder_methods {
    () => {
        impl<K, V> Cache<K, V, RandomState>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            /// Makes a cache that holds at most `max_capacity` entries.
            pub fn new(max_capacity: u64) -> Self {
                Self::builder().max_capacity(max_capacity).build()
            }

            /// Starts to configure a cache.
            pub fn builder() -> CacheBuilder<K, V, Self> {
                CacheBuilder::default()
            }
        }

        impl<K, V> CacheBuilder<K, V, Cache<K, V, RandomState>>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            /// Starts to configure a cache with this [`max_capacity`](Self::max_capacity).
            pub fn new(max_capacity: u64) -> Self {
                Self::default().max_capacity(max_capacity)
            }

            /// Makes the cache, with the standard library's hasher.
            ///
            /// # Panics
            /// If the time to live or idle is longer than 1000 years.
            pub fn build(self) -> Cache<K, V, RandomState> {
                self.build_with_hasher(RandomState::new())
            }
        }

        impl<K, V, C> CacheBuilder<K, V, C> {
            /// Names the cache. The name is logged if its listener panics.
            pub fn name(mut self, name: &str) -> Self {
                self.config.name = Some(name.to_owned());
                self
            }

            /// Bounds the number of entries, or their total weight if there is a
            /// [`weigher`](Self::weigher). A cache of capacity 0 holds nothing.
            pub fn max_capacity(mut self, max_capacity: u64) -> Self {
                self.config.max_capacity = Some(max_capacity);
                self
            }

            /// Sizes the table for this many entries from the start.
            pub fn initial_capacity(mut self, number_of_entries: usize) -> Self {
                self.config.initial_capacity = number_of_entries;
                self
            }

            /// Chooses what to keep when the cache is full.
            pub fn eviction_policy(mut self, policy: $crate::policy::EvictionPolicy) -> Self {
                self.config.eviction_policy = policy;
                self
            }

            /// Gives each entry a weight, such as its size in bytes, in the place of 1.
            pub fn weigher(
                mut self,
                weigher: impl Fn(&K, &V) -> u32 + Send + Sync + 'static,
            ) -> Self {
                self.config.weigher = Some(Box::new(weigher));
                self
            }

            /// Expires an entry this long after it was written.
            pub fn time_to_live(mut self, duration: std::time::Duration) -> Self {
                self.config.time_to_live = Some(duration);
                self
            }

            /// Expires an entry this long after it was last read or written.
            pub fn time_to_idle(mut self, duration: std::time::Duration) -> Self {
                self.config.time_to_idle = Some(duration);
                self
            }

            /// Gives each entry a lifetime of its own.
            pub fn expire_after(
                mut self,
                expiry: impl $crate::policy::Expiry<K, V> + Send + Sync + 'static,
            ) -> Self {
                self.config.expiry = Some(Box::new(expiry));
                self
            }

            /// Allows [`Cache::invalidate_entries_if`].
            pub fn support_invalidation_closures(mut self) -> Self {
                self.config.takes_predicates = true;
                self
            }

            /// Keeps the figures that [`Cache::stats`] returns. moka has no such method.
            pub fn record_stats(mut self) -> Self {
                self.config.records_stats = true;
                self
            }
        }
    };
}

/// The two selectors of a half, each with the `methods` of that half.
macro_rules! selectors {
    ($($methods:tt)*) => {
        /// A key of a cache, about to be read or written. Made by `entry`.
        pub struct OwnedKeyEntrySelector<'a, K, V, S> {
            driver: Driver<'a, K, V, S>,
            key: $crate::key::Owned<K>,
        }

        impl<'a, K, V, S> OwnedKeyEntrySelector<'a, K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            pub(super) fn new(driver: Driver<'a, K, V, S>, key: K) -> Self {
                Self { driver, key: $crate::key::Owned(key) }
            }

            $($methods)*
        }

        /// A borrowed key of a cache, about to be read or written. Made by `entry_by_ref`.
        pub struct RefKeyEntrySelector<'a, K, Q: ?Sized, V, S> {
            driver: Driver<'a, K, V, S>,
            key: &'a Q,
        }

        impl<'a, K, Q, V, S> RefKeyEntrySelector<'a, K, Q, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            pub(super) fn new(driver: Driver<'a, K, V, S>, key: &'a Q) -> Self {
                Self { driver, key }
            }

            $($methods)*
        }
    };
}

pub(crate) use {builder_methods, cache_methods, selectors};
