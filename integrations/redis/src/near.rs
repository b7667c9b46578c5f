//! The cache as its users see it.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{error, fmt};

use bytes::Bytes;
use redis::Client;
use tokio::task::coop;

use crate::error::Error;
use crate::flight::Ticket;
use crate::link::{Link, Timing};
use crate::local::Local;
use crate::ttl::Ttl;

/// A local cache in front of a Redis or Valkey server. A clone is another handle to the same cache,
/// and dropping the last one closes the connection.
///
/// - A call that starts after a write through this cache has returned sees that write.
/// - Any other write, expiry or flush is seen as soon as the server's message arrives, and at the
///   latest after [`max_staleness`](Self::max_staleness), even if the network fails silently
///   or the machine is suspended.
/// - A copy never outlives its key's time to live.
/// - A lost connection takes all copies with it. The cache reconnects by itself.
///
/// It needs the tokio runtime on which it connected to keep running.
#[derive(Clone)]
pub struct NearCache {
    shared: Arc<Shared>,
}

struct Shared {
    local: Arc<Local>,
    link: Link,
    timing: Timing,
    misses: AtomicU64,
    failed_stores: AtomicU64,
    discarded_loads: AtomicU64,
}

/// What a [`NearCache`] holds, and what it has done since it connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Reads that found a local copy, or a local note that the key is absent.
    pub hits: u64,
    /// Reads that did not.
    pub misses: u64,
    /// Local copies, with those of absent keys.
    pub entries: u64,
    /// What they count for against the bound on local bytes.
    pub bytes: u64,
    /// Loaded values that the server refused, or could not be reached for.
    pub failed_stores: u64,
    /// Loaded values that were not stored because their key was invalidated during the load. The
    /// cause is a write, a flush, a lost connection or an overflow of the server's tracking table.
    pub discarded_loads: u64,
    /// Connections that were closed, missed a heartbeat or were left for a new primary.
    pub disconnections: u64,
}

impl NearCache {
    pub(crate) async fn open(
        client: Client,
        max_bytes: u64,
        timing: Timing,
    ) -> Result<Self, Error> {
        let local = Arc::new(Local::new(max_bytes, timing.lease()));
        let shared = Arc::new(Shared {
            link: Link::open(client, local.clone(), timing).await?,
            local,
            timing,
            misses: AtomicU64::new(0),
            failed_stores: AtomicU64::new(0),
            discarded_loads: AtomicU64::new(0),
        });
        Ok(Self { shared })
    }

    /// Returns the key's value, from local memory if it can. Absence is kept locally too. Callers
    /// who miss the same key together share one round trip.
    ///
    /// # Errors
    /// [`Unavailable`](crate::ErrorKind::Unavailable) at once while there is no connection, or
    /// after the [timeout](crate::Builder::timeout). [`WrongType`](crate::ErrorKind::WrongType) if
    /// the key holds no string, and [`Refused`](crate::ErrorKind::Refused) if it may not be read.
    pub async fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>, Error> {
        // A loop of hits must let the task run that applies invalidations.
        coop::consume_budget().await;
        let key = key.as_ref();
        if let Some(value) = self.shared.local.get(key) {
            return Ok(value);
        }
        self.shared.misses.fetch_add(1, Ordering::Relaxed);
        // Boxed, so that a hit does not pay for a large future.
        Box::pin(self.fetch(key)).await
    }

    /// Returns the key's value from local memory, or else from the server, or else awaits `loader`
    /// and stores its value for all replicas, for `ttl` as in [`set`](Self::set).
    ///
    /// Callers in this process who miss the same key together share one load. If its caller is
    /// dropped or panics, another takes over with its own `loader`. So a loader that asks for its
    /// own key with this method waits for ever.
    ///
    /// A write or [`delete`](Self::delete) during the load wins: the loaded value is not stored,
    /// and is returned only if the key has no other.
    ///
    /// If the server is unavailable or refuses the value, that is returned and kept nowhere.
    ///
    /// # Errors
    /// As for [`get`](Self::get), but never `Unavailable`.
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `ttl` is zero.
    pub async fn get_with(
        &self,
        key: impl AsRef<[u8]>,
        ttl: Duration,
        loader: impl Future<Output: Into<Bytes>>,
    ) -> Result<Bytes, Error> {
        let loader = async { Ok::<Bytes, Infallible>(loader.await.into()) };
        self.try_get_with(key, ttl, loader).await
    }

    /// Like [`get_with`](Self::get_with), for a loader that can fail.
    ///
    /// # Errors
    /// Also [`Loader`](crate::ErrorKind::Loader), which reaches all who share the load and is not
    /// cached.
    pub async fn try_get_with<V, E>(
        &self,
        key: impl AsRef<[u8]>,
        ttl: Duration,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<Bytes, Error>
    where
        V: Into<Bytes>,
        E: Into<Box<dyn error::Error + Send + Sync>>,
    {
        let (key, ttl) = (key.as_ref(), Ttl::new(ttl)?);
        let reachable = match Found::from(self.get(key).await) {
            Found::Outcome(outcome) => return outcome,
            Found::Absent => true,
            Found::Unavailable => false,
        };
        let loader = async {
            let loaded = loader.await.map(V::into);
            loaded.map_err(|error| Error::loader(error.into()))
        };
        Box::pin(async {
            let member = self.shared.local.join_load(key);
            let ticket = reachable.then(|| member.ticket());
            let load = pin!(self.load(key, ttl, ticket, loader));
            member.share(load, |_| ()).await
        })
        .await
    }

    /// Writes a value that expires after `ttl`, counted in whole milliseconds and at least one.
    /// With [`Duration::MAX`] it never expires. It replaces a value of any type.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `ttl` is zero. Otherwise as for
    /// [`delete`](Self::delete).
    pub async fn set(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> Result<(), Error> {
        let (key, value, ttl) = (key.as_ref(), value.as_ref(), Ttl::new(ttl)?);
        let set = async { self.shared.link.session()?.set(key, value, ttl).await };
        self.write(key, set).await
    }

    /// Removes a key. After `Ok`, no load of it that was under way, on any replica, is stored.
    ///
    /// # Errors
    /// [`Refused`](crate::ErrorKind::Refused), or [`Unavailable`](crate::ErrorKind::Unavailable),
    /// after which the write may or may not take effect. It is not tried again.
    ///
    /// Stopping the loads of an absent key takes a write, which a full server refuses. After any
    /// error an older load may yet be stored, so call this again.
    pub async fn delete(&self, key: impl AsRef<[u8]>) -> Result<(), Error> {
        let key = key.as_ref();
        let delete = async { self.shared.link.session()?.delete(key).await };
        self.write(key, delete).await
    }

    /// The longest that a read can lag behind a write: the [heartbeat](crate::Builder::heartbeat)
    /// plus the [timeout](crate::Builder::timeout).
    pub fn max_staleness(&self) -> Duration {
        self.shared.timing.lease()
    }

    /// Whether there is a connection with tracking on, as far as the heartbeat can tell.
    pub fn is_connected(&self) -> bool {
        self.shared.link.session().is_ok()
    }

    /// The figures so far.
    pub fn stats(&self) -> Stats {
        let misses = self.shared.misses.load(Ordering::Relaxed);
        let (entries, bytes) = self.shared.local.totals();
        Stats {
            hits: self.shared.local.lookups().saturating_sub(misses),
            misses,
            entries,
            bytes,
            failed_stores: self.shared.failed_stores.load(Ordering::Relaxed),
            discarded_loads: self.shared.discarded_loads.load(Ordering::Relaxed),
            disconnections: self.shared.link.disconnections(),
        }
    }

    async fn fetch(&self, key: &[u8]) -> Result<Option<Bytes>, Error> {
        let request = || async { self.shared.link.session()?.get(key).await };
        let patience = self.shared.timing.timeout;
        self.shared.local.fetch(key, patience, request).await
    }

    /// Runs a load for all who share it. Without a ticket it leaves the server alone.
    async fn load(
        &self,
        key: &[u8],
        ttl: Ttl,
        mut ticket: Option<Ticket>,
        loader: impl Future<Output = Result<Bytes, Error>>,
    ) -> Result<Bytes, Error> {
        if ticket.is_some() {
            // The ticket misses a write from before it was issued. This is usually a local read.
            match Found::from(self.fetch(key).await) {
                Found::Outcome(outcome) => return outcome,
                Found::Absent => {}
                Found::Unavailable => ticket = None,
            }
        }
        let value = loader.await?;
        if let Some(ticket) = ticket {
            let store = async {
                let session = self.shared.link.session()?;
                session.store(key, &value, ttl, ticket).await
            };
            if let Ok(is_stored) = store.await {
                if !is_stored {
                    self.shared.discarded_loads.fetch_add(1, Ordering::Relaxed);
                }
                // Only a read makes the server track the key. It also finds a newer value.
                return Ok(self.fetch(key).await.ok().flatten().unwrap_or(value));
            }
        }
        self.shared.failed_stores.fetch_add(1, Ordering::Relaxed);
        Ok(value)
    }

    async fn write(
        &self,
        key: &[u8],
        command: impl Future<Output = Result<(), Error>>,
    ) -> Result<(), Error> {
        // A write that fails or is dropped may have reached the server all the same.
        let _invalidate = InvalidateOnDrop(&self.shared.local, key);
        command.await
    }
}

impl fmt::Debug for NearCache {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("NearCache")
            .field("connected", &self.is_connected())
            .field("max_staleness", &self.max_staleness())
            .finish_non_exhaustive()
    }
}

/// What a read means to a caller who has a loader.
enum Found {
    /// A value or an error, to be returned.
    Outcome(Result<Bytes, Error>),
    Absent,
    Unavailable,
}

impl From<Result<Option<Bytes>, Error>> for Found {
    #[inline]
    fn from(read: Result<Option<Bytes>, Error>) -> Self {
        match read.transpose() {
            None => Self::Absent,
            Some(Err(error)) if error.is_unavailable() => Self::Unavailable,
            Some(outcome) => Self::Outcome(outcome),
        }
    }
}

struct InvalidateOnDrop<'a>(&'a Local, &'a [u8]);

impl Drop for InvalidateOnDrop<'_> {
    fn drop(&mut self) {
        self.0.invalidate(self.1);
    }
}
