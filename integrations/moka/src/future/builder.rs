//! Configuring a cache for tasks.

use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;

use super::cache::Cache;
use super::notifier::Notifier;
use crate::common::builder_methods;
use crate::config::Config;
use crate::listener::Listener;
use crate::notification::{ListenerFuture, RemovalCause};
use crate::shared::Shared;

/// Configures a `C`, which is a [`Cache`].
#[must_use]
pub struct CacheBuilder<K, V, C> {
    config: Config<K, V>,
    /// Takes the place of the listener in `config`.
    async_listener: Option<Listener<K, V, ListenerFuture>>,
    cache: PhantomData<C>,
}

builder_methods!();

impl<K, V> Default for CacheBuilder<K, V, Cache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self {
            config: Config::default(),
            async_listener: None,
            cache: PhantomData,
        }
    }
}

impl<K, V, C> CacheBuilder<K, V, C> {
    /// Calls `listener` for every entry that leaves the cache: for one key in order, and never twice
    /// at once. After a panic it is not called again. A cache has one listener, the last one given.
    pub fn eviction_listener<F>(mut self, listener: F) -> Self
    where
        F: Fn(Arc<K>, V, RemovalCause) + Send + Sync + 'static,
    {
        self.config.listener = Some(Box::new(listener));
        self.async_listener = None;
        self
    }

    /// Like [`eviction_listener`](Self::eviction_listener), with a future that the cache's async
    /// methods await. If one of them is cancelled meanwhile, a later one resumes the future.
    /// While 64 calls are left over, each write of a value first finishes one of them.
    ///
    /// ```
    /// use larder_moka::future::{Cache, FutureExt};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let (sender, mut removed) = tokio::sync::mpsc::channel(16);
    /// let cache = Cache::builder()
    ///     .async_eviction_listener(move |_key, value, _cause| {
    ///         let sender = sender.clone();
    ///         async move { sender.send(value).await.unwrap() }.boxed()
    ///     })
    ///     .build();
    /// cache.insert(1, "one").await;
    /// cache.invalidate(&1).await;
    /// assert_eq!(removed.try_recv(), Ok("one"));
    /// # }
    /// ```
    pub fn async_eviction_listener<F>(mut self, listener: F) -> Self
    where
        F: Fn(Arc<K>, V, RemovalCause) -> ListenerFuture + Send + Sync + 'static,
    {
        self.async_listener = Some(Box::new(listener));
        self
    }
}

impl<K, V> CacheBuilder<K, V, Cache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Like [`build`](Self::build), with the given hasher.
    pub fn build_with_hasher<S>(mut self, hasher: S) -> Cache<K, V, S>
    where
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        let notifier = self.async_listener.map(|listener| {
            let (notifier, enqueue) = Notifier::new(listener, self.config.name.clone());
            self.config.listener = Some(enqueue);
            notifier
        });
        Cache::of(Shared::for_tasks(self.config, hasher), notifier)
    }
}
