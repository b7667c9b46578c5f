//! Configuring a cache for threads.

use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;

use super::cache::{Cache, SegmentedCache};
use crate::common::builder_methods;
use crate::config::Config;
use crate::notification::RemovalCause;
use crate::shared::Shared;

/// Configures a `C`, which is a [`Cache`] or a [`SegmentedCache`].
#[must_use]
pub struct CacheBuilder<K, V, C> {
    config: Config<K, V>,
    cache: PhantomData<C>,
}

builder_methods!();

impl<K, V> Default for CacheBuilder<K, V, Cache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self {
            config: Config::default(),
            cache: PhantomData,
        }
    }
}

impl<K, V, C> CacheBuilder<K, V, C> {
    /// Calls `listener` for every entry that leaves the cache: for one key in order, and never twice
    /// at once. After a panic it is not called again.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(Arc<K>, V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.config.listener = Some(Box::new(listener));
        self
    }
}

impl<K, V> CacheBuilder<K, V, Cache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Goes on to configure a [`SegmentedCache`].
    ///
    /// # Panics
    /// If `num_segments` is 0.
    #[track_caller]
    pub fn segments(
        mut self,
        num_segments: usize,
    ) -> CacheBuilder<K, V, SegmentedCache<K, V, RandomState>> {
        assert!(num_segments > 0, "a cache needs at least one segment");
        self.config.segments = num_segments;
        CacheBuilder {
            config: self.config,
            cache: PhantomData,
        }
    }

    /// Like [`build`](Self::build), with the given hasher.
    pub fn build_with_hasher<S>(self, hasher: S) -> Cache<K, V, S>
    where
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        Cache::of(Shared::for_threads(self.config, hasher))
    }
}

impl<K, V> CacheBuilder<K, V, SegmentedCache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Makes the cache, with the standard library's hasher.
    ///
    /// # Panics
    /// If the time to live or idle is longer than 1000 years.
    pub fn build(self) -> SegmentedCache<K, V, RandomState> {
        self.build_with_hasher(RandomState::new())
    }

    /// Like `build`, with the given hasher.
    pub fn build_with_hasher<S>(self, hasher: S) -> SegmentedCache<K, V, S>
    where
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        SegmentedCache::of(Shared::for_threads(self.config, hasher))
    }
}

impl<K, V> SegmentedCache<K, V, RandomState>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Makes a cache that holds at most `max_capacity` entries.
    ///
    /// # Panics
    /// If `num_segments` is 0.
    #[track_caller]
    pub fn new(max_capacity: u64, num_segments: usize) -> Self {
        Self::builder(num_segments)
            .max_capacity(max_capacity)
            .build()
    }

    /// Starts to configure a cache.
    ///
    /// # Panics
    /// If `num_segments` is 0.
    #[track_caller]
    pub fn builder(num_segments: usize) -> CacheBuilder<K, V, Self> {
        Cache::builder().segments(num_segments)
    }
}
