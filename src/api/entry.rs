//! A claim on one key, as users hold it.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use crate::expiry::Lifetime;
use crate::load::{BorrowedClaim, Claim, Finish, Stopwatch};
use crate::store::Store;
use crate::sync::Outcome;

/// A cache, without the type of its hasher.
pub(super) trait Owner<K, V>: Send + Sync {
    fn store(&self) -> &Store<K, V>;
}

struct OwnedStore<K, V>(Arc<dyn Owner<K, V>>);

impl<K, V> Deref for OwnedStore<K, V> {
    type Target = Store<K, V>;

    fn deref(&self) -> &Store<K, V> {
        self.0.store()
    }
}

/// An exclusive claim on one key. Other loaders of the key wait until you insert a value or drop the
/// claim. Made by [`Cache::entry`](crate::Cache::entry), or for
/// [`refresh_in_background`](crate::CacheBuilder::refresh_in_background).
///
/// - Other calls of `entry` for the key wait until this is used or dropped. So do loading calls
///   that find no value, and they get what this inserts. Reads never wait.
/// - A plain write, such as `insert` or `invalidate`, does not wait either. It wins, and this then
///   changes nothing.
/// - It holds no lock, so it may be kept across an `.await` or moved to a spawned task. It keeps
///   the cache alive.
///
/// ```
/// # futures_executor::block_on(async {
/// # async fn fetch_bonus() -> u32 { 5 }
/// let scores = larder::Cache::new(100);
/// scores.insert("ada", 10);
///
/// let entry = scores.entry_async("ada").await;
/// let score = entry.get().unwrap_or(0) + fetch_bonus().await;
/// assert!(entry.insert(score));
/// assert_eq!(scores.get("ada"), Some(15));
/// # });
/// ```
#[must_use = "dropping an entry gives its claim up"]
pub struct Entry<K, V> {
    /// A refresh or a started load counts as a call of a loader.
    stopwatch: Option<Stopwatch<K, V, OwnedStore<K, V>>>,
    /// The lifetime that `insert` gives, if the claim does not know it.
    lifetime: Option<Lifetime>,
    claim: Claim<K, V, OwnedStore<K, V>>,
}

impl<K, V> Entry<K, V> {
    pub(super) fn new(claim: BorrowedClaim<'_, K, V>, owner: Arc<dyn Owner<K, V>>) -> Self {
        let stopwatch = || Stopwatch::start(OwnedStore(Arc::clone(&owner)));
        Self {
            stopwatch: claim.is_refresh().then(stopwatch),
            lifetime: None,
            claim: claim.owned_by(OwnedStore(owner)),
        }
    }

    /// The key.
    pub fn key(&self) -> &K {
        self.claim.key()
    }

    /// Whether the claim still holds, so that [`insert`](Self::insert) would succeed. Any write to
    /// the key or invalidation of it ends that, even if the key has no value.
    pub fn is_current(&self) -> bool {
        self.claim.is_attached()
    }

    /// Says that you now begin to load this key, after a lookup. The statistics count the load, as a
    /// failure unless a value is inserted, and the policy does not count the key as asked for again.
    ///
    /// If the key has a value, the load is a
    /// [background refresh](crate::CacheBuilder::refresh_in_background). A cache without a refresh age
    /// cannot renew that value's own time to live, so the new value gets the time that is left now.
    pub fn start_load(&mut self) {
        if self.stopwatch.is_none() {
            self.lifetime = self.claim.start_load();
            let owner = Arc::clone(&self.claim.owner().0);
            self.stopwatch = Some(Stopwatch::start(OwnedStore(owner)));
        }
    }

    /// Says that the load has failed, as dropping this would, but goes on watching the key.
    ///
    /// Nobody waits for this claim any more: the next caller who needs the key takes it over, as a
    /// write would. Until then it [is current](Self::is_current), and keeps the key's value from being
    /// refreshed. So it tells you for how long a failure that you remember still applies.
    ///
    /// ```
    /// let users = larder::Cache::<u64, String>::new(100);
    /// let mut entry = users.entry(7);
    /// entry.start_load();
    /// entry.fail_load();
    /// assert!(entry.is_current());
    /// users.invalidate(&7);
    /// assert!(!entry.is_current());
    /// ```
    pub fn fail_load(&mut self) {
        self.stopwatch = None;
        self.claim.give_way();
    }

    /// Removes the key's value, unless a plain write has come first.
    pub fn remove(self) {
        drop(self.stopwatch);
        self.claim.remove(Outcome::Retry);
    }
}

impl<K: Eq, V: Clone + Send + Sync + 'static> Entry<K, V> {
    /// A clone of the value that the key has now, as [`peek`](crate::Cache::peek) would return it.
    pub fn get(&self) -> Option<V> {
        self.claim.current()
    }

    /// Inserts a value, as [`Cache::insert`](crate::Cache::insert) does. Returns false, and drops
    /// the value, if a plain write to the key has come first.
    pub fn insert(self, value: V) -> bool {
        let lifetime = self.lifetime;
        self.commit(value, lifetime)
    }

    /// Like [`insert`](Self::insert), with a time to live as for
    /// [`Cache::insert_with_ttl`](crate::Cache::insert_with_ttl).
    pub fn insert_with_ttl(self, value: V, time_to_live: Duration) -> bool {
        self.commit(value, Some(Lifetime::own(time_to_live)))
    }

    fn commit(self, value: V, lifetime: Option<Lifetime>) -> bool {
        if self.stopwatch.is_none() {
            self.claim.record_if_missed();
        }
        let now = self.stopwatch.and_then(|stopwatch| stopwatch.stop(true));
        self.claim.commit(value, lifetime, Finish::at(now))
    }
}

impl<K: fmt::Debug, V> fmt::Debug for Entry<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entry = formatter.debug_struct("Entry");
        entry.field("key", self.key()).finish_non_exhaustive()
    }
}
