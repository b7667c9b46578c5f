//! The cache for tasks.

use std::hash::{BuildHasher, Hash, RandomState};
use std::pin::pin;
use std::sync::Arc;

use larder::Equivalent;

use super::driver::Driver;
use super::errand::Duty;
use super::notifier::Notifier;
use super::selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};
use crate::common::cache_methods;
use crate::error::{Absent, PredicateError, infallible};
use crate::key::Owned;
use crate::shared::Shared;
use crate::sweep::{Sweep, pause};

/// How many entries `run_pending_tasks` sweeps before it lets other tasks run.
const SWEPT_AT_ONCE: usize = 1024;

/// Tells one call of [`Cache::invalidate_entries_if`] from the cache's others.
pub type PredicateId = String;

/// A concurrent cache for async code. Cloning is cheap, and clones share one cache.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let names = larder_moka::future::Cache::new(10_000);
/// assert_eq!(names.get_with(7, async { "seven" }).await, "seven");
/// assert_eq!(names.get(&7).await, Some("seven"));
/// # }
/// ```
pub struct Cache<K, V, S = RandomState> {
    shared: Arc<Shared<K, V, S>>,
    /// Present if the listener is async.
    notifier: Option<Arc<Notifier>>,
}

cache_methods!(Cache);

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self::of(Arc::clone(&self.shared), self.notifier.clone())
    }
}

impl<K, V, S> Cache<K, V, S> {
    pub(super) fn of(shared: Arc<Shared<K, V, S>>, notifier: Option<Arc<Notifier>>) -> Self {
        Self { shared, notifier }
    }

    fn driver(&self) -> Driver<'_, K, V, S> {
        Driver::new(&self.shared, self.notifier.as_deref())
    }

    /// The cache's `entry_count` and `weighted_size`. The other fields are zero.
    #[cfg(feature = "unstable-debug-counters")]
    pub async fn debug_stats(&self) -> crate::debug::CacheDebugStats {
        crate::debug::CacheDebugStats {
            entry_count: self.entry_count(),
            weighted_size: self.weighted_size(),
            ..Default::default()
        }
    }
}

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    /// Returns a clone of the key's value, if it has one.
    #[inline]
    pub async fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let value = self.shared.get(key);
        if self.notifier.is_some() {
            self.driver().notify(Duty::Nothing).await;
        }
        value
    }

    /// Returns the key's value, and awaits `init` for it if there is none.
    ///
    /// A key is loaded by one caller at a time. The others wait and get the same value. If that
    /// caller panics or is cancelled, one of them takes over.
    #[inline]
    pub async fn get_with(&self, key: K, init: impl Future<Output = V>) -> V {
        let init = pin!(init);
        infallible(
            self.driver()
                .value_or_load(Owned(key), async { Ok(init.await) })
                .await,
        )
    }

    /// Like [`get_with`](Self::get_with), but makes an owned key only on a miss.
    #[inline]
    pub async fn get_with_by_ref<Q>(&self, key: &Q, init: impl Future<Output = V>) -> V
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        let init = pin!(init);
        infallible(
            self.driver()
                .value_or_load(key, async { Ok(init.await) })
                .await,
        )
    }

    /// Returns the value of [`or_insert_with_if`](OwnedKeyEntrySelector::or_insert_with_if).
    #[deprecated(note = "use `entry(key).or_insert_with_if`")]
    pub async fn get_with_if(
        &self,
        key: K,
        init: impl Future<Output = V>,
        replace_if: impl FnMut(&V) -> bool + Send,
    ) -> V {
        let init = pin!(init);
        self.entry(key)
            .or_insert_with_if(init, replace_if)
            .await
            .into_value()
    }

    /// Like [`get_with`](Self::get_with), with a loader that may find nothing. `None` reaches the
    /// waiting callers and is not cached.
    pub async fn optionally_get_with<F>(&self, key: K, init: F) -> Option<V>
    where
        F: Future<Output = Option<V>>,
    {
        let init = pin!(init);
        self.try_get_with(key, async { init.await.ok_or(Absent) })
            .await
            .ok()
    }

    /// Like [`optionally_get_with`](Self::optionally_get_with), but makes an owned key only on a
    /// miss.
    pub async fn optionally_get_with_by_ref<F, Q>(&self, key: &Q, init: F) -> Option<V>
    where
        F: Future<Output = Option<V>>,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        let init = pin!(init);
        self.try_get_with_by_ref(key, async { init.await.ok_or(Absent) })
            .await
            .ok()
    }

    /// Like [`get_with`](Self::get_with), with a loader that can fail.
    ///
    /// # Errors
    /// The loader's error, which is not cached. Waiting callers with the same error type get it too.
    pub async fn try_get_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
    {
        self.driver().value_or_load(Owned(key), pin!(init)).await
    }

    /// Like [`try_get_with`](Self::try_get_with), but makes an owned key only on a miss.
    ///
    /// # Errors
    /// As for that method.
    pub async fn try_get_with_by_ref<F, E, Q>(&self, key: &Q, init: F) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.driver().value_or_load(key, pin!(init)).await
    }

    /// Inserts a value, or replaces the key's old one and awaits the listener for that.
    pub async fn insert(&self, key: K, value: V) {
        let driver = self.driver();
        driver.notify(Duty::MakeRoom).await;
        let write = driver.begin_write(&key);
        self.shared.insert(Arc::new(key), value);
        driver.end_write(write).await;
    }

    /// Removes the key's value, and awaits the listener for it.
    pub async fn invalidate<Q>(&self, key: &Q)
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let driver = self.driver();
        let write = driver.begin_write(key);
        self.shared.invalidate(key);
        driver.end_write(write).await;
    }

    /// Like [`invalidate`](Self::invalidate), but returns a clone of the value.
    pub async fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let driver = self.driver();
        let write = driver.begin_write(key);
        let value = self.shared.remove(key);
        driver.end_write(write).await;
        value
    }

    /// Invalidates the entries of which `predicate` is true, and returns at once.
    ///
    /// It applies to the values that were written before this call, and to those of the loads that
    /// are under way. No later call gets a value that matches. The entries are removed as after
    /// [`invalidate_all`](Self::invalidate_all). If `predicate` panics, the entry is invalidated.
    ///
    /// # Errors
    /// If the cache was built without `support_invalidation_closures`.
    pub fn invalidate_entries_if<F>(&self, predicate: F) -> Result<PredicateId, PredicateError>
    where
        F: Fn(&K, &V) -> bool + Send + Sync + 'static,
    {
        self.shared.invalidate_if(predicate)
    }

    /// Removes what has expired, was invalidated or does not fit, and awaits the listener for all
    /// that has left. Reads and writes do this as they go.
    pub async fn run_pending_tasks(&self) {
        let mut sweep = Sweep::begin(self.shared.entries());
        while let Some(rest) = sweep.and_then(|sweep: Sweep| sweep.advance(SWEPT_AT_ONCE)) {
            self.driver().notify(Duty::All).await;
            pause().await;
            sweep = Some(rest);
        }
        self.shared.finish_pending_tasks();
        self.driver().notify(Duty::All).await;
    }
}
