//! What a cache keeps, and for how long.

use std::fmt;
use std::ops::Deref;
use std::time::{Duration, Instant};

/// The limits that a cache was built with.
#[derive(Clone, Debug)]
pub struct Policy {
    max_capacity: Option<u64>,
    num_segments: usize,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
}

impl Policy {
    pub(crate) fn new(
        max_capacity: Option<u64>,
        num_segments: usize,
        time_to_live: Option<Duration>,
        time_to_idle: Option<Duration>,
    ) -> Self {
        Self {
            max_capacity,
            num_segments,
            time_to_live,
            time_to_idle,
        }
    }

    /// The most entries, or with a weigher the most weight, that the cache keeps.
    pub fn max_capacity(&self) -> Option<u64> {
        self.max_capacity
    }

    /// The segments that were asked for, rounded up to a power of two. A `Cache` has one.
    pub fn num_segments(&self) -> usize {
        self.num_segments
    }

    /// How long an entry lasts after it was written.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.time_to_live
    }

    /// How long an entry lasts after it was read or written.
    pub fn time_to_idle(&self) -> Option<Duration> {
        self.time_to_idle
    }
}

/// How a full cache chooses what to keep. The default is [`tiny_lfu`](Self::tiny_lfu).
#[derive(Clone, Default)]
pub struct EvictionPolicy {
    is_lru: bool,
}

impl EvictionPolicy {
    /// Keeps what is asked for often, by [`larder::Policy::hit_ratio`].
    pub fn tiny_lfu() -> Self {
        Self { is_lru: false }
    }

    /// Admits every entry, and evicts the least recently used.
    pub fn lru() -> Self {
        Self { is_lru: true }
    }

    pub(crate) fn for_larder(&self) -> larder::Policy {
        if self.is_lru {
            larder::Policy::lru()
        } else {
            larder::Policy::hit_ratio()
        }
    }
}

impl fmt::Debug for EvictionPolicy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.is_lru { "Lru" } else { "TinyLfu" };
        write!(formatter, "EvictionPolicy::{name}")
    }
}

/// Gives each entry a lifetime of its own.
///
/// Each method returns how long the entry may live from the instant that it is given, or `None` for
/// no limit. The cache's time to live and time to idle apply as well, and `duration_until_expiry`
/// is what the first of the three leaves. Returning that changes nothing.
///
/// ```
/// use larder_moka::{Expiry, sync::Cache};
/// use std::time::{Duration, Instant};
///
/// struct ForgetMisses;
///
/// impl Expiry<u64, Option<String>> for ForgetMisses {
///     fn expire_after_create(&self, _: &u64, user: &Option<String>, _: Instant) -> Option<Duration> {
///         user.is_none().then_some(Duration::ZERO)
///     }
/// }
///
/// let users = Cache::builder().expire_after(ForgetMisses).build();
/// users.insert(1, Some("ada".to_owned()));
/// users.insert(2, None);
/// assert!(users.contains_key(&1) && !users.contains_key(&2));
/// ```
#[allow(unused_variables)]
pub trait Expiry<K, V> {
    /// Asked when a key without a value gets one. By default there is no limit.
    fn expire_after_create(&self, key: &K, value: &V, created_at: Instant) -> Option<Duration> {
        None
    }

    /// Asked when a read finds the value. By default the deadline stays.
    fn expire_after_read(
        &self,
        key: &K,
        value: &V,
        read_at: Instant,
        duration_until_expiry: Option<Duration>,
        last_modified_at: Instant,
    ) -> Option<Duration> {
        duration_until_expiry
    }

    /// Asked when `value` replaces another. By default it inherits the other's deadline.
    fn expire_after_update(
        &self,
        key: &K,
        value: &V,
        updated_at: Instant,
        duration_until_expiry: Option<Duration>,
    ) -> Option<Duration> {
        duration_until_expiry
    }
}

impl<K, V, T> Expiry<K, V> for T
where
    T: Deref<Target = dyn Expiry<K, V> + Send + Sync>,
{
    fn expire_after_create(&self, key: &K, value: &V, at: Instant) -> Option<Duration> {
        (**self).expire_after_create(key, value, at)
    }

    fn expire_after_read(
        &self,
        key: &K,
        value: &V,
        at: Instant,
        left: Option<Duration>,
        modified_at: Instant,
    ) -> Option<Duration> {
        (**self).expire_after_read(key, value, at, left, modified_at)
    }

    fn expire_after_update(
        &self,
        key: &K,
        value: &V,
        at: Instant,
        left: Option<Duration>,
    ) -> Option<Duration> {
        (**self).expire_after_update(key, value, at, left)
    }
}
