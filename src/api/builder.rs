//! Configuring a cache.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ahash::RandomState;

use super::background::Scheduled;
use super::entry::Entry;
use super::footprint::with_overhead;
use super::handle::Cache;
use super::shared::{Refresher, Shared};
use crate::cause::RemovalCause;
use crate::curve::{Curve, Likeness};
use crate::expiry::{Clock, ManualClock, Timing, nanoseconds};
use crate::policy::Policy;
use crate::store::{Hooks, Settings, Store};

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

/// A cache without a bound or expiry.
impl<K, V> Default for Cache<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn default() -> Self {
        Self::builder().build()
    }
}

/// The most entries that `initial_capacity` reserves room for: 256 MiB of table.
const MOST_RESERVED: usize = 1 << 24;

/// Configures a [`Cache`]. Made by [`Cache::builder`].
///
/// ```
/// use larder::Cache;
/// use std::{sync::Arc, time::Duration};
///
/// let pages = Cache::<String, Arc<[u8]>>::builder()
///     .max_bytes(512 << 20, |path, body| (path.len() + body.len()) as u64)
///     .time_to_live(Duration::from_secs(300))
///     .build();
/// ```
#[must_use]
pub struct CacheBuilder<K, V> {
    settings: Settings,
    hooks: Hooks<K, V>,
    refresher: Option<Refresher<K, V>>,
    background_interval: Option<Duration>,
    name: Option<String>,
    /// Whether the weigher gives only the heap bytes, to which the cache adds its own.
    adds_overhead: bool,
    records_curve: bool,
}

impl<K, V> Default for CacheBuilder<K, V> {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            hooks: Hooks::default(),
            refresher: None,
            background_interval: None,
            name: None,
            adds_overhead: false,
            records_curve: false,
        }
    }
}

impl<K, V> CacheBuilder<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Names the cache, for its `Debug` output and its metrics.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Bounds the number of entries, or their total weight if there is a
    /// [`weigher`](Self::weigher). Without this the cache is unbounded.
    pub fn max_capacity(mut self, max_capacity: u64) -> Self {
        self.settings.capacity = Some(max_capacity);
        self
    }

    /// Bounds the cache's memory. `heap_bytes` gives the bytes that a key and its value own on the
    /// heap, such as the capacity of a `String`. The cache adds their inline size, its own share of
    /// bookkeeping and an allowance for the allocator, so even a `None` has a weight.
    ///
    /// This sets both the [`max_capacity`](Self::max_capacity) and the [`weigher`](Self::weigher),
    /// and all weights and capacities are then in bytes. The allowance is for one allocation in the
    /// key and one in the value, so add about 16 bytes for each further one.
    ///
    /// ```
    /// let users = larder::Cache::<u64, Option<String>>::builder()
    ///     .max_bytes(64 << 20, |_, name| name.as_ref().map_or(0, String::capacity) as u64)
    ///     .build();
    /// users.insert(7, None);
    /// assert!(users.weighted_size() > 32);
    /// ```
    pub fn max_bytes(
        self,
        bytes: u64,
        heap_bytes: impl Fn(&K, &V) -> u64 + Send + Sync + 'static,
    ) -> Self {
        Self {
            adds_overhead: true,
            ..self.max_capacity(bytes).weigher(heap_bytes)
        }
    }

    /// Sizes the table for this many entries from the start, and keeps it at least that large.
    /// It is a hint, limited to 2²⁴ and to what the capacity can hold.
    pub fn initial_capacity(mut self, entries: usize) -> Self {
        self.settings.initial_entries = entries.min(MOST_RESERVED);
        self
    }

    /// Gives each entry a weight in the place of 1. The cache adds nothing for its own memory, so to
    /// bound that, use [`max_bytes`](Self::max_bytes).
    ///
    /// It is asked once per write, so a value that grows in place keeps its weight until it is
    /// inserted again. An entry of weight 0 is never evicted for size.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.hooks.weigher = Some(Box::new(weigher));
        self.adds_overhead = false;
        self
    }

    /// Says what a miss of each entry would cost, in any unit, such as microseconds or cents. A full
    /// cache then keeps the entries that save the most cost for the room that they take.
    ///
    /// It is asked once per write. Any `u64` is a cost, and costs within about a fifth of each other
    /// count as equal. It needs the default policy. To have the cache time its loads instead, use
    /// [`Policy::load_time`].
    ///
    /// ```
    /// let answers = larder::Cache::<String, String>::builder()
    ///     .max_capacity(10_000)
    ///     .miss_cost(|query, _| if query.starts_with("report/") { 100 } else { 1 })
    ///     .build();
    /// ```
    pub fn miss_cost(mut self, cost: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.hooks.miss_cost = Some(Box::new(cost));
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
        self.hooks.rules.time_to_live = nanoseconds(duration);
        self
    }

    /// Expires an entry this long after it was last read or written. [`Cache::peek`],
    /// [`Cache::contains_key`] and [`Cache::iter`] do not count as reads.
    ///
    /// So that most reads write nothing, an entry may expire early by 1/1024 of this time and a
    /// tick of the system's timer. Under a [`ManualClock`] it is exact.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.hooks.rules.time_to_idle = nanoseconds(duration);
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
        self.hooks.rules.expire_after = Some(Box::new(rule));
        self
    }

    /// Shortens each time to live at random, by up to this share of it, so that entries which were
    /// written together do not all expire together. That includes those from
    /// [`expire_after`](Self::expire_after) and those given to single calls. It shortens the age
    /// at which an entry is [refreshed](Self::refresh_after) in the same way.
    ///
    /// # Panics
    /// Unless `share` is from 0 to 1.
    #[track_caller]
    pub fn ttl_jitter(mut self, share: f64) -> Self {
        assert!(
            (0.0..=1.0).contains(&share),
            "ttl_jitter takes a share from 0 to 1, not {share}"
        );
        self.hooks.rules.jitter = Some((share, RandomState::new()));
        self
    }

    /// Reloads an entry once it is this old. The first [`get_with`](Cache::get_with), or other
    /// loading call, to find it so runs its loader, while all other callers get the old value. A
    /// plain [`get`](Cache::get) reloads nothing.
    ///
    /// - If the loader fails, the old value stays and is returned in the place of the error. The
    ///   next try comes after a sixteenth of `age` or a second, whichever is less, and each further
    ///   one after twice as long, up to `age`. A longer [`time_to_live`](Self::time_to_live) limits
    ///   how old a value can get.
    /// - If the loader finds nothing, the old value is removed.
    /// - A write to the key during the refresh wins. Expiry or eviction of the old value does not.
    /// - The new value's lifetime comes from the cache's settings. If they set none, it gets the one
    ///   that [`insert_with_ttl`](Cache::insert_with_ttl) or the like gave the old value.
    /// - An entry that expires before `age` is never refreshed, so keep `age` below the time to live.
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.hooks.rules.refresh_after = nanoseconds(age);
        self
    }

    /// Asks `rule` on each write at what age the entry is [refreshed](Self::refresh_after), where
    /// `None` sets no age. If `refresh_after` is set too, the earlier of the two counts.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// // Renew each token when four fifths of its validity have passed.
    /// let tokens = larder::Cache::<String, (String, Duration)>::builder()
    ///     .expire_after(|_, (_, validity)| Some(*validity))
    ///     .refresh_when(|_, (_, validity)| Some(validity.mul_f64(0.8)))
    ///     .build();
    /// ```
    pub fn refresh_when(
        mut self,
        rule: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.rules.refresh_when = Some(Box::new(rule));
        self
    }

    /// Keeps callers from waiting for a [refresh](Self::refresh_after). A loading call that finds an
    /// old value returns it at once, and hands `start` the key's [`Entry`] instead of running its
    /// own loader. A key has one such `Entry` at a time.
    ///
    /// `start` runs inside that call, so it should only spawn the work. Dropping the `Entry`, or a
    /// panic in `start`, counts as a failed refresh. If the old value is gone before the refresh ends,
    /// the next caller does not wait for it, but loads the key itself.
    ///
    /// This does nothing without [`refresh_after`](Self::refresh_after) or
    /// [`refresh_when`](Self::refresh_when), or if entries expire before they reach that age.
    ///
    /// ```
    /// use larder::{Cache, Entry};
    /// use std::time::Duration;
    ///
    /// # async fn fetch_rate(currency: &str) -> Result<u32, ()> { Ok(108) }
    /// let rates = Cache::builder()
    ///     .refresh_after(Duration::from_secs(60))
    ///     .refresh_in_background(|entry: Entry<String, u32>| {
    ///         tokio::spawn(async move {
    ///             if let Ok(rate) = fetch_rate(entry.key()).await {
    ///                 entry.insert(rate);
    ///             }
    ///         });
    ///     })
    ///     .build();
    /// ```
    pub fn refresh_in_background(
        mut self,
        start: impl Fn(Entry<K, V>) + Send + Sync + 'static,
    ) -> Self {
        self.refresher = Some(Box::new(start));
        self
    }

    /// Takes the time from `clock` instead of the system's monotonic clock.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.settings.clock = Clock::manual(clock);
        self
    }

    /// Takes the time from `now` instead of the system's monotonic clock, for example so that
    /// `tokio::time::pause` stops the cache too. This replaces any [`clock`](Self::clock).
    ///
    /// The cache calls `now` in the middle of its own steps, on any thread that uses it. So it must
    /// be quick, and must not use the cache. If it panics, the system's time stands in.
    ///
    /// ```
    /// let sessions = larder::Cache::<u64, String>::builder()
    ///     .time_to_live(std::time::Duration::from_secs(60))
    ///     .time_source(|| tokio::time::Instant::now().into_std())
    ///     .build();
    /// ```
    pub fn time_source(mut self, now: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        self.settings.clock = Clock::from_fn(now);
        self
    }

    /// Calls `listener` once for every entry that leaves the cache.
    ///
    /// - It runs outside every lock, on any thread that writes or runs maintenance. Calls for
    ///   different keys may overlap. Those for one key never do, and come in the order of removal.
    /// - A key's loader starts only after the listener has returned for the key's earlier values,
    ///   unless a listener or a destructor is the one who loads. Those wait for nobody in their own
    ///   cache: if the key has a load or an [`Entry`] under way, they take its place as a write would.
    /// - A listener that loads from another cache, whose loader in turn loads from this one, can wait
    ///   for ever: each may be what the other waits for.
    /// - It may use the cache, and is never re-entered by doing so. If it owns a clone of the
    ///   cache, that is never dropped; the [guide](crate#the-listener) shows a weak handle.
    /// - A panic in it goes to the panic hook and no further.
    /// - It does not hear of the entries that the cache holds when it is dropped, nor of a loaded
    ///   value that a write kept from entering.
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.hooks.listener = Some(Box::new(listener));
        self
    }

    /// Keeps the figures that [`Cache::stats`] returns, in counters that threads do not share.
    pub fn record_stats(mut self) -> Self {
        self.settings.records_stats = true;
        self
    }

    /// Keeps track of what the hit ratio would be at other capacities, for [`Cache::hit_ratio_at`]
    /// and for a [`Budget`](crate::Budget).
    ///
    /// The cache runs its policy in miniature on a sample of a few hundred of its entries, which
    /// takes up to 1 MiB beside the capacity. Reads stay wait-free, and a write replays at most 256
    /// sampled requests. The smaller the cache, the more of its requests are in the sample, so one of
    /// only a few thousand entries becomes several times slower.
    pub fn record_hit_curve(mut self) -> Self {
        self.records_curve = true;
        self
    }

    /// Lets reads run [maintenance](crate#maintenance) that is overdue, so that a cache which is
    /// only read still frees expired entries and tells the listener. Up to four times a second a
    /// read then takes as long as that does, so reads are no longer wait-free.
    pub fn maintain_on_reads(mut self) -> Self {
        self.settings.maintains_on_reads = true;
        self
    }

    /// Has a thread call [`Cache::run_pending_tasks`] at this interval, of at least a millisecond,
    /// so that an idle cache still frees expired entries and tells the listener.
    ///
    /// All caches share that thread, and another stands in once it has spent 50 ms in one cache's
    /// listener or destructors. It ends with the last of them. Dropping a cache waits up to 0.1
    /// seconds for such a call, and after that leaves the thread to drop the cache.
    pub fn background_maintenance(mut self, interval: Duration) -> Self {
        self.background_interval = Some(interval);
        self
    }

    /// Makes the cache, with a randomly seeded [aHash](ahash).
    ///
    /// # Panics
    /// If the thread for background maintenance cannot be started, or if the settings
    /// need the time on a platform without a clock, or if there is a [`miss_cost`](Self::miss_cost)
    /// that the policy cannot use.
    #[track_caller]
    pub fn build(self) -> Cache<K, V> {
        self.build_with_hasher(RandomState::new())
    }

    /// Makes the cache, with the given hasher.
    ///
    /// # Panics
    /// As for [`build`](Self::build).
    #[track_caller]
    pub fn build_with_hasher<S>(mut self, hasher: S) -> Cache<K, V, S>
    where
        S: BuildHasher + Send + Sync + 'static,
    {
        let refusal = self.settings.policy.refusal_of_costs();
        if let Some(reason) = refusal.filter(|_| self.hooks.miss_cost.is_some()) {
            panic!("miss_cost needs the default policy, since {reason}");
        }
        if let Some(capacity) = self
            .settings
            .capacity
            .and_then(|capacity| usize::try_from(capacity).ok())
        {
            self.settings.initial_entries = self.settings.initial_entries.min(capacity);
        }
        if self.adds_overhead {
            let node_bytes = Store::node_bytes(&self.settings, &self.hooks);
            if let Some(heap_bytes) = self.hooks.weigher.take() {
                self.hooks.weigher = Some(Box::new(with_overhead(node_bytes, heap_bytes)));
            }
        }
        if self.records_curve {
            let likeness = Likeness {
                policy: self.settings.policy,
                has_costs: self.hooks.miss_cost.is_some(),
                time_to_idle: self.hooks.rules.time_to_idle,
            };
            let capacity = self.settings.capacity.unwrap_or(u64::MAX);
            self.settings.curve = Some(Box::new(Curve::new(likeness, capacity)));
        }
        let refreshes = self.hooks.rules.timing() == Timing::Refresh;
        let store = Store::new(self.settings, self.hooks);
        let shared = Shared::new(store, hasher, self.name, self.refresher);
        let scheduled = self.background_interval.map(|interval| {
            let cache = Arc::downgrade(&shared);
            let maintain = move |between: &mut dyn FnMut(bool) -> ControlFlow<()>| {
                if let Some(cache) = cache.upgrade() {
                    cache.store().run_pending_tasks_with(between);
                }
            };
            Scheduled::new(interval, Arc::new(maintain))
        });
        Cache::from_parts(shared, scheduled, refreshes)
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
