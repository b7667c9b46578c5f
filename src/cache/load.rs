//! Loading on a thread, and what all forms of loading share.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::Cache;
use crate::maintenance::Engine;
use crate::store::{Load, Outcome, Turn};

/// The error of a loader that returned `None`.
pub(super) struct Absent;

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
    /// does not keep it.
    ///
    /// # Panics
    /// If `load` panics, or asks for its own key to be loaded.
    ///
    /// # Deadlocks
    /// Loaders on two threads or tasks that ask for each other's keys wait for ever. This call
    /// blocks its thread, so in a task use [`get_with_async`](Self::get_with_async).
    #[inline]
    pub fn get_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        let Ok(value) = infallible(self.try_get_with(key, || Ok(load())));
        value
    }

    /// Like [`get_with`](Self::get_with), but makes an owned key only on a miss.
    #[inline]
    pub fn get_with_by_ref<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let Ok(value) = infallible(self.try_get_with_by_ref(key, || Ok(load())));
        value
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
        match self.store().get_fresh(hash, &key) {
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
        match self.store().get_fresh(hash, key) {
            Some(value) => Ok(value),
            None => self.load(hash, key.to_owned(), load),
        }
    }

    /// Like [`get_with`](Self::get_with), with a loader that may find nothing. `None` is treated as
    /// [`try_get_with`](Self::try_get_with) treats an error, so it is not cached.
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

    #[inline(never)]
    fn load<E>(&self, hash: u32, key: K, loader: impl FnOnce() -> Result<V, E>) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        let store = self.store();
        let visit = store.engine.lanes.visit();
        let mut turn = store.first_turn(hash, key);
        loop {
            turn = match turn {
                Turn::Use(value) => return Ok(value),
                Turn::Load(load) => {
                    load.run_on(Some(&visit));
                    let stopwatch = Stopwatch::start(&store.engine);
                    return finish(load, stopwatch.stop(loader()));
                }
                Turn::Wait(waiter, draft) => match received(waiter.block()) {
                    Some(result) => return result,
                    None => store.turn(draft),
                },
            };
        }
    }
}

pub(super) fn infallible<V>(result: Result<V, Arc<Infallible>>) -> Result<V, Infallible> {
    result.map_err(|never| *never)
}

/// Ends a load with its loader's result, and returns the caller's.
pub(super) fn finish<K, V, E>(load: Load<'_, K, V>, result: Result<V, E>) -> Result<V, Arc<E>>
where
    K: Eq,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    match result.map_err(Arc::new) {
        Ok(value) => Ok(load.succeed(value)),
        Err(error) => load.fail(&error).ok_or(error),
    }
}

/// A waiter's result, or `None` if it has to take another turn.
pub(super) fn received<V, E>(outcome: Outcome) -> Option<Result<V, Arc<E>>>
where
    V: Clone + 'static,
    E: Send + Sync + 'static,
{
    match outcome {
        Outcome::Value(value) => value.downcast_ref().cloned().map(Ok),
        Outcome::Error(error) => error.downcast().ok().map(Err),
        Outcome::Abandoned => None,
    }
}

/// Counts a call of a loader when dropped: as a failure, unless it is stopped with a success.
pub(super) struct Stopwatch<'a> {
    engine: &'a Engine,
    /// `None` if the cache keeps no statistics.
    started: Option<u64>,
    has_failed: bool,
}

impl<'a> Stopwatch<'a> {
    pub(super) fn start(engine: &'a Engine) -> Self {
        Self {
            engine,
            started: engine.counts.then(|| engine.clock.now()),
            has_failed: true,
        }
    }

    pub(super) fn stop<T, E>(mut self, result: Result<T, E>) -> Result<T, E> {
        self.has_failed = result.is_err();
        result
    }
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        if let Some(started) = self.started {
            let visit = self.engine.lanes.visit();
            let counters = visit.counters();
            counters.loads.add(1);
            counters.load_failures.add(self.has_failed.into());
            counters
                .load_time
                .add(self.engine.clock.now().saturating_sub(started));
        }
    }
}
