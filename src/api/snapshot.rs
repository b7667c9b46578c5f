//! Saving the entries, to start another cache warm.

use std::hash::{BuildHasher, Hash};
use std::time::{Duration, SystemTime};

use super::handle::Cache;
use crate::expiry::{NEVER, nanoseconds};
use crate::store::{EntryRef, Remains};

/// An entry with what a cache knows of it, as [`Cache::snapshot`] yields it and [`Cache::restore`]
/// takes it.
///
/// With the cargo feature `serde` it can be stored in any of serde's formats, and every later
/// release reads it back. The form is a struct of these fields, in this order:
///
/// | field | type | meaning |
/// |---|---|---|
/// | `version` | `u32` | 1. Any other is refused, with an error that names it. |
/// | `key`, `value` | `K`, `V` | |
/// | `frequency` | `u8` | how popular the entry is |
/// | `expires_at` | `Option<u64>` | the end of its time to live |
/// | `idle_at` | `Option<u64>` | the end of its time to idle |
/// | `refresh_at` | `Option<u64>` | when it is due for a refresh |
/// | `has_own_ttl` | `bool` | whether a write overrode the cache's time to live |
///
/// Times are nanoseconds since the Unix epoch. Some formats, such as postcard, keep no error's
/// message, so there an unknown version is refused without its name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Saved<K, V> {
    version: Version,
    key: K,
    value: V,
    frequency: u8,
    expires_at: Option<u64>,
    idle_at: Option<u64>,
    refresh_at: Option<u64>,
    has_own_ttl: bool,
}

/// The one version there is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(into = "u32", try_from = "u32")
)]
struct Version;

impl From<Version> for u32 {
    fn from(_: Version) -> Self {
        1
    }
}

impl TryFrom<u32> for Version {
    type Error = String;

    fn try_from(number: u32) -> Result<Self, String> {
        match number {
            1 => Ok(Self),
            _ => Err(format!(
                "unknown snapshot version {number}: this release of larder reads version 1"
            )),
        }
    }
}

impl<K, V> Saved<K, V> {
    /// The entry's key.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// The entry's value.
    pub fn value(&self) -> &V {
        &self.value
    }

    /// How often the entry was asked for of late, on a scale of the policy's. Under `Policy::lru`
    /// it is 0.
    pub fn frequency(&self) -> u8 {
        self.frequency
    }

    /// When the entry expires if nobody reads it, or `None` for never.
    pub fn deadline(&self) -> Option<SystemTime> {
        let end = self.expires_at.into_iter().chain(self.idle_at).min()?;
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_nanos(end))
    }
}

fn wall_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, nanoseconds)
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// Clones of the entries for [`restore`](Self::restore), the hottest first, so that `take`
    /// keeps the best of them. This does not count as reading them.
    ///
    /// The order is fixed by this call. The iterator holds no lock. It yields each key with the
    /// value that it has by then, and leaves out one that has been removed.
    ///
    /// ```
    /// use larder::Cache;
    ///
    /// let old = Cache::new(1_000);
    /// old.insert("pears", 5);
    /// let saved: Vec<_> = old.snapshot().collect(); // With the feature `serde`, write it to a file.
    ///
    /// let new = Cache::new(1_000);
    /// new.restore(saved);
    /// assert_eq!(new.get("pears"), Some(5));
    /// ```
    pub fn snapshot(&self) -> impl Iterator<Item = Saved<K, V>>
    where
        K: Clone,
        V: Clone,
    {
        let ranked = self.store().hottest(usize::MAX).into_iter();
        ranked.flat_map(|(hash, frequency)| {
            (self.store()).peek_hash(hash, |entry| self.save(&entry, frequency))
        })
    }

    fn save(&self, entry: &EntryRef<'_, K, V>, frequency: u8) -> Saved<K, V>
    where
        K: Clone,
        V: Clone,
    {
        let (store, lifespan) = (self.store(), entry.lifespan());
        let left = |time: u64| (time != NEVER).then(|| time.saturating_sub(store.clock.now()));
        let on_the_wall = |time: u64| left(time).map(|left| wall_time().saturating_add(left));
        Saved {
            version: Version,
            key: entry.key().clone(),
            value: entry.value().clone(),
            frequency,
            expires_at: on_the_wall(lifespan.deadline),
            idle_at: on_the_wall(lifespan.idle_deadline),
            refresh_at: on_the_wall(entry.times().refresh_at()),
            has_own_ttl: lifespan.own_lifetime.is_some(),
        }
    }

    /// Inserts the entries of a [`snapshot`](Self::snapshot), with their popularity and deadlines.
    ///
    /// It skips those that have expired meanwhile, keeps the value of a key that has one, and
    /// evicts nothing: it stops at the capacity, also beside other threads' writes. What it inserts
    /// is the first to make room for those. If this cache's settings give an entry less time
    /// than it had left, they count, unless its own write had overridden them.
    pub fn restore(&self, saved: impl IntoIterator<Item = Saved<K, V>>) {
        let store = self.store();
        self.run_pending_tasks();
        for entry in saved {
            // Other threads may be filling the cache too.
            let room = store
                .maintenance()
                .max_weight()
                .saturating_sub(self.weighted_size());
            let weight = store.weigh(&entry.key, &entry.value);
            if weight > room && room == 0 {
                break;
            }
            let left = |time: Option<u64>| time.map_or(NEVER, |it| it.saturating_sub(wall_time()));
            let remains = Remains {
                to_live: left(entry.expires_at),
                to_idle: left(entry.idle_at),
                to_refresh: left(entry.refresh_at),
                has_own_ttl: entry.has_own_ttl,
                frequency: entry.frequency,
            };
            if weight <= room && remains.to_live.min(remains.to_idle) > 0 {
                let key = (self.hash(&entry.key), entry.key);
                store.restore(key, (entry.value, weight), remains);
            }
        }
        self.run_pending_tasks();
    }
}
