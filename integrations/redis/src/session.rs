//! One connection with tracking on, and the commands that go over it.
//!
//! Replies and invalidations share the connection, and the client applies each invalidation before
//! it reads on. So once a reply is here, every write that the server made before it is known.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use redis::{AsyncConnectionConfig, Client, Cmd, Pipeline, PushInfo, PushKind, Value};
use tokio::sync::Notify;

use crate::commit::{Committer, Queue};
use crate::error::Error;
use crate::flight::Ticket;
use crate::handshake::{self, Role};
use crate::local::{Local, Reply};
use crate::reply;
use crate::ttl::Ttl;
use crate::wire::{Driver, Lane, WINDOW, Wire};

/// A connection whose invalidations go to a [`Local`].
pub(crate) struct Session {
    wire: Wire,
    committer: Committer,
}

/// The work behind a session. Dropping it closes the connection and fails all calls.
pub(crate) struct Engine {
    driver: Driver,
    queue: Queue,
    closed: Arc<Notify>,
}

impl Session {
    /// Connects and turns tracking on. The engine is for [`Self::run`].
    ///
    /// Only a cache's first session insists on all permissions. Later ones serve what they may.
    pub(crate) async fn open(
        client: &Client,
        local: Arc<Local>,
        timeout: Duration,
        is_first: bool,
    ) -> Result<(Self, Engine, Role), Error> {
        let closed = Arc::new(Notify::new());
        let notify = closed.clone();
        let config = AsyncConnectionConfig::new()
            .set_pipeline_buffer_size(2 * WINDOW)
            .set_push_sender(move |push: PushInfo| {
                apply(&push, &local, &notify);
                Ok::<(), Infallible>(())
            });
        let (mut connection, role) = handshake::connect(client, config).await?;
        if is_first {
            handshake::require_permissions(&mut connection).await?;
        }
        handshake::start_tracking(&mut connection).await?;

        let (wire, driver) = Wire::new(connection, timeout);
        let (committer, queue) = Committer::new();
        let engine = Engine {
            driver,
            queue,
            closed,
        };
        Ok((Self { wire, committer }, engine, role))
    }

    /// Serves the session's calls until the connection fails, and returns why it did.
    pub(crate) async fn run(&self, engine: Engine, local: &Local) -> Error {
        tokio::select! {
            cause = engine.queue.run(&self.wire, local) => cause,
            () = engine.driver.run() => Error::connection_lost(),
            () = engine.closed.notified() => Error::connection_lost(),
        }
    }

    pub(crate) async fn heartbeat(&self) -> Result<Role, Error> {
        let replies = self.wire.send(Lane::Heartbeat, Role::question());
        Role::from_answer(self.wire.in_time(replies).await?)
    }

    /// Returns once the server has refused a command because it is a replica.
    pub(crate) async fn refused_as_replica(&self) -> Option<()> {
        self.wire.refused_as_replica().await
    }

    /// Reads a key, which makes the server report its next change.
    pub(crate) async fn get(&self, key: &[u8]) -> Result<Reply, Error> {
        // A write between the two is reported before the second reply, so no copy is kept.
        let [value, millis] = self.call([Cmd::get(key), Cmd::pttl(key)]).await?;
        let (value, millis) = (reply::string(value)?, reply::integer(millis)?);
        // -1 is a key without expiry, and -2 one that has gone since `GET`.
        let expires = value.is_some() && millis != -1;
        let ttl = expires.then(|| Duration::from_millis(millis.try_into().unwrap_or(0)));
        Ok(Reply { value, ttl })
    }

    pub(crate) async fn set(&self, key: &[u8], value: &[u8], ttl: Ttl) -> Result<(), Error> {
        reply::done(self.write(ttl.set(key, value)).await?)
    }

    pub(crate) async fn delete(&self, key: &[u8]) -> Result<(), Error> {
        if reply::integer(self.write(Cmd::del(key)).await?)? > 0 {
            return Ok(());
        }
        // The server reports no change, yet a load of what the caller has just changed in the
        // database may be under way.
        let touched = self.wire.in_time(self.committer.touch(key)).await;
        touched.map_err(|error| {
            let message = format!("the key is absent, but an older load may yet store it: {error}");
            Error::new(error.kind(), message)
        })
    }

    /// Stores a loaded value, or returns `false` if the key has changed since `ticket` was issued.
    pub(crate) async fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Ttl,
        ticket: Ticket,
    ) -> Result<bool, Error> {
        let stored = self.committer.store(key, value, ttl, ticket);
        self.wire.in_time(stored).await
    }

    /// A write's own invalidation follows its reply. This waits for that too, lest it cost the
    /// caller's next read its copy. Any reply to the `PING` serves, even a refusal.
    async fn write(&self, command: Cmd) -> Result<Value, Error> {
        let [reply, _] = self.call([command, Cmd::ping()]).await?;
        Ok(reply)
    }

    /// Runs several commands in one round trip.
    async fn call<const N: usize>(&self, commands: [Cmd; N]) -> Result<[Value; N], Error> {
        let mut pipeline = Pipeline::with_capacity(N);
        for command in commands {
            pipeline.add_command(command);
        }
        let replies = self.wire.send(Lane::Call, pipeline);
        reply::each(self.wire.in_time(replies).await?)
    }
}

/// Acts on a message that the server sent unasked, or on the client's word that it is gone.
fn apply(push: &PushInfo, local: &Arc<Local>, closed: &Notify) {
    match (&push.kind, push.data.as_slice()) {
        (PushKind::Invalidate, [Value::Array(keys)]) => {
            for key in keys {
                match key {
                    Value::BulkString(key) => local.invalidate(key),
                    _ => local.invalidate_all(),
                }
            }
        }
        // A flush names no keys.
        (PushKind::Invalidate, _) => local.invalidate_all(),
        (PushKind::Disconnection, _) => {
            local.invalidate_all();
            closed.notify_one();
        }
        _ => {}
    }
}
