//! Configuring a cache.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use ahash::RandomState;

use super::background::Worker;
use super::{Cache, Shared};
use crate::clock::nanoseconds;
use crate::maintenance::Settings;
use crate::store::{Rules, Store, TypedListener};
use crate::{ManualClock, Policy, RemovalCause};

/// The most entries that `initial_capacity` reserves room for: 256 MiB of table.
const MOST_RESERVED: usize = 1 << 24;

/// Configures a [`Cache`]. Made by [`Cache::builder`].
///
/// ```
/// use larder::Cache;
/// use std::{sync::Arc, time::Duration};
///
/// let pages = Cache::<String, Arc<[u8]>>::builder()
///     .max_capacity(512 << 20)
///     .weigher(|path, body| (path.len() + body.len()) as u64)
///     .time_to_live(Duration::from_secs(300))
///     .build();
/// ```
#[must_use]
pub struct CacheBuilder<K, V> {
    settings: Settings,
    rules: Rules<K, V>,
    listener: Option<TypedListener<K, V>>,
    background_interval: Option<Duration>,
}

impl<K, V> Default for CacheBuilder<K, V> {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            rules: Rules::default(),
            listener: None,
            background_interval: None,
        }
    }
}

impl<K, V> CacheBuilder<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Bounds the number of entries, or their total weight if there is a
    /// [`weigher`](Self::weigher). Without this the cache is unbounded.
    pub fn max_capacity(mut self, max_capacity: u64) -> Self {
        self.settings.capacity = Some(max_capacity);
        self
    }

    /// Sizes the table for this many entries from the start, and keeps it at least that large.
    /// It is a hint, limited to 2²⁴ and to what the capacity can hold.
    pub fn initial_capacity(mut self, entries: usize) -> Self {
        self.settings.initial_entries = entries.min(MOST_RESERVED);
        self
    }

    /// Gives each entry a weight, such as its size in bytes, in the place of 1.
    ///
    /// It is asked once per write, so a value that grows in place keeps its weight until it is
    /// inserted again. An entry of weight 0 is never evicted for size.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.rules.weigher = Some(Box::new(weigher));
        self
    }

    /// Chooses what to keep when the cache is full. The default is [`Policy::hit_ratio`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = policy;
        self
    }

    /// Expires an entry this long after it was inserted, replaced or loaded.
    /// [`Cache::insert_with_ttl`] overrides this for one value.
    pub fn time_to_live(mut self, duration: Duration) -> Self {
        self.rules.time_to_live = nanoseconds(duration);
        self
    }

    /// Expires an entry this long after it was last read or written. [`Cache::peek`],
    /// [`Cache::contains_key`] and [`Cache::iter`] do not count as reads.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.rules.time_to_idle = nanoseconds(duration);
        self
    }

    /// Asks `rule` on each write how long the entry may live, where `None` sets no limit. Of this,
    /// the time to live and the time to idle, the first to run out ends the entry.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// // Remember that a user does not exist, but not for long.
    /// let users = larder::Cache::<u64, Option<String>>::builder()
    ///     .expire_after(|_, user| user.is_none().then_some(Duration::from_secs(5)))
    ///     .build();
    /// ```
    pub fn expire_after(
        mut self,
        rule: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.rules.expire_after = Some(Box::new(rule));
        self
    }

    /// Reloads an entry once it is this old. The first [`get_with`](Cache::get_with), or other
    /// loading call, to find it so runs its loader, while all other callers get the old value.
    /// Nothing reloads in the background, or on a plain [`get`](Cache::get).
    ///
    /// If the loader fails, the old value stays and is returned in the place of the error, and the
    /// next call tries again. Set a longer [`time_to_live`](Self::time_to_live) to limit that.
    ///
    /// If the old value leaves the cache during the refresh, the caller gets the loader's value or
    /// error, and the cache keeps neither.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.rules.refresh_after = nanoseconds(age);
        self
    }

    /// Takes the time from `clock` instead of the system's monotonic clock.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.settings.clock = Some(clock);
        self
    }

    /// Calls `listener` once for every entry that leaves the cache.
    ///
    /// - It runs outside every lock, on any thread that writes or runs maintenance. Calls may
    ///   overlap, and come in no promised order.
    /// - It may use the cache, and is never re-entered by doing so. If it owns a clone of the
    ///   cache, that is never dropped; the [guide](crate#the-listener) shows a weak handle.
    /// - A panic in it goes to the panic hook and no further.
    /// - It does not hear of the entries that the cache holds when it is dropped, nor of a loaded
    ///   value that a write kept from entering.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.listener = Some(Box::new(listener));
        self
    }

    /// Keeps the figures that [`Cache::stats`] returns, in counters that threads do not share.
    pub fn record_stats(mut self) -> Self {
        self.settings.counts = true;
        self
    }

    /// Starts a thread that calls [`Cache::run_pending_tasks`] at this interval, of at least a
    /// millisecond, so that an idle cache still frees expired entries and tells the listener.
    /// Dropping the last handle stops the thread and waits for it.
    pub fn background_maintenance(mut self, interval: Duration) -> Self {
        self.background_interval = Some(interval);
        self
    }

    /// Makes the cache, with a randomly seeded [aHash](ahash).
    ///
    /// # Panics
    /// If the thread for background maintenance cannot be started.
    pub fn build(self) -> Cache<K, V> {
        self.build_with_hasher(RandomState::new())
    }

    /// Makes the cache, with the given hasher.
    ///
    /// # Panics
    /// If the thread for background maintenance cannot be started.
    pub fn build_with_hasher<S>(mut self, hasher: S) -> Cache<K, V, S>
    where
        S: BuildHasher + Send + Sync + 'static,
    {
        if let Some(capacity) = self
            .settings
            .capacity
            .and_then(|capacity| usize::try_from(capacity).ok())
        {
            self.settings.initial_entries = self.settings.initial_entries.min(capacity);
        }
        let store = Store::new(self.settings, self.rules, self.listener);
        let shared = Arc::new(Shared { store, hasher });
        let worker = self.background_interval.map(|interval| {
            let shared = Arc::clone(&shared);
            let maintain = move || shared.store.engine.run_pending_tasks();
            Arc::new(Worker::start(interval, Box::new(maintain)))
        });
        Cache { worker, shared }
    }
}

impl<K, V> fmt::Debug for CacheBuilder<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("CacheBuilder")
            .field("max_capacity", &self.settings.capacity)
            .field("policy", &self.settings.policy)
            .finish_non_exhaustive()
    }
}
