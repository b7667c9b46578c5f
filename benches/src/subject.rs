//! One interface over larder and its peers.

use std::convert::Infallible;
use std::time::Duration;

use ahash::RandomState;
use foyer_memory::{EvictionConfig, S3FifoConfig};
use quick_cache::DefaultHashBuilder;
use quick_cache::sync::DefaultLifecycle;

use crate::items::Items;

/// How a cache is set up.
#[derive(Clone, Copy)]
pub struct Setup {
    /// The entries that are expected to fit.
    pub entries: usize,
    /// The bound on their weight.
    pub capacity: u64,
    /// For the caches that have one.
    pub time_to_live: Option<Duration>,
    /// For the caches that have shards. `None` leaves their default.
    pub shards: Option<usize>,
}

impl Setup {
    /// A cache bounded by count, and otherwise as it comes.
    pub fn counting(entries: usize) -> Self {
        Self {
            entries,
            capacity: entries as u64,
            time_to_live: None,
            shards: None,
        }
    }
}

/// A cache under measurement.
pub trait Subject<I: Items>: Send + Sync + 'static {
    /// Makes an empty one.
    fn build(setup: Setup) -> Self;
    /// Clones a value out.
    fn get(&self, key: &I::Key) -> Option<I::Value>;
    /// Inserts or overwrites.
    fn insert(&self, key: I::Key, value: I::Value);

    /// Reads through the cache's own loading call, if it has one.
    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        self.get(key).unwrap_or_else(|| {
            let value = load();
            self.insert(key.clone(), value.clone());
            value
        })
    }

    /// Looks all items up under one guard, if the cache has guards, and counts the hits.
    #[inline(always)]
    fn get_pinned(&self, items: &I, requests: &[u32]) -> u64 {
        count_hits(items, requests, |key| self.get(key))
    }

    /// Applies deferred work.
    fn settle(&self) {}

    /// The weight that lookups can reach, deferred evictions included, if the cache can tell.
    fn held(&self) -> Option<u64> {
        None
    }
}

/// Counts the requests for which `get` finds a value.
#[inline]
pub fn count_hits<I: Items, V>(
    items: &I,
    requests: &[u32],
    get: impl Fn(&I::Key) -> Option<V> + Copy,
) -> u64 {
    let mut hits = 0;
    for &item in requests {
        if let Some(value) = items.with_key(item.into(), get) {
            std::hint::black_box(value);
            hits += 1;
        }
    }
    hits
}

/// larder in its default configuration.
pub struct Larder<I: Items>(larder::Cache<I::Key, I::Value>);

impl<I: Items> Subject<I> for Larder<I> {
    fn build(setup: Setup) -> Self {
        let mut builder = larder::Cache::builder().max_capacity(setup.capacity);
        if I::WEIGHTED {
            builder = builder.weigher(|_, value| I::weight(value).into());
        }
        if let Some(time_to_live) = setup.time_to_live {
            builder = builder.time_to_live(time_to_live);
        }
        Self(builder.build())
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        self.0.insert(key, value);
    }

    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        self.0.get_with_by_ref(key, load)
    }

    #[inline(always)]
    fn get_pinned(&self, items: &I, requests: &[u32]) -> u64 {
        let pinned = self.0.pin();
        count_hits(items, requests, |key| pinned.get(key).cloned())
    }

    fn settle(&self) {
        self.0.run_pending_tasks();
    }

    fn held(&self) -> Option<u64> {
        let weights = self.0.iter().map(|(_, value)| u64::from(I::weight(&value)));
        Some(weights.sum())
    }
}

/// A weigher for quick_cache.
pub struct Scales<I>(std::marker::PhantomData<fn(I)>);

impl<I> Clone for Scales<I> {
    fn clone(&self) -> Self {
        Self(self.0)
    }
}

impl<I: Items> quick_cache::Weighter<I::Key, I::Value> for Scales<I> {
    #[inline(always)]
    fn weight(&self, _: &I::Key, value: &I::Value) -> u64 {
        I::weight(value).into()
    }
}

/// quick_cache with its own hasher, foldhash.
pub struct QuickCache<I: Items>(quick_cache::sync::Cache<I::Key, I::Value, Scales<I>>);

impl<I: Items> Subject<I> for QuickCache<I> {
    fn build(setup: Setup) -> Self {
        let mut options = quick_cache::OptionsBuilder::new();
        options
            .estimated_items_capacity(setup.entries)
            .weight_capacity(setup.capacity);
        if let Some(shards) = setup.shards {
            options.shards(shards);
        }
        Self(quick_cache::sync::Cache::with_options(
            options.build().expect("both capacities are set"),
            Scales(std::marker::PhantomData),
            DefaultHashBuilder::default(),
            DefaultLifecycle::default(),
        ))
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        self.0.insert(key, value);
    }

    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        let Ok(value) = self
            .0
            .get_or_insert_with(key, || Ok::<_, Infallible>(load()));
        value
    }

    fn held(&self) -> Option<u64> {
        Some(self.0.weight())
    }
}

/// moka with ahash in the place of its default, SipHash.
pub struct Moka<I: Items>(moka::sync::Cache<I::Key, I::Value, RandomState>);

impl<I: Items> Subject<I> for Moka<I> {
    fn build(setup: Setup) -> Self {
        let mut builder = moka::sync::Cache::builder().max_capacity(setup.capacity);
        if I::WEIGHTED {
            builder = builder.weigher(|_, value| I::weight(value).into());
        }
        if let Some(time_to_live) = setup.time_to_live {
            builder = builder.time_to_live(time_to_live);
        }
        Self(builder.build_with_hasher(RandomState::new()))
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        self.0.insert(key, value);
    }

    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        self.0.get_with_by_ref(key, load)
    }

    fn settle(&self) {
        self.0.run_pending_tasks();
    }

    fn held(&self) -> Option<u64> {
        let weights = self.0.iter().map(|(_, value)| u64::from(I::weight(&value)));
        Some(weights.sum())
    }
}

/// foyer-memory with ahash and S3-FIFO, under which its reads share a lock.
pub struct Foyer<I: Items>(foyer_memory::Cache<I::Key, I::Value, RandomState>);

impl<I: Items> Subject<I> for Foyer<I> {
    fn build(setup: Setup) -> Self {
        let builder = foyer_memory::CacheBuilder::new(setup.capacity as usize)
            .with_shards(setup.shards.unwrap_or(8))
            .with_eviction_config(EvictionConfig::from(S3FifoConfig::default()))
            .with_hash_builder(RandomState::new())
            .with_weighter(|_: &I::Key, value: &I::Value| usize::from(I::weight(value)));
        Self(builder.build())
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        Some(self.0.get(key)?.value().clone())
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        self.0.insert(key, value);
    }

    fn held(&self) -> Option<u64> {
        Some(self.0.usage() as u64)
    }
}

/// TinyUFO with its faster table. It stores hashes and never compares keys.
pub struct TinyUfo<I: Items>(tinyufo::TinyUfo<I::Key, I::Value>);

impl<I: Items> Subject<I> for TinyUfo<I> {
    fn build(setup: Setup) -> Self {
        Self(tinyufo::TinyUfo::new(
            setup.capacity as usize,
            setup.entries,
        ))
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        let weight = I::weight(&value);
        self.0.put(key, value, weight);
    }
}

/// papaya, a map that never evicts: the ceiling for reads.
pub struct Papaya<I: Items>(papaya::HashMap<I::Key, I::Value, RandomState>);

impl<I: Items> Subject<I> for Papaya<I> {
    fn build(setup: Setup) -> Self {
        let hasher = RandomState::new();
        Self(papaya::HashMap::with_capacity_and_hasher(
            setup.entries,
            hasher,
        ))
    }

    #[inline(always)]
    fn get(&self, key: &I::Key) -> Option<I::Value> {
        self.0.pin().get(key).cloned()
    }

    #[inline(always)]
    fn insert(&self, key: I::Key, value: I::Value) {
        self.0.pin().insert(key, value);
    }

    #[inline(always)]
    fn get_pinned(&self, items: &I, requests: &[u32]) -> u64 {
        let pinned = self.0.pin();
        count_hits(items, requests, |key| pinned.get(key).cloned())
    }
}
