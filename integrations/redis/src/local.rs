//! What this process knows of the server's keys, and for how long that may be believed.
//!
//! A copy is served while three things hold. Its key's time to live has not run out. It is of the
//! current *epoch*, which ends when the server is flushed or the connection changes. And the
//! *lease* lasts, which each heartbeat renews. Readers check all three themselves, so the bound on
//! staleness does not depend on any task getting to run.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use larder::Cache;
use tokio::time::sleep;

use crate::clock::{self, Nanos};
use crate::error::Error;
use crate::flight::{Flights, Key, Member};

/// About what an entry takes besides its key and value. It also bounds the number of absent keys.
const ENTRY_OVERHEAD: usize = 160;

/// The server's answer for a key.
pub(crate) struct Reply {
    pub(crate) value: Option<Bytes>,
    /// `None` if the answer holds until it is invalidated.
    pub(crate) ttl: Option<Duration>,
}

#[derive(Clone)]
struct Entry {
    value: Option<Bytes>,
    deadline: Nanos,
    epoch: u64,
}

/// What a fetch found, and when it asked.
#[derive(Clone)]
struct Fetched {
    entry: Entry,
    asked: Nanos,
}

/// The local copies, and the fetches and loads that are under way.
pub(crate) struct Local {
    entries: Cache<Key, Entry>,
    fetches: Flights<Result<Fetched, Error>>,
    loads: Flights<Result<Bytes, Error>>,
    epoch: AtomicU64,
    lease: Duration,
    lease_end: AtomicU64,
}

impl Local {
    pub(crate) fn new(max_bytes: u64, lease: Duration) -> Self {
        let entries = Cache::<Key, Entry>::builder()
            .max_capacity(max_bytes)
            .weigher(|key, entry| {
                (key.len() + entry.value.as_ref().map_or(0, Bytes::len) + ENTRY_OVERHEAD) as u64
            })
            .record_stats()
            .build();
        Self {
            entries,
            fetches: Flights::new(),
            loads: Flights::new(),
            epoch: AtomicU64::new(0),
            lease,
            lease_end: AtomicU64::new(0),
        }
    }

    /// The key's copy, if it may be served. `Some(None)` says that the key is absent.
    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Option<Bytes>> {
        self.serve(|| self.entries.get(key))
    }

    /// Reads a key by awaiting `request`, or another caller's, and keeps a copy unless the key was
    /// invalidated meanwhile. It waits for another caller, who may never be polled again, for no
    /// longer than `patience`, and then asks for itself.
    pub(crate) async fn fetch<F>(
        &self,
        key: &[u8],
        patience: Duration,
        request: impl Fn() -> F,
    ) -> Result<Option<Bytes>, Error>
    where
        F: Future<Output = Result<Reply, Error>>,
    {
        let began = clock::now();
        loop {
            let member = self.fetches.join(key);
            // A flight may have ended since the caller missed.
            if let Some(value) = self.serve(|| self.entries.peek(key)) {
                return Ok(value);
            }
            let leads = AtomicBool::new(false);
            let ask = pin!(async {
                leads.store(true, Ordering::Relaxed);
                // Counted from before the request, a copy expires no later than the key.
                let (asked, epoch) = (clock::now(), self.epoch());
                let Reply { value, ttl } = request().await?;
                let entry = Entry {
                    value,
                    deadline: ttl.map_or(Nanos::MAX, |ttl| clock::after(asked, ttl)),
                    epoch,
                };
                Ok(Fetched { entry, asked })
            });
            let keep = |result: &Result<Fetched, Error>| {
                if let Ok(Fetched { entry, .. }) = result {
                    self.entries.insert(Key::from_slice(key), entry.clone());
                }
            };
            let is_left_waiting = async {
                if !leads.load(Ordering::Relaxed) {
                    sleep(patience).await;
                }
                !leads.load(Ordering::Relaxed)
            };
            let Fetched { entry, asked } = tokio::select! {
                biased;
                fetched = member.share(ask, keep) => fetched?,
                true = is_left_waiting => break,
            };
            // A slow reply to an earlier caller may have been too old before this one came.
            if began <= entry.deadline.min(clock::after(asked, self.lease)) {
                return Ok(entry.value);
            }
        }
        Ok(Box::pin(request()).await?.value)
    }

    /// Joins the key's load. If the key is read after this, its next change detaches the load.
    pub(crate) fn join_load<'a>(&'a self, key: &'a [u8]) -> Member<'a, Result<Bytes, Error>> {
        self.loads.join(key)
    }

    pub(crate) fn detach_loads(&self) {
        self.loads.detach_all();
    }

    /// Forgets all that is known of a key.
    pub(crate) fn invalidate(&self, key: &[u8]) {
        // In this order, since a fetch writes an entry and a load reads one.
        self.fetches.detach(key);
        self.entries.invalidate(key);
        self.loads.detach(key);
    }

    /// Forgets all keys at once. Their memory is freed off the caller's thread.
    pub(crate) fn invalidate_all(self: &Arc<Self>) {
        self.fetches.detach_all();
        // Pairs with the load in `epoch`.
        self.epoch.fetch_add(1, Ordering::Release);
        self.detach_loads();

        let local = self.clone();
        tokio::task::spawn_blocking(move || {
            let epoch = local.epoch();
            local.entries.retain(|_, entry| entry.epoch >= epoch);
            local.entries.run_pending_tasks();
        });
    }

    /// Lets copies be served for one lease from `since`. Every change from before `since` must have
    /// been invalidated.
    pub(crate) fn renew_lease(&self, since: Nanos) {
        let end = clock::after(since, self.lease);
        // Pairs with the load in `serve`.
        self.lease_end.store(end, Ordering::Release);
    }

    /// How often `get` was called.
    pub(crate) fn lookups(&self) -> u64 {
        let stats = self.entries.stats();
        stats.hits + stats.misses
    }

    /// The number of copies and their weight.
    pub(crate) fn totals(&self) -> (u64, u64) {
        self.entries.run_pending_tasks();
        (self.entries.entry_count(), self.entries.weighted_size())
    }

    #[inline]
    fn serve(&self, look_up: impl FnOnce() -> Option<Entry>) -> Option<Option<Bytes>> {
        // Pairs with the store in `renew_lease`. A lease vouches only for lookups that follow it.
        let lease_end = self.lease_end.load(Ordering::Acquire);
        let entry = look_up()?;
        let valid = entry.epoch == self.epoch() && clock::now() < entry.deadline.min(lease_end);
        valid.then_some(entry.value)
    }

    #[inline]
    fn epoch(&self) -> u64 {
        // Pairs with the increment in `invalidate_all`.
        self.epoch.load(Ordering::Acquire)
    }
}
