//! Keeps a session open: sends its heartbeats, and replaces it when it fails.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use redis::Client;
use tokio::task::AbortHandle;
use tokio::time::sleep;

use crate::commit::Queue;
use crate::error::{Error, ErrorKind, within};
use crate::local::Local;
use crate::session::Session;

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
        });
        let first = keeper.connect().await?;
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

impl Keeper {
    async fn run(self: Arc<Self>, first: (Arc<Session>, Queue)) {
        let mut attempt = Ok(first);
        let mut pause = Duration::ZERO;
        loop {
            match attempt {
                Ok((session, queue)) => {
                    let opened = Instant::now();
                    let cause = tokio::select! {
                        () = session.run(queue) => Error::connection_lost(),
                        error = self.keep_beating(&session) => error,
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
            sleep(pause).await;
            pause = (pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            attempt = self.connect().await;
        }
    }

    /// Opens a session and makes it the current one.
    async fn connect(&self) -> Result<(Arc<Session>, Queue), Error> {
        let handshake = async {
            let (session, queue) = Session::open(&self.client, self.local.clone()).await?;
            self.beat(&session).await?;
            Ok((Arc::new(session), queue))
        };
        let (session, queue) = within(self.timing.connect_timeout, handshake).await?;
        // Loads from the outage have missed its writes, so later callers must not join them.
        self.local.detach_loads();
        self.publish(Ok(session.clone()));
        Ok((session, queue))
    }

    /// Returns why a heartbeat failed.
    async fn keep_beating(&self, session: &Session) -> Error {
        loop {
            let next = sleep(self.timing.heartbeat);
            if let Err(error) = within(self.timing.timeout, self.beat(session)).await {
                return error;
            }
            next.await;
        }
    }

    async fn beat(&self, session: &Session) -> Result<(), Error> {
        let sent = Instant::now();
        session.ping().await?;
        self.local.renew_lease(sent, self.timing.lease());
        Ok(())
    }

    fn report(&self, cause: &Error) {
        let message = format!("not connected to the server, and trying again: {cause}");
        self.publish(Err(Error::new(ErrorKind::Unavailable, message)));
    }

    fn publish(&self, current: Result<Arc<Session>, Error>) {
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = current;
    }
}
