//! The public cache: its handle, and what can be asked of it as a whole.

mod background;
mod builder;
mod bulk;
mod load;
mod load_async;
mod read;
mod write;

pub use builder::CacheBuilder;
pub use read::Pinned;
pub use write::Op;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use ahash::RandomState;

use background::Worker;

use crate::Stats;
use crate::store::Store;

/// A concurrent cache, bounded by the number or the weight of its entries.
///
/// Cloning is cheap, and clones share one cache. Dropping the last clone drops all keys and
/// values. Lookups return clones of values, so wrap a large value in an [`Arc`], or borrow it
/// through [`pin`](Self::pin). The [guide](crate) shows how the parts fit together.
///
/// ```
/// use larder::Cache;
///
/// let cache: Cache<String, u32> = Cache::new(10_000);
/// cache.insert("apples".to_owned(), 3);
/// assert_eq!(cache.get("apples"), Some(3));
/// assert_eq!(cache.get_with("pears".to_owned(), || 5), 5);
/// ```
pub struct Cache<K, V, S = RandomState> {
    /// Dropped first, so that the thread has let go of `shared` when the last handle does.
    worker: Option<Arc<Worker>>,
    shared: Arc<Shared<K, V, S>>,
}

struct Shared<K, V, S> {
    store: Store<K, V>,
    hasher: S,
}

impl<K, V> Cache<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Makes a cache that holds at most `max_capacity` entries.
    pub fn new(max_capacity: u64) -> Self {
        Self::builder().max_capacity(max_capacity).build()
    }

    /// Starts to configure a cache.
    pub fn builder() -> CacheBuilder<K, V> {
        CacheBuilder::default()
    }
}

impl<K, V, S> Cache<K, V, S> {
    #[inline]
    fn store(&self) -> &Store<K, V> {
        &self.shared.store
    }

    /// The number of entries as of the last [maintenance](crate#maintenance), so recent writes may
    /// be missing. It is exact after [`run_pending_tasks`](Self::run_pending_tasks), if no other
    /// thread is writing.
    pub fn entry_count(&self) -> u64 {
        self.store().engine.entry_count()
    }

    /// The total weight of the entries, or `u64::MAX` if it is more. It lags behind the writes as
    /// [`entry_count`](Self::entry_count) does.
    pub fn weighted_size(&self) -> u64 {
        self.store().engine.weighted_size()
    }

    /// The most weight that the cache keeps, or `None` if it is unbounded.
    pub fn max_capacity(&self) -> Option<u64> {
        self.store().engine.capacity()
    }

    /// Changes the capacity. Lowering it evicts down to the new one and gives the memory back
    /// before this returns, while other threads carry on.
    pub fn set_max_capacity(&self, max_capacity: u64) {
        self.store().engine.set_capacity(max_capacity);
    }

    /// Does all pending maintenance now: applies buffered reads and writes, removes what has
    /// expired or does not fit, tells the listener, and drops removed values that no
    /// [`Pinned`] can see.
    ///
    /// Writes do this as they go. Call it before relying on [`entry_count`](Self::entry_count),
    /// or from time to time if writes are rare; see also
    /// [`background_maintenance`](CacheBuilder::background_maintenance).
    pub fn run_pending_tasks(&self) {
        self.store().engine.run_pending_tasks();
    }

    /// What the cache has done so far, if it was built with
    /// [`record_stats`](CacheBuilder::record_stats). Otherwise every figure is zero.
    ///
    /// ```
    /// let cache = larder::Cache::builder().record_stats().build();
    /// cache.get_with(1, || "one");
    /// cache.get(&1);
    /// assert_eq!(cache.stats().hit_ratio(), 0.5);
    /// ```
    pub fn stats(&self) -> Stats {
        self.store()
            .engine
            .lanes
            .counters()
            .fold(Stats::default(), Stats::plus)
    }

    /// Runs pending tasks, and panics unless every internal invariant then holds. The cache must
    /// be quiet, with no guard held and no load under way.
    #[cfg(feature = "_validate")]
    #[doc(hidden)]
    #[track_caller]
    pub fn validate(&self) {
        self.run_pending_tasks();
        if let Err(fault) = self.store().validate() {
            panic!("the cache is inconsistent: {fault}");
        }
    }
}

impl<K, V, S: BuildHasher> Cache<K, V, S> {
    /// The multiplication spreads a weak hash, such as the identity, over the bits that are kept.
    #[inline]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        let hash = self.shared.hasher.hash_one(key);
        (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    }
}

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            worker: self.worker.clone(),
            shared: Arc::clone(&self.shared),
        }
    }
}

impl<K, V, S> fmt::Debug for Cache<K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Cache")
            .field("entry_count", &self.entry_count())
            .field("weighted_size", &self.weighted_size())
            .field("max_capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}

// A panic in users' code leaves the cache consistent.
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> UnwindSafe for Cache<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for Cache<K, V, S> {}
