//! A builder's settings, and the larder cache that they describe.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::entries::Entries;
use crate::flights::Flights;
use crate::invalidation::Invalidations;
use crate::lifetime::{BoxedExpiry, Stored};
use crate::listener::{Fuse, Listener};
use crate::notification::RemovalCause;
use crate::policy::{EvictionPolicy, Policy};
use crate::stored_key::StoredKey;
use crate::weights::{Weigher, Weights};

/// moka's limit on a time to live or idle.
const THOUSAND_YEARS: Duration = Duration::from_secs(1000 * 365 * 24 * 60 * 60);

/// The builders fill this in.
pub(crate) struct Config<K, V> {
    pub(crate) name: Option<String>,
    pub(crate) max_capacity: Option<u64>,
    pub(crate) initial_capacity: usize,
    pub(crate) segments: usize,
    pub(crate) eviction_policy: EvictionPolicy,
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) listener: Option<Listener<K, V>>,
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    pub(crate) expiry: Option<BoxedExpiry<K, V>>,
    pub(crate) takes_predicates: bool,
    pub(crate) records_stats: bool,
}

impl<K, V> Default for Config<K, V> {
    fn default() -> Self {
        Self {
            name: None,
            max_capacity: None,
            initial_capacity: 0,
            segments: 1,
            eviction_policy: EvictionPolicy::default(),
            weigher: None,
            listener: None,
            time_to_live: None,
            time_to_idle: None,
            expiry: None,
            takes_predicates: false,
            records_stats: false,
        }
    }
}

impl<K, V> Config<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(crate) fn policy(&self) -> Policy {
        Policy::new(
            self.max_capacity,
            self.segments.next_power_of_two(),
            self.time_to_live,
            self.time_to_idle,
        )
    }

    /// Makes the larder cache, which takes the weigher and the listener.
    pub(crate) fn build<S>(
        &mut self,
        hasher: S,
        flights: Option<Arc<Flights<K>>>,
    ) -> Entries<K, V, S>
    where
        S: BuildHasher + Send + Sync + 'static,
    {
        let mut builder = larder::Cache::builder()
            .maintain_on_reads()
            .initial_capacity(self.initial_capacity)
            .policy(self.eviction_policy.for_larder());
        if let Some(name) = &self.name {
            builder = builder.name(name);
        }
        if let Some(capacity) = self.max_capacity {
            builder = builder.max_capacity(capacity);
        }
        if let Some(time) = self.time_to_live {
            builder = builder.time_to_live(checked(time, "time_to_live"));
        }
        if let Some(time) = self.time_to_idle {
            builder = builder.time_to_idle(checked(time, "time_to_idle"));
        }
        if self.records_stats {
            builder = builder.record_stats();
        }
        if self.expiry.is_some() {
            builder = builder.expire_after(|_: &StoredKey<K>, stored: &Stored<V>| {
                stored.lifetime.as_ref()?.left(Instant::now(), None)
            });
        }
        let invalidations = Arc::new(Invalidations::new(self.takes_predicates));
        // Nothing enters a cache of capacity 0, not even at weight 0, and so nothing leaves it.
        let holds_any = self.max_capacity != Some(0);
        let weights = Arc::new(Weights::new(self.weigher.take().filter(|_| holds_any)));
        if weights.has_weigher() {
            let weights = Arc::clone(&weights);
            builder = builder.weigher(move |key: &StoredKey<K>, stored: &Stored<V>| {
                weights.weigh(key, &stored.value)
            });
        }
        if let Some(listener) = self.listener.take().filter(|_| holds_any) {
            let (fuse, invalid) = (Fuse::new(self.name.clone()), Arc::clone(&invalidations));
            builder = builder.eviction_listener(
                move |key: &StoredKey<K>, stored: &Stored<V>, cause: larder::RemovalCause| {
                    let mut cause = RemovalCause::of(cause);
                    // The policy has come to an invalid entry before the sweep.
                    if cause == RemovalCause::Size
                        && invalid.covers(key, stored, invalid.pending().as_deref())
                    {
                        cause = RemovalCause::Explicit;
                    }
                    let call =
                        || _ = fuse.start(|| listener(key.to_arc(), stored.value.clone(), cause));
                    match &flights {
                        Some(flights) => flights.listen(key, call),
                        None => call(),
                    }
                },
            );
        }
        Entries::new(builder.build_with_hasher(hasher), invalidations, weights)
    }
}

fn checked(time: Duration, setting: &str) -> Duration {
    assert!(
        time <= THOUSAND_YEARS,
        "{setting} is longer than 1000 years"
    );
    time
}
