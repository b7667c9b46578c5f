//! One connection with tracking on, and the commands that go over it.
//!
//! Replies and invalidations share the connection, and the client applies each invalidation before
//! it reads on. So once a reply is here, every write that the server made before it is known.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, FromRedisValue, Pipeline, PushInfo, PushKind, Value,
};
use tokio::sync::Notify;

use crate::commit::{Committer, Queue};
use crate::error::{Error, ErrorKind};
use crate::flight::Ticket;
use crate::local::{Local, Reply};
use crate::ttl::Ttl;

/// How many requests can be gathered for one write to the socket.
const QUEUED_REQUESTS: usize = 1024;

/// A connection whose invalidations go to a [`Local`].
pub(crate) struct Session {
    connection: MultiplexedConnection,
    committer: Committer,
    closed: Arc<Notify>,
}

impl Session {
    /// Connects and turns tracking on. The queue is for [`Self::run`].
    pub(crate) async fn open(client: &Client, local: Arc<Local>) -> Result<(Self, Queue), Error> {
        let closed = Arc::new(Notify::new());
        let (notify, invalidated) = (closed.clone(), local.clone());
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_pipeline_buffer_size(QUEUED_REQUESTS)
            .set_push_sender(move |push: PushInfo| {
                apply(&push, &invalidated, &notify);
                Ok::<(), Infallible>(())
            });
        let password = client.get_connection_info().redis_settings().password();
        let connection = client
            .get_multiplexed_async_connection_with_config(&config)
            .await
            .map_err(|error| Error::client(error).without(password))?;

        let (committer, queue) = Committer::new(connection.clone(), local);
        let session = Self {
            connection,
            committer,
            closed,
        };
        session.require_standalone().await?;
        session.start_tracking().await?;
        Ok((session, queue))
    }

    /// Commits stores until the connection closes.
    pub(crate) async fn run(&self, queue: Queue) {
        tokio::select! {
            () = self.committer.run(queue) => {}
            () = self.closed.notified() => {}
        }
    }

    pub(crate) async fn ping(&self) -> Result<(), Error> {
        self.query(&Cmd::ping()).await
    }

    /// Reads a key, which makes the server report its next change.
    pub(crate) async fn get(&self, key: &[u8]) -> Result<Reply, Error> {
        // A write between the two is reported before the second reply, so no copy is kept.
        let (value, millis): (Option<Bytes>, i64) =
            self.query_all(redis::pipe().get(key).pttl(key)).await?;
        // -1 is a key without expiry, and -2 one that has gone since `GET`.
        let expires = value.is_some() && millis != -1;
        let ttl = expires.then(|| Duration::from_millis(millis.try_into().unwrap_or(0)));
        Ok(Reply { value, ttl })
    }

    pub(crate) async fn set(&self, key: &[u8], value: &[u8], ttl: Ttl) -> Result<(), Error> {
        self.write(ttl.set(key, value)).await
    }

    pub(crate) async fn delete(&self, key: &[u8]) -> Result<(), Error> {
        let existed: bool = self.write(Cmd::del(key)).await?;
        if !existed {
            // The server reports no change, yet a load of what the caller has just changed in the
            // database may be under way. A server too full for this refuses that load too.
            self.committer.touch(key).await?;
        }
        Ok(())
    }

    /// Stores a loaded value, unless the key was written since `ticket` was issued.
    pub(crate) async fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Ttl,
        ticket: Ticket,
    ) -> Result<(), Error> {
        self.committer.store(key, value, ttl, ticket).await
    }

    /// The client's cluster connection replaces its links to the nodes unseen, and offers no way to
    /// turn tracking on for them, other than for its own cache.
    async fn require_standalone(&self) -> Result<(), Error> {
        let mut hello: HashMap<String, Value> = self.query(redis::cmd("HELLO").arg(3)).await?;
        let mode = hello.remove("mode").map(String::from_redis_value);
        match mode {
            Some(Ok(mode)) if mode != "standalone" => {
                let message = format!(
                    "the server runs in {mode} mode, which is not supported: \
                    connect to a standalone server"
                );
                Err(Error::new(ErrorKind::Unsupported, message))
            }
            _ => Ok(()),
        }
    }

    /// `NOLOOP` is off outside transactions: it would also hide the evictions that this client's
    /// commands cause.
    async fn start_tracking(&self) -> Result<(), Error> {
        let mut command = redis::cmd("CLIENT");
        let started = self.query(command.arg("TRACKING").arg("ON")).await;
        started.map_err(|error| match error.kind() {
            ErrorKind::Refused => {
                let message = format!("client tracking cannot be turned on: {error}");
                Error::new(ErrorKind::Unsupported, message)
            }
            _ => error,
        })
    }

    /// A write's own invalidation follows its reply. This waits for that too, lest it cost the
    /// caller's next read its copy.
    async fn write<T: FromRedisValue>(&self, command: Cmd) -> Result<T, Error> {
        let (reply, ()) = self
            .query_all(redis::pipe().add_command(command).ping())
            .await?;
        Ok(reply)
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let reply = command.query_async(&mut self.connection.clone()).await;
        reply.map_err(Error::client)
    }

    /// Runs several commands in one round trip.
    async fn query_all<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, Error> {
        let replies = commands.query_async(&mut self.connection.clone()).await;
        replies.map_err(Error::client)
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
