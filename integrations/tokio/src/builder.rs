//! Configuring a loading cache.

use std::collections::HashMap;
use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, Weak};
use std::time::Duration;

use larder::{CacheBuilder, Entry};

use crate::batch::Batcher;
use crate::cache::LoadingCache;
use crate::engine::Engine;
use crate::error::LoadError;
use crate::loader::Loader;

type Observer<K, E> = Box<dyn Fn(&K, &LoadError<E>) + Send + Sync>;

pub(crate) struct Settings<K, E> {
    pub(crate) timeout: Option<Duration>,
    pub(crate) retry_after: Duration,
    pub(crate) on_refresh_error: Option<Observer<K, E>>,
}

/// Configures a [`LoadingCache`]. Made by [`LoadingCache::builder`].
///
/// The times that are set here follow tokio's clock, and need a runtime with its timers enabled.
#[must_use]
pub struct LoadingCacheBuilder<K, V, E> {
    cache: CacheBuilder<K, V>,
    settings: Settings<K, E>,
}

impl<K, V, E> LoadingCacheBuilder<K, V, E>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    pub(crate) fn new(cache: CacheBuilder<K, V>) -> Self {
        let settings = Settings {
            timeout: None,
            retry_after: Duration::ZERO,
            on_refresh_error: None,
        };
        Self { cache, settings }
    }

    /// Cancels a call of the loader that takes longer than this, by dropping its future. Its callers
    /// get [`LoadError::TimedOut`]. Without this, a load may take for ever.
    ///
    /// The time that a batch takes to gather does not count. If somebody holds the key through
    /// [`cache`](LoadingCache::cache), the load first waits for them, for at most this long too.
    pub fn timeout(mut self, duration: Duration) -> Self {
        self.settings.timeout = Some(duration);
        self
    }

    /// Remembers a key's failure for this long. Meanwhile its callers get that error with no new
    /// load, or the old value if there is one, and that value is not refreshed.
    ///
    /// - Every [`LoadError`] is remembered, except `Cancelled`.
    /// - A write to the key, an invalidation of it, or [`refresh`](LoadingCache::refresh) clears it.
    /// - Failures take none of the cache's capacity. As many are kept as that capacity, but at least
    ///   1,000 and at most 10,000. Beyond that the oldest is forgotten early.
    pub fn retry_after(mut self, duration: Duration) -> Self {
        self.settings.retry_after = duration;
        self
    }

    /// Calls `observer` for each key whose refresh has failed, since no caller sees that error.
    ///
    /// It runs in the load's task and may use the cache. A panic in it goes to the panic hook and no
    /// further.
    pub fn on_refresh_error(
        mut self,
        observer: impl Fn(&K, &LoadError<E>) + Send + Sync + 'static,
    ) -> Self {
        self.settings.on_refresh_error = Some(Box::new(observer));
        self
    }

    /// Makes a cache that calls `load` for one key at a time, each in a task of its own.
    ///
    /// # Panics
    /// As for [`CacheBuilder::build`].
    #[track_caller]
    pub fn build<F>(self, load: impl Fn(K) -> F + Send + Sync + 'static) -> LoadingCache<K, V, E>
    where
        F: Future<Output = Result<V, E>> + Send + 'static,
    {
        self.build_with(Loader::Single(Arc::new(move |key: K| Box::pin(load(key)))))
    }

    /// Makes a cache that gathers the misses and refreshes of all its callers into batches, and calls
    /// `load` once for each. A batch leaves when it has `most_keys`, or `longest_wait` after its first
    /// key. Batches do not wait for each other.
    ///
    /// - An error, a timeout or a panic fails every key of the batch.
    /// - A key that `load` leaves out is [`LoadError::Missing`], and any old value of it is removed. A
    ///   pair that it was not asked for is ignored.
    /// - A key is in one batch at a time. If it is invalidated or expires during a batch and is asked
    ///   for again, it waits for that batch to end. Only after half a second does it go ahead anyway,
    ///   so that a batch which hangs cannot block it.
    ///
    /// # Panics
    /// If `most_keys` is 0, and as for [`CacheBuilder::build`].
    #[track_caller]
    pub fn build_batched<F>(
        self,
        most_keys: usize,
        longest_wait: Duration,
        load: impl Fn(Vec<K>) -> F + Send + Sync + 'static,
    ) -> LoadingCache<K, V, E>
    where
        F: Future<Output = Result<HashMap<K, V>, E>> + Send + 'static,
    {
        assert!(most_keys > 0, "build_batched needs most_keys of at least 1");
        self.build_with(Loader::Batched(
            Arc::new(move |keys: Vec<K>| Box::pin(load(keys))),
            Batcher::new(most_keys, longest_wait),
        ))
    }

    #[track_caller]
    fn build_with(self, loader: Loader<K, V, E>) -> LoadingCache<K, V, E> {
        LoadingCache::new(Arc::new_cyclic(|engine: &Weak<Engine<K, V, E>>| {
            let engine = Weak::clone(engine);
            let refresh = move |entry: Entry<K, V>| {
                if let Some(engine) = engine.upgrade() {
                    engine.refresh(entry);
                }
            };
            let cache = self.cache.refresh_in_background(refresh).build();
            Engine::new(cache, self.settings, loader)
        }))
    }
}

impl<K, V, E> fmt::Debug for LoadingCacheBuilder<K, V, E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("LoadingCacheBuilder")
            .field("cache", &self.cache)
            .field("timeout", &self.settings.timeout)
            .field("retry_after", &self.settings.retry_after)
            .finish_non_exhaustive()
    }
}
