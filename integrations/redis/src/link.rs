//! Keeps a session open: sends its heartbeats, and replaces it when it fails.
//!
//! A session with a replica still serves reads. But if the cache has written or has had a primary,
//! there may have been a failover. Then the session ends as soon as its address leads to a primary.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use redis::{AsyncConnectionConfig, Client};
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time::sleep;

use crate::clock;
use crate::error::{Error, ErrorKind, within};
use crate::handshake::{self, Role};
use crate::local::Local;
use crate::session::{Engine, Session};

/// The pause between attempts to connect doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The settings that [`Builder`](crate::Builder) describes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub(crate) heartbeat: Duration,
    pub(crate) timeout: Duration,
    pub(crate) connect_timeout: Duration,
}

impl Timing {
    /// A lease lasts until the next heartbeat has had its time to be answered.
    pub(crate) fn lease(self) -> Duration {
        self.heartbeat.saturating_add(self.timeout)
    }
}

/// The way to the server. Dropping it closes the connection.
pub(crate) struct Link {
    keeper: Arc<Keeper>,
    task: AbortHandle,
}

/// What a link shares with its task.
struct Keeper {
    client: Client,
    local: Arc<Local>,
    timing: Timing,
    /// The open session, or why there is none.
    current: RwLock<Result<Arc<Session>, Error>>,
    disconnections: AtomicU64,
    has_had_primary: AtomicBool,
}

impl Link {
    /// Fails if the first attempt to connect does.
    pub(crate) async fn open(
        client: Client,
        local: Arc<Local>,
        timing: Timing,
    ) -> Result<Self, Error> {
        let keeper = Arc::new(Keeper {
            client,
            local,
            timing,
            current: RwLock::new(Err(Error::connection_lost())),
            disconnections: AtomicU64::new(0),
            has_had_primary: AtomicBool::new(false),
        });
        let first = keeper.connect(true).await?;
        let task = tokio::spawn(keeper.clone().run(first)).abort_handle();
        Ok(Self { keeper, task })
    }

    /// The open session. Without one this fails at once, so an outage adds no delay to a call.
    pub(crate) fn session(&self) -> Result<Arc<Session>, Error> {
        let current = self.keeper.current.read();
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn disconnections(&self) -> u64 {
        self.keeper.disconnections.load(Ordering::Relaxed)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// A session that has just been published.
struct Opened {
    session: Arc<Session>,
    engine: Engine,
}

impl Keeper {
    async fn run(self: Arc<Self>, first: Opened) {
        let mut attempt = Ok(first);
        let mut pause = Duration::ZERO;
        loop {
            match attempt {
                Ok(Opened { session, engine }) => {
                    let (opened, demoted) = (Instant::now(), Notify::new());
                    let cause = tokio::select! {
                        cause = session.run(engine, &self.local) => cause,
                        cause = self.keep_beating(&session, &demoted) => cause,
                        cause = self.find_primary(&session, &demoted) => cause,
                    };
                    // No new fetch may reach the old session once its copies are gone.
                    self.report(&cause);
                    self.local.invalidate_all();
                    self.disconnections.fetch_add(1, Ordering::Relaxed);
                    if opened.elapsed() > LONGEST_PAUSE {
                        pause = Duration::ZERO;
                    }
                }
                Err(cause) => self.report(&cause),
            }
            back_off(&mut pause).await;
            attempt = self.connect(false).await;
        }
    }

    /// Opens a session and makes it the current one.
    async fn connect(&self, is_first: bool) -> Result<Opened, Error> {
        let began = clock::now();
        let open = Session::open(
            &self.client,
            self.local.clone(),
            self.timing.timeout,
            is_first,
        );
        let (session, engine, role) = within(self.timing.connect_timeout, open).await?;
        self.has_had_primary
            .fetch_or(role == Role::Primary, Ordering::Relaxed);
        self.local.renew_lease(began);
        // Loads from the outage have missed its writes, so later callers must not join them.
        self.local.detach_loads();
        let session = Arc::new(session);
        self.publish(Ok(session.clone()));
        Ok(Opened { session, engine })
    }

    /// Returns why a heartbeat failed. Tells `demoted` of a replica where a primary has been.
    async fn keep_beating(&self, session: &Session, demoted: &Notify) -> Error {
        loop {
            let (sent, next) = (clock::now(), sleep(self.timing.heartbeat));
            match session.heartbeat().await {
                Ok(Role::Primary) => self.has_had_primary.store(true, Ordering::Relaxed),
                Ok(Role::Replica) if self.has_had_primary.load(Ordering::Relaxed) => {
                    demoted.notify_one();
                }
                Ok(Role::Replica) => {}
                Err(cause) => return cause,
            }
            self.local.renew_lease(sent);
            next.await;
        }
    }

    /// Once the session needs a primary, returns when a new connection has reached one.
    async fn find_primary(&self, session: &Session, demoted: &Notify) -> Error {
        tokio::select! {
            Some(()) = session.refused_as_replica() => {}
            () = demoted.notified() => {}
        }
        let mut pause = Duration::ZERO;
        loop {
            back_off(&mut pause).await;
            let probe = handshake::connect(&self.client, AsyncConnectionConfig::new());
            if let Ok((_, Role::Primary)) = within(self.timing.connect_timeout, probe).await {
                let message = "the server is a replica, and its address now leads to a primary";
                return Error::new(ErrorKind::Unavailable, message);
            }
        }
    }

    fn report(&self, cause: &Error) {
        let message = format!("not connected to the server, and trying again: {cause}");
        self.publish(Err(Error::new(ErrorKind::Unavailable, message)));
    }

    fn publish(&self, current: Result<Arc<Session>, Error>) {
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = current;
    }
}

/// Sleeps for `pause`, and makes the next one longer.
async fn back_off(pause: &mut Duration) {
    sleep(*pause).await;
    *pause = (*pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
}
