//! A cache's handle, and what can be asked of the cache as a whole.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use ahash::RandomState;

use super::background::Scheduled;
#[cfg(feature = "metrics")]
use super::metrics::Published;
use super::shared::Shared;
use crate::stats::Stats;
use crate::store::{Core, Store};

/// A cache of any types.
pub(crate) type AnyCache = dyn AsRef<Core> + Send + Sync;

impl<K, V, S> AsRef<Core> for Shared<K, V, S> {
    fn as_ref(&self) -> &Core {
        self.store()
    }
}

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
    /// Dropped first, so that the background thread has let go of `shared` when the last handle does.
    scheduled: Option<Arc<Scheduled>>,
    shared: Arc<Shared<K, V, S>>,
    /// `None` without statistics.
    #[cfg(feature = "metrics")]
    pub(super) published: Option<Arc<Published>>,
}

impl<K, V, S> Cache<K, V, S> {
    pub(super) fn from_parts(
        shared: Arc<Shared<K, V, S>>,
        scheduled: Option<Scheduled>,
        #[cfg_attr(not(feature = "metrics"), expect(unused_variables))] refreshes: bool,
    ) -> Self {
        Self {
            #[cfg(feature = "metrics")]
            published: (shared.store().records_stats()).then(|| Published::new(refreshes)),
            scheduled: scheduled.map(Arc::new),
            shared,
        }
    }

    pub(crate) fn as_any(&self) -> Arc<AnyCache>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
        S: Send + Sync + 'static,
    {
        Arc::<Shared<K, V, S>>::clone(&self.shared)
    }

    #[inline(always)]
    pub(super) fn shared(&self) -> &Shared<K, V, S> {
        &self.shared
    }

    #[inline(always)]
    pub(super) fn store(&self) -> &Store<K, V> {
        self.shared.store()
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32
    where
        S: BuildHasher,
    {
        self.shared.hash(key)
    }

    /// The [`name`](crate::CacheBuilder::name) that the cache was built with, if any.
    pub fn name(&self) -> Option<&str> {
        self.shared.name()
    }

    /// The number of entries. It includes every write that has returned, and leaves out what is
    /// about to be evicted. Expired entries count until [maintenance](crate#maintenance) removes
    /// them. It is exact after [`run_pending_tasks`](Self::run_pending_tasks), if no other thread
    /// is writing.
    pub fn entry_count(&self) -> u64 {
        self.store().totals().0
    }

    /// The total weight of the entries that [`entry_count`](Self::entry_count) counts. It never
    /// exceeds the capacity, or `u64::MAX`.
    pub fn weighted_size(&self) -> u64 {
        self.store().totals().1
    }

    /// The most weight that the cache keeps, or `None` if it is unbounded.
    pub fn max_capacity(&self) -> Option<u64> {
        self.store().maintenance().capacity()
    }

    /// Changes the capacity. Lowering it evicts down to the new one and gives the memory back
    /// before this returns, while other threads carry on.
    pub fn set_max_capacity(&self, max_capacity: u64) {
        self.store().set_capacity(max_capacity);
        // This tells any hit curve now. Otherwise it would wait for a write.
        self.store().forecast();
    }

    /// Does all pending maintenance now: applies buffered reads and writes, removes what has
    /// expired or does not fit, tells the listener, and drops removed values that no
    /// [`Pinned`](crate::Pinned) can see.
    ///
    /// Writes do this as they go. Call it in a test before you look at what was evicted, or from
    /// time to time if writes are rare; see also
    /// [`background_maintenance`](crate::CacheBuilder::background_maintenance).
    pub fn run_pending_tasks(&self) {
        self.store().run_pending_tasks();
    }

    /// What the cache has done so far, if it was built with
    /// [`record_stats`](crate::CacheBuilder::record_stats). Otherwise every figure is zero.
    ///
    /// ```
    /// let cache = larder::Cache::builder().record_stats().build();
    /// cache.get_with(1, || "one");
    /// cache.get(&1);
    /// assert_eq!(cache.stats().hit_ratio(), 0.5);
    /// ```
    pub fn stats(&self) -> Stats {
        self.store().stats()
    }

    /// The hit ratio, from 0 to 1, that recent lookups would have had at another capacity. It allows
    /// for expiry and invalidation. Recent means about the last 40 lookups for each entry that the
    /// cache holds, and at least the last 16,000.
    ///
    /// It returns `None` in these cases:
    /// - The cache is unbounded, or was built without
    ///   [`record_hit_curve`](crate::CacheBuilder::record_hit_curve).
    /// - `capacity` is below a quarter of the present one, or above four times that.
    /// - There have been too few lookups at about the present capacity. It takes one or two for each
    ///   entry, and at least 500.
    ///
    /// The call first replays up to 4,096 sampled requests, which can take a few milliseconds.
    ///
    /// ```
    /// let cache = larder::Cache::builder().max_capacity(100).record_hit_curve().build();
    /// assert_eq!(cache.hit_ratio_at(200), None);
    /// for key in (0..150).cycle().take(10_000) {
    ///     cache.get_with(key, || key);
    /// }
    /// assert!(cache.hit_ratio_at(100).unwrap() < 0.8);
    /// assert!(cache.hit_ratio_at(200).unwrap() > 0.9);
    /// ```
    pub fn hit_ratio_at(&self, capacity: u64) -> Option<f64> {
        self.store().forecast()?.hit_ratio_at(capacity)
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

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self {
            scheduled: self.scheduled.clone(),
            shared: Arc::clone(&self.shared),
            #[cfg(feature = "metrics")]
            published: self.published.clone(),
        }
    }
}

impl<K, V, S> fmt::Debug for Cache<K, V, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut cache = formatter.debug_struct("Cache");
        if let Some(name) = self.name() {
            cache.field("name", &name);
        }
        cache
            .field("entry_count", &self.entry_count())
            .field("weighted_size", &self.weighted_size())
            .field("max_capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}

// A panic in users' code leaves the cache consistent.
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> UnwindSafe for Cache<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for Cache<K, V, S> {}
