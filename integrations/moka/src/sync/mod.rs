//! Caches for threads. Needs the feature `sync`.

mod builder;
mod cache;
mod driver;
mod selector;

pub use crate::iter::Iter;
pub use builder::CacheBuilder;
pub use cache::{Cache, PredicateId, SegmentedCache};
pub use selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};

/// As in moka, no type here implements this. See [`Cache::run_pending_tasks`].
pub trait ConcurrentCacheExt<K, V> {
    /// Does pending maintenance.
    fn sync(&self);
}
