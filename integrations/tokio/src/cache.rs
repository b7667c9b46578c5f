//! The handle that users hold.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use larder::{Cache, CacheBuilder, Equivalent};

use crate::builder::LoadingCacheBuilder;
use crate::engine::{Engine, Owner};
use crate::error::LoadError;
use crate::flights::{Flight, Reason, SharedFlight};

/// An [`Owner`], without the bounds on its types. Users' structs then need not repeat them.
trait Loads<K, V, E>: Send + Sync {
    fn load(&self, keys: Vec<K>, reason: Reason) -> Vec<SharedFlight<K, V, E>>;
}

impl<K, V, E> Loads<K, V, E> for Owner<K, V, E>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    fn load(&self, keys: Vec<K>, reason: Reason) -> Vec<SharedFlight<K, V, E>> {
        self.0.load(keys, reason)
    }
}

/// A cache that loads its own values. The [crate's page](crate) shows how it behaves.
///
/// Cloning is cheap, and clones share one cache. Dropping the last clone cancels the loads that are
/// under way. A loader that owns a clone keeps the cache alive for ever, so give it a
/// [`Weak`](std::sync::Weak) to one instead.
pub struct LoadingCache<K, V, E> {
    cache: Cache<K, V>,
    owner: Arc<dyn Loads<K, V, E>>,
}

impl<K, V, E> LoadingCache<K, V, E>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    /// Starts to configure a cache. `cache` sets its capacity, expiry, refresh age, listener, clock
    /// and so on. Only its [`refresh_in_background`](CacheBuilder::refresh_in_background) is replaced,
    /// since the loader does the refreshes.
    pub fn builder(cache: CacheBuilder<K, V>) -> LoadingCacheBuilder<K, V, E> {
        LoadingCacheBuilder::new(cache)
    }

    pub(crate) fn new(engine: Arc<Engine<K, V, E>>) -> Self {
        Self {
            cache: engine.cache.clone(),
            owner: Arc::new(Owner(engine)),
        }
    }

    /// Returns the key's value, and waits for its load if there is none. A value that is due for a
    /// refresh is returned at once, and refreshed in the background.
    ///
    /// Dropping this future at any point is safe, and does not stop the load.
    ///
    /// # Errors
    /// Why the key's load gave no value, or the failure that
    /// [`retry_after`](LoadingCacheBuilder::retry_after) remembers.
    ///
    /// # Panics
    /// If the key must be loaded, and the cache has been neither built nor used in a tokio runtime.
    /// Also if a loader asks for a key that it is loading itself, which would wait for ever.
    #[inline]
    pub async fn get<Q>(&self, key: &Q) -> Result<V, LoadError<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        if let Some(value) = self.cache.get_and_refresh(key) {
            return Ok(value);
        }
        // The box keeps the future of a hit small.
        Box::pin(self.load(key.to_owned())).await
    }

    async fn load(&self, key: K) -> Result<V, LoadError<E>> {
        let flights = self.owner.load(vec![key], Reason::Miss);
        outcome_of(&flights[0]).await
    }

    /// Does what [`get`](Self::get) does for each distinct key, with all loads under way at once. A
    /// key that a batch leaves out is left out of the result.
    ///
    /// # Errors
    /// The error of the first key, in the order given, whose load has failed. The other loads go on,
    /// and their values are cached.
    ///
    /// # Panics
    /// As for [`get`](Self::get).
    pub async fn get_all(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<HashMap<K, V>, LoadError<E>> {
        let (mut values, missing) = self.look_up(keys);
        if missing.is_empty() {
            return Ok(values);
        }
        for flight in self.owner.load(missing, Reason::Miss) {
            match outcome_of(&flight).await {
                Ok(value) => drop(values.insert(flight.key.clone(), value)),
                Err(LoadError::Missing) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(values)
    }

    /// The values that are there, and the keys that have none.
    fn look_up(&self, keys: impl IntoIterator<Item = K>) -> (HashMap<K, V>, Vec<K>) {
        let (mut values, mut missing, mut seen) = (HashMap::new(), Vec::new(), HashSet::new());
        for key in keys {
            if values.contains_key(&key) || seen.contains(&key) {
                continue;
            }
            match self.cache.get_and_refresh(&key) {
                Some(value) => drop(values.insert(key, value)),
                None => {
                    seen.insert(key.clone());
                    missing.push(key);
                }
            }
        }
        (values, missing)
    }

    /// Starts to load the key in the background, unless that is under way already. Its age and any
    /// remembered failure do not matter. Callers get the old value, if any, until the new one is in.
    /// The new value's lifetime is as for [`Entry::start_load`](larder::Entry::start_load).
    ///
    /// A failure goes to [`on_refresh_error`](LoadingCacheBuilder::on_refresh_error).
    ///
    /// # Panics
    /// If the cache has been neither built nor used in a tokio runtime.
    pub fn refresh<Q>(&self, key: &Q)
    where
        Q: ToOwned<Owned = K> + ?Sized,
    {
        self.owner.load(vec![key.to_owned()], Reason::Request);
    }
}

async fn outcome_of<K, V: Clone, E>(flight: &Flight<K, V, E>) -> Result<V, LoadError<E>> {
    let is_own = |task: &tokio::task::Id| tokio::task::try_id() == Some(*task);
    assert!(
        flight.outcome.initialized() || !flight.task.get().is_some_and(is_own),
        "a loader asked its cache for a key that it is loading, which would wait for ever"
    );
    flight.outcome.wait().await.clone()
}

impl<K, V, E> LoadingCache<K, V, E> {
    /// The cache underneath, to write, invalidate, read without loading, or take statistics.
    ///
    /// A write to a key or an invalidation of it wins over its load, and clears its remembered
    /// failure. The statistics count one lookup for each `get`, and one load for each key that is
    /// loaded, also in a batch.
    pub fn cache(&self) -> &Cache<K, V> {
        &self.cache
    }
}

impl<K, V, E> Clone for LoadingCache<K, V, E> {
    fn clone(&self) -> Self {
        Self {
            cache: self.cache.clone(),
            owner: Arc::clone(&self.owner),
        }
    }
}

impl<K, V, E> fmt::Debug for LoadingCache<K, V, E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut tuple = formatter.debug_tuple("LoadingCache");
        tuple.field(&self.cache).finish()
    }
}

// A panic in users' code leaves the cache consistent.
impl<K: RefUnwindSafe, V: RefUnwindSafe, E: RefUnwindSafe> UnwindSafe for LoadingCache<K, V, E> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, E: RefUnwindSafe> RefUnwindSafe for LoadingCache<K, V, E> {}
