//! Loading on a thread.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::handle::Cache;
use crate::load::{Absent, Finish, Progress, Stopwatch, finish, infallible};

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns the key's value, and calls `load` for it if there is none.
    ///
    /// A key is loaded by one caller at a time, thread or task. The others wait and get the same
    /// value, even if the cache does not admit it. If the loader panics, one of them takes over.
    /// The loader holds no lock, and may load other keys.
    ///
    /// A write to the key during the load wins: this call returns the loaded value, but the cache
    /// does not keep it. Callers who come after that write do not wait for this load.
    ///
    /// # Panics
    /// If `load` panics, or asks for its own key to be loaded.
    ///
    /// # Deadlocks
    /// Loaders on two threads or tasks that ask for each other's keys wait for ever. This call
    /// blocks its thread, so in a task use [`get_with_async`](Self::get_with_async).
    #[inline]
    pub fn get_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        infallible(self.try_get_with(key, || Ok(load())))
    }

    /// Like [`get_with`](Self::get_with), but makes an owned key only on a miss.
    #[inline]
    pub fn get_with_by_ref<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        infallible(self.try_get_with_by_ref(key, || Ok(load())))
    }

    /// Like [`get_with`](Self::get_with), with a loader that can fail.
    ///
    /// # Errors
    /// The loader's error, which is not cached. It is in an `Arc` because the waiting callers get
    /// it too, unless their error type differs: then one of them loads next. A failed
    /// [refresh](crate::CacheBuilder::refresh_after) returns the old value instead.
    ///
    /// ```
    /// let cache = larder::Cache::new(100);
    /// assert!(cache.try_get_with("port", || "http".parse::<u16>()).is_err());
    /// assert_eq!(cache.try_get_with("port", || "80".parse::<u16>()), Ok(80));
    /// ```
    #[inline]
    pub fn try_get_with<E>(&self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        let hash = self.hash(&key);
        match self.get_fresh(hash, &key) {
            Some(value) => Ok(value),
            None => self.load(hash, key, load),
        }
    }

    /// Like [`try_get_with`](Self::try_get_with), but makes an owned key only on a miss.
    #[inline]
    pub fn try_get_with_by_ref<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let hash = self.hash(key);
        match self.get_fresh(hash, key) {
            Some(value) => Ok(value),
            None => self.load(hash, key.to_owned(), load),
        }
    }

    /// Like [`get_with`](Self::get_with), with a loader that may find nothing. `None` reaches the
    /// waiting callers and is not cached. From a [refresh](crate::CacheBuilder::refresh_after) it
    /// removes the old value.
    #[inline]
    pub fn optionally_get_with(&self, key: K, load: impl FnOnce() -> Option<V>) -> Option<V> {
        self.try_get_with(key, || load().ok_or(Absent)).ok()
    }

    /// Like [`optionally_get_with`](Self::optionally_get_with), but makes an owned key only on a
    /// miss.
    #[inline]
    pub fn optionally_get_with_by_ref<Q>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Option<V>,
    ) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.try_get_with_by_ref(key, || load().ok_or(Absent)).ok()
    }

    /// Like [`get`](Self::get), but hands a value that is due for a refresh to
    /// [`refresh_in_background`](crate::CacheBuilder::refresh_in_background), as a loading call does.
    /// It is for callers who load missing keys themselves, through an [`Entry`](crate::Entry).
    #[inline(always)]
    pub fn get_and_refresh<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.hash(key);
        match self.get_fresh(hash, key) {
            Some(value) => Some(value),
            None => self.refresh_if_stale(hash, key),
        }
    }

    #[inline(never)]
    fn refresh_if_stale<Q>(&self, hash: u32, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let may_refresh = self.shared().refreshes_in_background();
        let (stale, refreshes) = self.store().stale_value(hash, key, may_refresh)?;
        if !refreshes {
            return Some(stale);
        }
        match Progress::<K, V, Absent>::begin(self.shared(), hash, key.to_owned()) {
            Progress::Done(Ok(value)) => Some(value),
            // The value has left since the look at it.
            _ => Some(stale),
        }
    }

    #[inline(never)]
    fn load<E>(&self, hash: u32, key: K, loader: impl FnOnce() -> Result<V, E>) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        let mut progress = Progress::begin(self.shared(), hash, key);
        loop {
            progress = match progress {
                Progress::Done(result) => return result,
                Progress::Wait(waiter, paused) => {
                    Progress::resume(self.shared(), paused, waiter.block())
                }
                Progress::Run(claim) => {
                    let local = self.store().local();
                    let running = claim.run_here(*local);
                    let stopwatch = Stopwatch::start(self.store());
                    let result = loader().map_err(Arc::new);
                    let now = stopwatch.stop(result.is_ok());
                    let result = finish(claim, result, Finish::at(now));
                    drop(running);
                    return result;
                }
            };
        }
    }

    /// The common case of a loading call: a value that needs no refresh. It counts the lookup.
    #[inline(always)]
    pub(super) fn get_fresh<Q: Equivalent<K> + ?Sized>(&self, hash: u32, key: &Q) -> Option<V> {
        self.store().get_cloned::<true, Q>(hash, key)
    }

    #[inline]
    pub(super) fn begin<E: Send + Sync + 'static>(&self, key: K) -> Progress<'_, K, V, E> {
        let hash = self.hash(&key);
        match self.get_fresh(hash, &key) {
            Some(value) => Progress::Done(Ok(value)),
            None => Progress::begin(self.shared(), hash, key),
        }
    }

    #[inline]
    pub(super) fn begin_by_ref<Q, E: Send + Sync + 'static>(&self, key: &Q) -> Progress<'_, K, V, E>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.hash(key);
        match self.get_fresh(hash, key) {
            Some(value) => Progress::Done(Ok(value)),
            None => Progress::begin(self.shared(), hash, key.to_owned()),
        }
    }
}
