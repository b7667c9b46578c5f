//! Loading many keys with one call.

use std::collections::{HashMap, HashSet};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::pin;
use std::sync::Arc;

use super::handle::Cache;
use crate::load::{
    Absent, BorrowedClaim, Finish, Progress, Running, Stopwatch, finish, infallible, received,
};
use crate::local::Local;
use crate::store::Store;
use crate::sync::{Outcome, Waiter};

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns the values of `keys`, with one call of `load` for all that are missing.
    ///
    /// Each key follows the rules of [`optionally_get_with`](Self::optionally_get_with). A key
    /// that `load` leaves out is left out of the result, and a pair that it was not asked for is
    /// ignored. Keys that other callers are loading are waited for, and `load` is called again
    /// only if such a wait gives this call nothing.
    ///
    /// ```
    /// let cache = larder::Cache::new(100);
    /// cache.insert(1, 10);
    /// let values = cache.get_all_with([1, 2, 3], |missing| {
    ///     assert_eq!(missing, [2, 3]);
    ///     missing.into_iter().map(|key| (key, key * 10))
    /// });
    /// assert_eq!((values[&1], values[&3]), (10, 30));
    /// ```
    pub fn get_all_with<P>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> P,
    ) -> HashMap<K, V>
    where
        P: IntoIterator<Item = (K, V)>,
    {
        infallible(self.try_get_all_with(keys, |missing| Ok(load(missing))))
    }

    /// Like [`get_all_with`](Self::get_all_with), with a loader that can fail.
    ///
    /// # Errors
    /// The error of `load`, or of another caller's load that this one waited for, as with
    /// [`try_get_with`](Self::try_get_with). If `load` only had values to refresh, the old ones are
    /// returned instead.
    pub fn try_get_all_with<P, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> Result<P, E>,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let mut bulk = Bulk::new(self, keys);
        while let Some(waiters) = bulk.claim_keys() {
            if let Some((missing, stopwatch)) = bulk.missing() {
                let loaded = bulk.run_loader(|| load(missing).map(HashMap::from_iter));
                bulk.finish(loaded, stopwatch)?;
            }
            for (key, waiter) in waiters {
                bulk.receive(key, waiter.block())?;
            }
        }
        Ok(bulk.values)
    }

    /// The async form of [`get_all_with`](Self::get_all_with).
    ///
    /// ```
    /// # futures_executor::block_on(async {
    /// let cache = larder::Cache::new(100);
    /// let load = |missing: Vec<u32>| async { missing.into_iter().map(|key| (key, key * 10)) };
    /// assert_eq!(cache.get_all_with_async([1, 2], load).await[&2], 20);
    /// # });
    /// ```
    pub async fn get_all_with_async<F, P>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> HashMap<K, V>
    where
        F: Future<Output = P>,
        P: IntoIterator<Item = (K, V)>,
    {
        infallible(Bulk::new(self, keys).run_async(load, Ok).await)
    }

    /// The async form of [`try_get_all_with`](Self::try_get_all_with).
    ///
    /// # Errors
    /// As for that method.
    pub async fn try_get_all_with_async<F, P, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        F: Future<Output = Result<P, E>>,
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        Bulk::new(self, keys).run_async(load, |loaded| loaded).await
    }
}

type BorrowedStopwatch<'a, K, V> = Stopwatch<K, V, &'a Store<K, V>>;

/// One call's keys, by how far each has come. A round loads before it waits, which keeps two
/// overlapping calls from waiting for each other.
struct Bulk<'a, K, V, S> {
    cache: &'a Cache<K, V, S>,
    wanted: Vec<K>,
    loads: Vec<(K, BorrowedClaim<'a, K, V>)>,
    values: HashMap<K, V>,
}

impl<'a, K, V, S> Bulk<'a, K, V, S>
where
    K: Hash + Eq + Clone,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    fn new(cache: &'a Cache<K, V, S>, keys: impl IntoIterator<Item = K>) -> Self {
        let (mut values, mut wanted, mut seen) = (HashMap::new(), Vec::new(), HashSet::new());
        for key in keys.into_iter().filter(|key| seen.insert(key.clone())) {
            match cache.get_fresh(cache.hash(&key), &key) {
                Some(value) => drop(values.insert(key, value)),
                None => wanted.push(key),
            }
        }
        Self {
            cache,
            wanted,
            loads: Vec::new(),
            values,
        }
    }

    /// Begins a round, if any key is still wanted, and returns what it has to wait for.
    fn claim_keys(&mut self) -> Option<Vec<(K, Waiter)>> {
        self.wanted.first()?;
        let (local, mut waiters) = (self.cache.store().local(), Vec::new());
        let mut running = Vec::new();
        for key in self.wanted.drain(..) {
            let hash = self.cache.hash(&key);
            match Progress::<K, V, Absent>::begin(self.cache.shared(), hash, key.clone()) {
                Progress::Done(value) => self.values.extend(value.ok().map(|value| (key, value))),
                Progress::Wait(waiter, _) => waiters.push((key, waiter)),
                Progress::Run(load) => {
                    running.push(load.run_here(*local));
                    self.loads.push((key, load));
                }
            }
        }
        running.into_iter().rev().for_each(drop);
        Some(waiters)
    }

    /// The keys that this call is to load, if any.
    fn missing(&self) -> Option<(Vec<K>, BorrowedStopwatch<'a, K, V>)> {
        self.loads.first()?;
        let missing = self.loads.iter().map(|(key, _)| key.clone()).collect();
        Some((missing, Stopwatch::start(self.cache.store())))
    }

    /// Says that this thread would wait for itself by asking for one of the claimed keys. The vector
    /// drops its items in the order that is quickest.
    fn run_here<'l>(&self, local: Local<'l>) -> Vec<Running<'l>> {
        let claims = self.loads.iter().rev();
        let mut running: Vec<_> = claims.map(|(_, claim)| claim.run_here(local)).collect();
        running.reverse();
        running
    }

    fn run_loader<R>(&self, loader: impl FnOnce() -> R) -> R {
        let local = self.cache.store().local();
        let _running = self.run_here(*local);
        loader()
    }

    fn finish<E: Send + Sync + 'static>(
        &mut self,
        loaded: Result<HashMap<K, V>, E>,
        stopwatch: BorrowedStopwatch<'a, K, V>,
    ) -> Result<(), Arc<E>> {
        let (store, now) = (self.cache.store(), stopwatch.stop(loaded.is_ok()));
        let mut how = Finish {
            now: now.or_else(|| store.times_loads().then(|| store.clock.now())),
            keys: self.loads.len() as u64,
            is_later: false,
        };
        let local = store.local();
        let running = self.run_here(*local);
        let (mut loaded, mut outcome) = (loaded.map_err(Arc::new), Ok(()));
        for ((key, claim), _running) in mem::take(&mut self.loads).into_iter().zip(running) {
            let value = match &mut loaded {
                Ok(loaded) => {
                    let result = loaded.remove(&key).ok_or_else(|| Arc::new(Absent));
                    let value = finish(claim, result, how).ok();
                    how.is_later |= value.is_some();
                    value
                }
                Err(error) => finish(claim, Err(Arc::clone(error)), how)
                    .map_err(|error| outcome = Err(error))
                    .ok(),
            };
            self.values.extend(value.map(|value| (key, value)));
        }
        outcome
    }

    fn receive<E: Send + Sync + 'static>(
        &mut self,
        key: K,
        outcome: Outcome,
    ) -> Result<(), Arc<E>> {
        if matches!(&outcome, Outcome::Error(error) if error.is::<Absent>()) {
            return Ok(());
        }
        match received(outcome).transpose()? {
            Some(value) => drop(self.values.insert(key, value)),
            None => self.wanted.push(key),
        }
        Ok(())
    }

    async fn run_async<F: Future, P, E>(
        mut self,
        mut load: impl FnMut(Vec<K>) -> F,
        as_result: fn(F::Output) -> Result<P, E>,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        while let Some(waiters) = self.claim_keys() {
            if let Some((missing, stopwatch)) = self.missing() {
                let mut loader = pin!(self.run_loader(|| load(missing)));
                let loaded =
                    poll_fn(|context| self.run_loader(|| loader.as_mut().poll(context))).await;
                self.finish(as_result(loaded).map(HashMap::from_iter), stopwatch)?;
            }
            for (key, waiter) in waiters {
                let outcome = waiter.await;
                self.receive(key, outcome)?;
            }
        }
        Ok(self.values)
    }
}
