//! What the clones of a cache share, with every step that waits for no other caller. The two halves
//! add the waiting.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use larder::Equivalent;

use crate::config::{Config, Larder};
use crate::entry::Entry;
use crate::error::PredicateError;
use crate::key::{GivenKey, KeyFinder, Lookup};
use crate::lifetime::{Lifetime, Lifetimes, Stored};
use crate::ops::compute::{CompResult, Op};
use crate::policy::Policy;
use crate::stored_key::StoredKey;

pub(crate) struct Shared<K, V, S> {
    larder: Larder<K, V, S>,
    lifetimes: Option<Lifetimes<K, V>>,
    policy: Policy,
    /// How many predicates the cache has taken, if it takes any.
    predicates: Option<AtomicU64>,
    key_locks: OnceLock<larder::Cache<Arc<K>, ()>>,
}

impl<K, V, S> Shared<K, V, S> {
    pub(crate) fn larder(&self) -> &Larder<K, V, S> {
        &self.larder
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.policy
    }
}

impl<K, V, S> Shared<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(crate) fn new(mut config: Config<K, V>, hasher: S) -> Arc<Self> {
        let (larder, policy) = (config.build(hasher), config.policy());
        Arc::new(Self {
            larder,
            lifetimes: config.expiry.map(|expiry| Lifetimes::new(expiry, &policy)),
            policy,
            predicates: config.takes_predicates.then(AtomicU64::default),
            key_locks: OnceLock::new(),
        })
    }

    /// A cache that never holds a value. A plain write would end a turn at a key of the real one,
    /// and let the next compute start. A turn at this one ends only when its owner ends it.
    pub(crate) fn key_locks(&self) -> &larder::Cache<Arc<K>, ()> {
        self.key_locks.get_or_init(larder::Cache::default)
    }

    #[inline]
    pub(crate) fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        match self.lifetimes {
            None => Some(self.larder.get(&Lookup(key))?.value),
            Some(_) => self.get_entry(key).map(Entry::into_value),
        }
    }

    pub(crate) fn get_entry<Q>(&self, key: &Q) -> Option<Entry<K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_entry_unless(key, |_: &V| false)?.ok()
    }

    /// Reads a key. If its value `is_stale`, the `Expiry` is not asked and the stored key is
    /// returned as the error.
    #[inline(never)]
    pub(crate) fn get_entry_unless<Q: Hash + Equivalent<K> + ?Sized>(
        &self,
        key: &Q,
        is_stale: impl FnOnce(&V) -> bool,
    ) -> Option<Result<Entry<K, V>, Arc<K>>> {
        let finder = KeyFinder::new(key);
        let Stored { value, lifetime } = self.larder.get(&finder)?;
        let key = finder.into_found()?;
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
            self.larder
                .set_ttl(&Lookup(key), left.unwrap_or(Duration::MAX));
            // If a write came between, its value was given this deadline, and needs its own back.
            match self.lifetime_of(key) {
                Some(current) if !Arc::ptr_eq(&current, &lifetime) => lifetime = current,
                _ => return,
            }
        }
    }

    fn lifetime_of(&self, key: &K) -> Option<Arc<Lifetime>> {
        self.larder.peek(&Lookup(key))?.lifetime
    }

    /// Readies a value for a key that has none.
    #[inline]
    pub(crate) fn create(&self, key: &K, value: V) -> Stored<V> {
        self.stored(key, value, None)
    }

    #[inline]
    fn stored(&self, key: &K, value: V, old: Option<&Lifetime>) -> Stored<V> {
        let lifetime = (self.lifetimes.as_ref())
            .map(|lifetimes: &Lifetimes<K, V>| Arc::new(lifetimes.on_write(key, &value, old)));
        Stored { value, lifetime }
    }

    #[inline]
    pub(crate) fn insert(&self, key: Arc<K>, value: V) {
        let old = self.lifetimes.as_ref().and_then(|_| self.lifetime_of(&key));
        let stored = self.stored(&key, value, old.as_deref());
        self.larder.insert(StoredKey::new(key), stored);
    }

    /// Returns the key's entry, after inserting a value if it has none. It waits for no load.
    pub(crate) fn or_insert(&self, key: impl GivenKey<K>, make: impl FnOnce() -> V) -> Entry<K, V> {
        if let Some(entry) = self.get_entry(key.form()) {
            return entry;
        }
        let key = key.into_arc();
        let (new, mut is_fresh) = (self.create(&key, make()), true);
        let stored_key = StoredKey::new(Arc::clone(&key));
        let kept = self.larder.compute(stored_key, |old: Option<&Stored<V>>| {
            is_fresh = old.is_none();
            old.map_or_else(|| larder::Op::Put(new.clone()), |_| larder::Op::Keep)
        });
        Entry::new(key, kept.unwrap_or(new).value, is_fresh)
    }

    /// The key's value, unless it `is_stale`. This is no read.
    pub(crate) fn peek_unless(&self, key: &K, is_stale: impl FnOnce(&V) -> bool) -> Option<V> {
        let value = self.larder.peek(&Lookup(key))?.value;
        (!is_stale(&value)).then_some(value)
    }

    pub(crate) fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        Some(self.larder.remove(&Lookup(key))?.value)
    }

    /// Reads a key for a compute. Returns the entry for the closure, and the value for
    /// [`apply`](Self::apply).
    pub(crate) fn begin_compute(&self, key: &K) -> (Option<Entry<K, V>>, Option<V>) {
        let entry = self.get_entry(key);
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

    /// Removes the entries that match, and returns an id for the predicate. larder's `retain` would
    /// also discard the result of every load that is under way, whatever its key.
    pub(crate) fn invalidate_if(
        &self,
        predicate: impl Fn(&K, &V) -> bool,
    ) -> Result<String, PredicateError> {
        let count =
            (self.predicates.as_ref()).ok_or(PredicateError::InvalidationClosuresDisabled)?;
        for (key, seen) in &self.larder {
            let matches = |stored: &Stored<V>| predicate(&key, &stored.value);
            if matches(&seen) {
                // The value may have been replaced since.
                self.larder
                    .compute(key.clone(), |current: Option<&Stored<V>>| {
                        if current.is_some_and(matches) {
                            larder::Op::Remove
                        } else {
                            larder::Op::Keep
                        }
                    });
            }
        }
        Ok(count.fetch_add(1, Relaxed).to_string())
    }

    pub(crate) fn run_pending_tasks(&self) {
        self.larder.run_pending_tasks();
        if let Some(key_locks) = self.key_locks.get() {
            key_locks.run_pending_tasks();
        }
    }
}
