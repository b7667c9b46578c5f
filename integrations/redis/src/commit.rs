//! Stores loaded values, each only if nobody has written its key since the load began.
//!
//! `SET NX` alone would bring back a key that was deleted meanwhile. So two guards overlap. Until
//! the server answers `WATCH`, a write arrives as an invalidation and voids the load's ticket. From
//! `WATCH` on, it makes `EXEC` fail.
//!
//! A transaction takes two round trips: `WATCH` and `MULTI`, and then the writes and `EXEC`. No
//! write is sent until the server has accepted `MULTI`, since it would otherwise run unguarded.
//!
//! A connection has one set of watched keys, which any `EXEC` clears. So transactions take turns,
//! and the writes that are waiting share one.

use redis::{Cmd, Pipeline, Value};
use tokio::sync::{mpsc, oneshot};

use crate::error::{Error, ErrorKind};
use crate::flight::Ticket;
use crate::local::Local;
use crate::reply;
use crate::ttl::Ttl;
use crate::wire::{Lane, Wire};

/// A write to one key fails the whole transaction, so a larger one would be sent more often.
const MOST_WRITES: usize = 256;
/// A transaction must be answered within the timeout, so it takes no more writes past this size.
const MOST_BYTES: usize = 256 << 10;

/// Whether a write took effect, which a store does not if its key has changed.
type Outcome = Result<bool, Error>;

/// A store or a touch.
struct Write {
    key: Box<[u8]>,
    /// The first is a `SET`.
    commands: Vec<Cmd>,
    bytes: usize,
    /// A touch has none: it takes effect whatever has happened to the key.
    ticket: Option<Ticket>,
    done: oneshot::Sender<Outcome>,
}

/// Where writes are handed in.
pub(crate) struct Committer(mpsc::UnboundedSender<Write>);

/// The writes that wait for a transaction. Dropping it fails them.
pub(crate) struct Queue(mpsc::UnboundedReceiver<Write>);

impl Committer {
    pub(crate) fn new() -> (Self, Queue) {
        let (writes, queue) = mpsc::unbounded_channel();
        (Self(writes), Queue(queue))
    }

    /// Stores a loaded value, or returns `false` if its key was invalidated or has a value.
    pub(crate) async fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Ttl,
        ticket: Ticket,
    ) -> Outcome {
        let mut set = ttl.set(key, value);
        set.arg("NX");
        self.write(key, vec![set], value.len(), Some(ticket)).await
    }

    /// Creates and deletes a key in one step, so that the loads of it everywhere see a write.
    pub(crate) async fn touch(&self, key: &[u8]) -> Result<(), Error> {
        // Should `EXEC` refuse only the `DEL`, the empty value expires.
        let commands = vec![Ttl::SHORTEST.set(key, b""), Cmd::del(key)];
        match self.write(key, commands, key.len(), None).await? {
            true => Ok(()),
            false => Err(reply::unexpected()),
        }
    }

    async fn write(
        &self,
        key: &[u8],
        commands: Vec<Cmd>,
        more_bytes: usize,
        ticket: Option<Ticket>,
    ) -> Outcome {
        let (done, outcome) = oneshot::channel();
        // If the queue is gone, so is `done`, which the next line reports.
        let _ = self.0.send(Write {
            key: key.into(),
            commands,
            bytes: key.len() + more_bytes,
            ticket,
            done,
        });
        outcome.await.map_err(|_| Error::connection_lost())?
    }
}

impl Queue {
    /// Commits writes. Returns only if the connection cannot be used any more, with the cause.
    pub(crate) async fn run(mut self, wire: &Wire, local: &Local) -> Error {
        while let Some(mut batch) = self.next_batch().await {
            if let Err(cause) = batch.commit(wire, local).await {
                batch.fail(&cause);
                return cause;
            }
        }
        Error::connection_lost()
    }

    async fn next_batch(&mut self) -> Option<Batch> {
        let mut writes = vec![self.0.recv().await?];
        let mut bytes = writes[0].bytes;
        while writes.len() < MOST_WRITES
            && bytes < MOST_BYTES
            && let Ok(write) = self.0.try_recv()
        {
            bytes += write.bytes;
            writes.push(write);
        }
        // Touches go last, or a store in the same transaction would outlive its key's deletion.
        writes.sort_by_key(|write| write.ticket.is_none());
        Some(Batch(writes))
    }
}

/// The writes of a transaction that have no outcome yet.
///
/// An error from one of its methods means that the connection's state is unknown.
struct Batch(Vec<Write>);

impl Batch {
    /// Tries again for the writes that failed for another's sake. Each attempt settles at least one.
    async fn commit(&mut self, wire: &Wire, local: &Local) -> Result<(), Error> {
        self.discard_void();
        while !self.0.is_empty() {
            let before = self.0.len();
            if self.begin(wire).await? {
                self.discard_void();
                let abort = self.execute(wire, local).await?;
                // The invalidation of a watched key comes before the reply to `EXEC`.
                self.discard_void();
                if let Some(cause) = abort.filter(|_| self.0.len() == before) {
                    self.fail(&cause);
                }
            }
        }
        Ok(())
    }

    /// Watches the stores' keys and opens a transaction. If that is refused, all writes fail.
    async fn begin(&mut self, wire: &Wire) -> Result<bool, Error> {
        let mut commands = Pipeline::new();
        // One command for each key, so that a forbidden key fails alone.
        for write in self.0.iter().filter(|write| write.ticket.is_some()) {
            commands.cmd("WATCH").arg(&*write.key);
        }
        commands.cmd("MULTI");
        let mut replies = wire.send(Lane::Begin, commands).await?.into_iter();
        let mut next = || reply::done(replies.next().ok_or_else(reply::unexpected)?);

        let mut is_watching = false;
        self.fail_where(|write| {
            if write.ticket.is_some() {
                next()?;
                is_watching = true;
            }
            Ok(())
        });
        let Err(refusal) = next() else {
            return Ok(true);
        };
        self.fail(&refusal);
        // Watched keys would pile up in the server, so a connection that keeps them is given up.
        let mut end = Pipeline::new();
        end.cmd(if is_watching { "UNWATCH" } else { "PING" });
        let [ended] = reply::each(wire.send(Lane::End, end).await?)?;
        reply::done(ended).map(|()| false).map_err(|_| refusal)
    }

    /// Sends the writes and `EXEC`. If the server aborts the transaction, returns why.
    ///
    /// The server does not report these writes to this connection, so their keys are invalidated
    /// here. Redis 6 would put its report in the middle of the reply to `EXEC`, and garble that.
    async fn execute(&mut self, wire: &Wire, local: &Local) -> Result<Option<Error>, Error> {
        let mut commands = Pipeline::new();
        commands.cmd("CLIENT").arg(&["TRACKING", "ON", "NOLOOP"]);
        for command in self.0.iter().flat_map(|write| &write.commands) {
            commands.add_command(command.clone());
        }
        commands.cmd("CLIENT").arg(&["TRACKING", "ON"]).cmd("EXEC");
        let mut queued = wire.send(Lane::End, commands).await?;
        let executed = queued.pop().ok_or_else(reply::unexpected)?;

        if reply::code(&executed) == Some("EXECABORT") {
            let mut queued = queued.into_iter().map(reply::accepted);
            let muted = queued.next();
            self.fail_where(|write| write.outcome(&mut queued).map(drop));
            let mut others = muted
                .into_iter()
                .chain(queued)
                .chain([reply::accepted(executed)]);
            return Ok(others.find_map(Result::err));
        }
        match reply::accepted(executed)? {
            Value::Nil => {
                let message = "the server aborted the transaction, yet reported no change";
                Ok(Some(Error::new(ErrorKind::Refused, message)))
            }
            Value::Array(results) if results.len() == queued.len() => {
                self.settle(results, local).map(|()| None)
            }
            _ => Err(reply::unexpected()),
        }
    }

    /// Gives each write its part of the results of `EXEC`, any of which may be a refusal.
    fn settle(&mut self, results: Vec<Value>, local: &Local) -> Result<(), Error> {
        for write in &self.0 {
            local.invalidate(&write.key);
        }
        let mut results = results.into_iter().map(reply::accepted);
        let muted = results.next();
        for write in self.0.drain(..) {
            let outcome = write.outcome(&mut results);
            write.finish(outcome);
        }
        // If either failed, tracking is not as it should be.
        (muted.into_iter().chain(results)).try_for_each(|result| reply::done(result?))
    }

    fn discard_void(&mut self) {
        let is_void = |write: &mut Write| write.ticket.as_ref().is_some_and(|t| !t.is_current());
        for write in self.0.extract_if(.., is_void) {
            write.finish(Ok(false));
        }
    }

    fn fail(&mut self, cause: &Error) {
        self.fail_where(|_| Err(cause.clone()));
    }

    fn fail_where(&mut self, mut check: impl FnMut(&Write) -> Result<(), Error>) {
        for write in std::mem::take(&mut self.0) {
            match check(&write) {
                Ok(()) => self.0.push(write),
                Err(error) => write.finish(Err(error)),
            }
        }
    }
}

impl Write {
    /// Takes one reply for each command. The first refusal decides, or else the reply to `SET`.
    fn outcome(&self, replies: &mut impl Iterator<Item = Result<Value, Error>>) -> Outcome {
        let own: Vec<Result<Value, Error>> = replies.take(self.commands.len()).collect();
        let own: Vec<Value> = own.into_iter().collect::<Result<_, _>>()?;
        Ok(own.first() == Some(&Value::Okay))
    }

    fn finish(self, outcome: Outcome) {
        // The caller may have given up.
        let _ = self.done.send(outcome);
    }
}
