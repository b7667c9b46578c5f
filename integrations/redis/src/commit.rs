//! Stores loaded values, each only if nobody has written its key since the load began.
//!
//! `SET NX` alone would bring back a key that was deleted meanwhile. So two guards overlap. Until
//! the server answers `WATCH`, a write arrives as an invalidation and voids the load's ticket. From
//! `WATCH` on, it makes `EXEC` fail.
//!
//! A connection has one set of watched keys, which any `EXEC` clears. So transactions take turns,
//! and all the stores that are waiting go in one.

use std::sync::Arc;

use redis::aio::MultiplexedConnection;
use redis::{Cmd, Value};
use tokio::sync::{RwLock, mpsc, oneshot};

use crate::error::Error;
use crate::flight::Ticket;
use crate::local::Local;
use crate::ttl::Ttl;

/// A write to one key fails the whole transaction, so a larger one would be sent more often.
const MOST_STORES: usize = 256;

struct Store {
    key: Box<[u8]>,
    set: Cmd,
    ticket: Ticket,
    done: oneshot::Sender<Result<(), Error>>,
}

/// Runs all of a connection's transactions.
pub(crate) struct Committer {
    connection: MultiplexedConnection,
    local: Arc<Local>,
    stores: mpsc::UnboundedSender<Store>,
    /// Held for writing from `WATCH` to `EXEC`, and for reading by transactions that watch nothing.
    turn: RwLock<()>,
}

/// The stores that wait for [`Committer::run`]. Dropping it fails them.
pub(crate) struct Queue(mpsc::UnboundedReceiver<Store>);

impl Committer {
    pub(crate) fn new(connection: MultiplexedConnection, local: Arc<Local>) -> (Self, Queue) {
        let (stores, queue) = mpsc::unbounded_channel();
        let committer = Self {
            connection,
            local,
            stores,
            turn: RwLock::new(()),
        };
        (committer, Queue(queue))
    }

    /// Stores a loaded value, or drops it for a newer write. Both count as success.
    pub(crate) async fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Ttl,
        ticket: Ticket,
    ) -> Result<(), Error> {
        let (done, outcome) = oneshot::channel();
        let mut set = ttl.set(key, value);
        set.arg("NX");
        // If the queue is gone, so is `done`, which the next line reports.
        let _ = self.stores.send(Store {
            key: key.into(),
            set,
            ticket,
            done,
        });
        outcome.await.map_err(|_| Error::connection_lost())?
    }

    /// Creates and deletes a key in one step, so that the loads of it everywhere see a write.
    pub(crate) async fn touch(&self, key: &[u8]) -> Result<(), Error> {
        let mut set = redis::cmd("SET");
        set.arg(key).arg("");
        let _turn = self.turn.read().await;
        self.transact([set, Cmd::del(key)]).await?;
        self.local.invalidate(key);
        Ok(())
    }

    /// Commits stores for as long as it is polled.
    pub(crate) async fn run(&self, Queue(mut queue): Queue) {
        let mut batch = Vec::new();
        while queue.recv_many(&mut batch, MOST_STORES).await > 0 {
            while !batch.is_empty() {
                if let Err(error) = self.attempt(&mut batch).await {
                    finish(batch.drain(..), &Err(error));
                }
            }
        }
    }

    /// Runs one transaction, and leaves in `batch` the stores that failed for another's sake.
    async fn attempt(&self, batch: &mut Vec<Store>) -> Result<(), Error> {
        let _turn = self.turn.write().await;
        let mut watch = redis::cmd("WATCH");
        for store in batch.iter() {
            watch.arg(&*store.key);
        }
        let watched = watch.exec_async(&mut self.connection.clone()).await;
        watched.map_err(Error::client)?;

        let is_void = |store: &mut Store| !store.ticket.is_current() || store.done.is_closed();
        finish(batch.extract_if(.., is_void), &Ok(()));

        let sets = batch.iter().map(|store| store.set.clone());
        let (queued, executed) = self.transact(sets.collect::<Vec<Cmd>>()).await?;
        match executed.extract_error() {
            // A watched key was written. Its invalidation came first, so the next attempt skips it.
            Ok(Value::Nil) => {}
            Ok(_) => {
                for store in batch.iter() {
                    self.local.invalidate(&store.key);
                }
                finish(batch.drain(..), &Ok(()));
            }
            Err(error) if !queued.iter().any(is_error) => return Err(Error::client(error)),
            Err(_) => {
                for (store, reply) in std::mem::take(batch).into_iter().zip(queued) {
                    match reply.extract_error() {
                        Ok(_) => batch.push(store),
                        Err(error) => finish([store], &Err(Error::client(error))),
                    }
                }
            }
        }
        Ok(())
    }

    /// Returns the reply to each command as it was queued, and that to `EXEC`.
    ///
    /// The server does not report these writes to this connection, so the caller invalidates their
    /// keys. Redis 6 would put its report in the middle of the reply to `EXEC`, and garble that.
    async fn transact(
        &self,
        commands: impl IntoIterator<Item = Cmd>,
    ) -> Result<(Vec<Value>, Value), Error> {
        let mut pipeline = redis::pipe();
        pipeline.cmd("MULTI");
        pipeline.cmd("CLIENT").arg(&["TRACKING", "ON", "NOLOOP"]);
        let opening = pipeline.len();
        for command in commands {
            pipeline.add_command(command);
        }
        pipeline.cmd("CLIENT").arg(&["TRACKING", "ON"]).cmd("EXEC");

        let mut connection = self.connection.clone();
        let replies = connection.send_packed_commands(&pipeline, opening, pipeline.len() - opening);
        let mut queued = replies.await.map_err(Error::client)?;
        let executed = queued.pop().ok_or_else(Error::connection_lost)?;
        queued.pop();
        Ok((queued, executed))
    }
}

fn is_error(reply: &Value) -> bool {
    matches!(reply, Value::ServerError(_))
}

fn finish(stores: impl IntoIterator<Item = Store>, outcome: &Result<(), Error>) {
    for store in stores {
        // The caller may have given up.
        let _ = store.done.send(outcome.clone());
    }
}
