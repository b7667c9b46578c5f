//! One interface over larder and its peers.

use std::convert::Infallible;
use std::time::Duration;

use ahash::RandomState;
use foyer_memory::{EvictionConfig, S3FifoConfig};
use quick_cache::DefaultHashBuilder;
use quick_cache::sync::DefaultLifecycle;
use tokio::runtime::{Builder, Runtime};

use crate::items::Items;

const HOUR: Duration = Duration::from_secs(3600);

/// What a cache turns on, if it has it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Features {
    /// Nothing.
    None,
    /// An hour to live, and statistics.
    TimeToLiveAndStats,
    /// An hour to idle.
    TimeToIdle,
}

/// Runs a task on the calling thread's own tokio runtime.
pub fn block_on<R>(task: impl Future<Output = R>) -> R {
    thread_local! {
        static RUNTIME: Runtime = Builder::new_current_thread().build().expect("it needs no driver");
    }
    RUNTIME.with(|runtime| runtime.block_on(task))
}

/// How a cache is set up.
#[derive(Clone, Copy)]
pub struct Setup {
    /// The entries that are expected to fit.
    pub entries: usize,
    /// The bound on their weight.
    pub capacity: u64,
    /// For the caches that have them.
    pub features: Features,
    /// For the caches that have shards. `None` leaves their default.
    pub shards: Option<usize>,
}

impl Setup {
    /// A cache bounded by count, and otherwise as it comes.
    pub fn counting(entries: usize) -> Self {
        Self {
            entries,
            capacity: entries as u64,
            features: Features::None,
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
    /// Removes a key, if it is there.
    fn remove(&self, key: &I::Key);

    /// Reads through the cache's own loading call, if it has one.
    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        self.get(key).unwrap_or_else(|| {
            let value = load();
            self.insert(key.clone(), value.clone());
            value
        })
    }

    /// The async form of [`get_with`](Self::get_with).
    fn get_with_async(
        &self,
        key: I::Key,
        load: impl Future<Output = I::Value>,
    ) -> impl Future<Output = I::Value> {
        async move {
            if let Some(value) = self.get(&key) {
                return value;
            }
            let value = load.await;
            self.insert(key, value.clone());
            value
        }
    }

    /// Reads many keys, with one call if the cache has that.
    #[inline(always)]
    fn get_many(&self, keys: &[I::Key]) -> impl Iterator<Item = Option<I::Value>> {
        keys.iter().map(|key| self.get(key))
    }

    /// Looks at a value without cloning it, if the cache can.
    #[inline(always)]
    fn pin_and_get(&self, key: &I::Key) -> Option<u16> {
        self.get(key).map(|value| I::look_at(&value))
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
        Self(match setup.features {
            Features::None => builder.build(),
            Features::TimeToLiveAndStats => builder.time_to_live(HOUR).record_stats().build(),
            Features::TimeToIdle => builder.time_to_idle(HOUR).build(),
        })
    }

    #[inline(always)]
    fn get_with_async(
        &self,
        key: I::Key,
        load: impl Future<Output = I::Value>,
    ) -> impl Future<Output = I::Value> {
        self.0.get_with_async(key, load)
    }

    #[inline(always)]
    fn get_many(&self, keys: &[I::Key]) -> impl Iterator<Item = Option<I::Value>> {
        self.0.get_many(keys)
    }

    #[inline(always)]
    fn pin_and_get(&self, key: &I::Key) -> Option<u16> {
        self.0.pin().get(key).map(I::look_at)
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
    fn remove(&self, key: &I::Key) {
        self.0.invalidate(key);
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
    fn remove(&self, key: &I::Key) {
        self.0.remove(key);
    }

    #[inline(always)]
    fn get_with(&self, key: &I::Key, load: impl FnOnce() -> I::Value) -> I::Value {
        let Ok(value) = self
            .0
            .get_or_insert_with(key, || Ok::<_, Infallible>(load()));
        value
    }

    #[inline(always)]
    async fn get_with_async(&self, key: I::Key, load: impl Future<Output = I::Value>) -> I::Value {
        let load = async { Ok::<_, Infallible>(load.await) };
        let Ok(value) = self.0.get_or_insert_async(&key, load).await;
        value
    }

    fn held(&self) -> Option<u64> {
        Some(self.0.weight())
    }
}

/// moka's two builders have the same methods, and no trait for them.
macro_rules! build_moka {
    ($flavour:ident, $setup:ident) => {{
        let mut builder = moka::$flavour::Cache::builder().max_capacity($setup.capacity);
        if I::WEIGHTED {
            builder = builder.weigher(|_, value| I::weight(value).into());
        }
        let builder = match $setup.features {
            Features::None => builder,
            Features::TimeToLiveAndStats => builder.time_to_live(HOUR),
            Features::TimeToIdle => builder.time_to_idle(HOUR),
        };
        builder.build_with_hasher(RandomState::new())
    }};
}

/// moka's async cache.
pub struct MokaFuture<I: Items>(moka::future::Cache<I::Key, I::Value, RandomState>);

impl<I: Items> Subject<I> for MokaFuture<I> {
    fn build(setup: Setup) -> Self {
        Self(build_moka!(future, setup))
    }

    fn get(&self, key: &I::Key) -> Option<I::Value> {
        block_on(self.0.get(key))
    }

    fn insert(&self, key: I::Key, value: I::Value) {
        block_on(self.0.insert(key, value));
    }

    fn remove(&self, key: &I::Key) {
        block_on(self.0.invalidate(key));
    }

    #[inline(always)]
    fn get_with_async(
        &self,
        key: I::Key,
        load: impl Future<Output = I::Value>,
    ) -> impl Future<Output = I::Value> {
        self.0.get_with(key, load)
    }

    fn settle(&self) {
        block_on(self.0.run_pending_tasks());
    }
}

/// moka with ahash in the place of its default, SipHash.
pub struct Moka<I: Items>(moka::sync::Cache<I::Key, I::Value, RandomState>);

impl<I: Items> Subject<I> for Moka<I> {
    fn build(setup: Setup) -> Self {
        Self(build_moka!(sync, setup))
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
    fn remove(&self, key: &I::Key) {
        self.0.invalidate(key);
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

    #[inline(always)]
    fn remove(&self, key: &I::Key) {
        self.0.remove(key);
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

    #[inline(always)]
    fn remove(&self, key: &I::Key) {
        self.0.remove(key);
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
    fn remove(&self, key: &I::Key) {
        self.0.pin().remove(key);
    }

    #[inline(always)]
    fn get_pinned(&self, items: &I, requests: &[u32]) -> u64 {
        let pinned = self.0.pin();
        count_hits(items, requests, |key| pinned.get(key).cloned())
    }
}
