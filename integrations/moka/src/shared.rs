//! What the clones of a cache share, with every step that waits for no other caller. The two halves
//! add the waiting.

use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use larder::{Equivalent, Stats};

use crate::config::Config;
use crate::entries::{Entries, Write};
use crate::entry::Entry;
use crate::error::PredicateError;
use crate::flights::Flights;
use crate::key::GivenKey;
use crate::lifetime::{Lifetime, Lifetimes, Stored};
use crate::lull::Lull;
use crate::ops::compute::{CompResult, Op};
use crate::policy::Policy;
use crate::stats::{Counters, Stopwatch};
use crate::stored_key::StoredKey;
use crate::sweep::Sweeper;

pub(crate) struct Shared<K, V, S> {
    sweeper: Sweeper,
    entries: Entries<K, V, S>,
    lifetimes: Option<Lifetimes<K, V>>,
    policy: Policy,
    /// Present if the cache has a capacity.
    lull: Option<Lull>,
    /// Present if the cache is for threads and has a listener.
    flights: Option<Arc<Flights<K>>>,
    /// Present if the cache keeps statistics.
    counters: Option<Counters>,
    key_locks: OnceLock<larder::Cache<Arc<K>, ()>>,
    reloads: OnceLock<larder::Cache<StoredKey<K>, ()>>,
}

impl<K, V, S> Shared<K, V, S> {
    pub(crate) fn entries(&self) -> &Entries<K, V, S> {
        &self.entries
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.policy
    }

    pub(crate) fn flights(&self) -> Option<&Flights<K>> {
        self.flights.as_deref()
    }

    pub(crate) fn stats(&self) -> Stats {
        let correct = |counters: &Counters| counters.correct(self.entries.larder().stats());
        self.counters.as_ref().map(correct).unwrap_or_default()
    }

    /// Begins a call of a loader.
    #[inline]
    pub(crate) fn stopwatch(&self) -> Stopwatch<'_> {
        Stopwatch::start(self.counters.as_ref())
    }
}

impl<K, V, S> Shared<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(crate) fn for_threads(config: Config<K, V>, hasher: S) -> Arc<Self> {
        let is_heard = config.listener.is_some() && config.max_capacity != Some(0);
        let flights = is_heard.then(|| Arc::new(Flights::new()));
        Self::new(config, hasher, flights)
    }

    pub(crate) fn for_tasks(config: Config<K, V>, hasher: S) -> Arc<Self> {
        Self::new(config, hasher, None)
    }

    fn new(mut config: Config<K, V>, hasher: S, flights: Option<Arc<Flights<K>>>) -> Arc<Self> {
        let (entries, policy) = (config.build(hasher, flights.clone()), config.policy());
        Arc::new(Self {
            sweeper: Sweeper::default(),
            entries,
            lifetimes: config.expiry.map(|expiry| Lifetimes::new(expiry, &policy)),
            policy,
            lull: config.max_capacity.map(|_| Lull::new()),
            flights,
            counters: config.records_stats.then(Counters::default),
            key_locks: OnceLock::new(),
            reloads: OnceLock::new(),
        })
    }

    /// A cache that never holds a value. A plain write would end a turn at a key of the real one,
    /// and let the next compute start. A turn at this one ends only when its owner ends it.
    pub(crate) fn key_locks(&self) -> &larder::Cache<Arc<K>, ()> {
        self.key_locks.get_or_init(larder::Cache::default)
    }

    /// A cache in which the callers that find a stale value share one load. As an error, its value
    /// reaches those who wait and is not kept there.
    pub(crate) fn reloads(&self) -> &larder::Cache<StoredKey<K>, ()> {
        self.reloads.get_or_init(larder::Cache::default)
    }

    #[inline]
    fn help_sweep(&self) {
        if self.entries.invalidations().needs_sweep() {
            self.sweeper.help(&self.entries);
        }
    }

    /// The maintenance that follows a read.
    #[inline]
    fn end_read(&self) {
        self.help_sweep();
        self.evict_unless(|| false);
    }

    /// Evicts what does not fit, if no entry has been added for a while, unless this call adds one.
    /// The call's lookup has just removed some expired entries if there are any, so a cache with
    /// many of them has room and is not cleaned all at once.
    #[inline]
    fn evict_unless(&self, adds_entry: impl FnOnce() -> bool) {
        let is_due = (self.lull.as_ref()).is_some_and(|lull: &Lull| lull.claim_unless(adds_entry));
        if is_due && self.entries.may_overflow() {
            self.entries.larder().run_pending_tasks();
        }
    }

    #[inline]
    pub(crate) fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        let weighs_hits = self.counters.is_some() && self.entries.weights().has_weigher();
        if self.lifetimes.is_some() || weighs_hits || self.entries.has_predicates() {
            return self.get_entry(key).map(Entry::into_value);
        }
        let stored = self.entries.larder().get(&self.entries.lookup(key));
        if let Some(counters) = &self.counters {
            counters.count_lookup(stored.as_ref().map(|_| 1));
        }
        self.end_read();
        Some(stored?.value)
    }

    pub(crate) fn get_entry<Q>(&self, key: &Q) -> Option<Entry<K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_entry_unless(key, |_: &V| false)?.ok()
    }

    /// Like [`read_unless`](Self::read_unless), and counts the lookup. A stale value is a miss.
    pub(crate) fn get_entry_unless<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        is_stale: impl FnOnce(&V) -> bool,
    ) -> Option<Result<Entry<K, V>, Arc<K>>> {
        let found = self.read_unless(key, is_stale);
        if let Some(counters) = &self.counters {
            let weigh = |hit: &Entry<K, V>| self.entries.weights().weigh(hit.key(), hit.value());
            counters.count_lookup(found.iter().flatten().next().map(weigh));
        }
        found
    }

    /// Reads a key for a call that is no lookup, or that has been counted already.
    pub(crate) fn read(&self, key: &K) -> Option<Entry<K, V>> {
        self.read_unless(key, |_: &V| false)?.ok()
    }

    /// Reads a key. If its value `is_stale`, the `Expiry` is not asked and the stored key is
    /// returned as the error.
    #[inline(never)]
    fn read_unless<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        is_stale: impl FnOnce(&V) -> bool,
    ) -> Option<Result<Entry<K, V>, Arc<K>>> {
        let found = self.entries.get(key);
        self.end_read();
        let (
            key,
            Stored {
                value, lifetime, ..
            },
        ) = found?;
        if is_stale(&value) {
            return Some(Err(key));
        }
        if let Some((lifetimes, lifetime)) = self.lifetimes.as_ref().zip(lifetime) {
            if lifetimes.on_read(&key, &value, &lifetime) {
                self.reschedule(&key, lifetime);
            }
        }
        Some(Ok(Entry::new(key, value, false)))
    }

    /// Tells larder of a deadline that a read has moved.
    fn reschedule(&self, key: &K, mut lifetime: Arc<Lifetime>) {
        loop {
            let left = lifetime.left(Instant::now(), self.policy.time_to_live());
            (self.entries.larder())
                .set_ttl(&self.entries.lookup(key), left.unwrap_or(Duration::MAX));
            // If a write came between, its value was given this deadline, and needs its own back.
            match self.lifetime_of(key) {
                Some(current) if !Arc::ptr_eq(&current, &lifetime) => lifetime = current,
                _ => return,
            }
        }
    }

    fn lifetime_of(&self, key: &K) -> Option<Arc<Lifetime>> {
        self.entries.peek(key)?.lifetime
    }

    /// Readies a value for a key that has none.
    #[inline]
    pub(crate) fn create(&self, key: &K, value: V) -> Stored<V> {
        self.evict_unless(|| true);
        self.stored(key, value, None)
    }

    /// Readies a value for a key that may have one.
    #[inline]
    pub(crate) fn update(&self, key: &K, value: V) -> Stored<V> {
        let old = self.lifetimes.as_ref().and_then(|_| self.lifetime_of(key));
        self.stored(key, value, old.as_deref())
    }

    #[inline]
    fn stored(&self, key: &K, value: V, old: Option<&Lifetime>) -> Stored<V> {
        let lifetime = (self.lifetimes.as_ref())
            .map(|lifetimes: &Lifetimes<K, V>| Arc::new(lifetimes.on_write(key, &value, old)));
        Stored {
            value,
            lifetime,
            epoch: 0,
        }
    }

    /// Precedes every write and removal but a load's. Its share of a sweep makes room for it.
    #[inline]
    fn prepare<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) {
        self.help_sweep();
        self.entries.purge(key);
        if let Some(flights) = &self.flights {
            flights.close(key);
        }
    }

    /// Has `store` put a value into larder.
    #[inline]
    fn write<R>(
        &self,
        key: Arc<K>,
        mut stored: Stored<V>,
        store: impl FnOnce(StoredKey<K>, Stored<V>) -> R,
    ) -> R {
        let generation = self.entries.invalidations().generation();
        let write = self.entries.begin_write(&key, generation);
        stored.epoch = write.epoch();
        let result = store(StoredKey::new(key, generation), stored);
        self.end_write(write);
        result
    }

    #[inline]
    pub(crate) fn end_write(&self, write: Write<'_, K, V, S>) {
        write.end();
        if let Some(lull) = &self.lull {
            lull.note_write();
        }
    }

    #[inline]
    pub(crate) fn insert(&self, key: Arc<K>, value: V) {
        self.prepare(&*key);
        self.evict_unless(|| !self.entries.contains(&*key));
        let stored = self.update(&key, value);
        self.write(key, stored, |key, stored| {
            self.entries.larder().insert(key, stored)
        });
    }

    /// Returns the key's entry, after inserting a value if it has none. It waits for no load.
    pub(crate) fn or_insert(&self, key: impl GivenKey<K>, make: impl FnOnce() -> V) -> Entry<K, V> {
        match self.get_entry(key.form()) {
            Some(entry) => entry,
            None => self.insert_if_absent(key.into_arc(), make()),
        }
    }

    pub(crate) fn insert_if_absent(&self, key: Arc<K>, value: V) -> Entry<K, V> {
        self.prepare(&*key);
        let (new, mut is_fresh) = (self.create(&key, value), true);
        let kept = self.write(Arc::clone(&key), new, |key, new| {
            let kept = self
                .entries
                .larder()
                .compute(key, |old: Option<&Stored<V>>| {
                    is_fresh = old.is_none();
                    old.map_or_else(|| larder::Op::Put(new.clone()), |_| larder::Op::Keep)
                });
            kept.unwrap_or(new)
        });
        Entry::new(key, kept.value, is_fresh)
    }

    pub(crate) fn invalidate<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) {
        self.prepare(key);
        self.entries.larder().invalidate(&self.entries.lookup(key));
    }

    pub(crate) fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.prepare(key);
        Some(
            self.entries
                .larder()
                .remove(&self.entries.lookup(key))?
                .value,
        )
    }

    /// Reads a key for a compute. Returns the entry for the closure, and the value for
    /// [`apply`](Self::apply).
    pub(crate) fn begin_compute(&self, key: &K) -> (Option<Entry<K, V>>, Option<V>) {
        let entry = self.read(key);
        let old = entry.as_ref().map(Entry::value).cloned();
        (entry, old)
    }

    /// Does what a compute that saw `old` has decided.
    pub(crate) fn apply(&self, key: Arc<K>, old: Option<V>, op: Op<V>) -> CompResult<K, V> {
        match op {
            Op::Nop => match old {
                Some(value) => CompResult::Unchanged(Entry::new(key, value, false)),
                None => CompResult::StillNone(key),
            },
            Op::Put(value) => {
                self.insert(Arc::clone(&key), value.clone());
                match old {
                    Some(_) => CompResult::ReplacedWith(Entry::replacement(key, value)),
                    None => CompResult::Inserted(Entry::new(key, value, true)),
                }
            }
            Op::Remove => match self.remove(&*key) {
                Some(value) => CompResult::Removed(Entry::new(key, value, false)),
                None => CompResult::StillNone(key),
            },
        }
    }

    /// Returns an id for the predicate.
    pub(crate) fn invalidate_if(
        &self,
        predicate: impl Fn(&K, &V) -> bool + Send + Sync + 'static,
    ) -> Result<String, PredicateError> {
        let id = self
            .entries
            .invalidations()
            .invalidate_if(Box::new(predicate))?;
        Ok(id.to_string())
    }

    /// The part of `run_pending_tasks` that follows a whole sweep of the caller's own.
    pub(crate) fn finish_pending_tasks(&self) {
        self.sweeper.abandon();
        self.entries.larder().run_pending_tasks();
        if let Some(key_locks) = self.key_locks.get() {
            key_locks.run_pending_tasks();
        }
        if let Some(reloads) = self.reloads.get() {
            reloads.run_pending_tasks();
        }
    }
}
