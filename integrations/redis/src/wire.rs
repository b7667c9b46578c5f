//! Sends requests over one connection, at the pace at which the server answers them.
//!
//! Callers queue their requests, and one task, the [`Driver`], sends them in order. It keeps at most
//! [`WINDOW`] unanswered, so a burst waits here, where heartbeats and transactions can pass it.
//!
//! Waiting in the queue is no fault of the server's. So the driver times only the oldest unanswered
//! request, and declares a *stall* if that takes the whole timeout. A call fails when it has waited
//! for the timeout and there is a stall.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Pipeline, Value};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::{oneshot, watch};
use tokio::task::unconstrained;
use tokio::time::sleep;

use crate::error::Error;
use crate::reply;

/// How many of the callers' requests may be unanswered at once.
pub(crate) const WINDOW: usize = 1024;

/// The timeout is counted in this many [ticks](tick), so the client's task has several turns in
/// which to send a request and read its reply.
const TICKS: u32 = 8;

/// One reply for each command, refusals included, or else why the connection failed.
type Replies = Result<Vec<Value>, Error>;

/// When a request may be sent.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lane {
    /// After the calls before it, once the window has room.
    Call,
    /// Ahead of all calls.
    Heartbeat,
    /// Ahead of all calls. It ends with `MULTI`, so only [`Lane::End`] may follow it.
    Begin,
    /// Ends a transaction, and lets the other lanes go on.
    End,
}

struct Request {
    lane: Lane,
    commands: Pipeline,
    replies: oneshot::Sender<Replies>,
}

/// Where requests are handed in. They fail once the [`Driver`] is dropped.
pub(crate) struct Wire {
    calls: UnboundedSender<Request>,
    heartbeats: UnboundedSender<Request>,
    transactions: UnboundedSender<Request>,
    health: watch::Receiver<Health>,
    timeout: Duration,
}

/// The only sender on its connection.
pub(crate) struct Driver {
    connection: MultiplexedConnection,
    calls: UnboundedReceiver<Request>,
    heartbeats: UnboundedReceiver<Request>,
    transactions: UnboundedReceiver<Request>,
    health: watch::Sender<Health>,
    timeout: Duration,
}

/// What the driver has seen of the server.
#[derive(Default)]
struct Health {
    is_stalled: bool,
    has_refused_as_replica: bool,
}

/// A request that the server has yet to answer.
struct Sent {
    answer: Pin<Box<dyn Future<Output = Replies> + Send>>,
    replies: oneshot::Sender<Replies>,
}

impl Wire {
    /// The connection's own queue must have room for more than [`WINDOW`] requests.
    pub(crate) fn new(connection: MultiplexedConnection, timeout: Duration) -> (Self, Driver) {
        let (calls, heartbeats) = (unbounded_channel(), unbounded_channel());
        let (transactions, health) = (unbounded_channel(), watch::channel(Health::default()));
        let wire = Self {
            calls: calls.0,
            heartbeats: heartbeats.0,
            transactions: transactions.0,
            health: health.1,
            timeout,
        };
        let driver = Driver {
            connection,
            calls: calls.1,
            heartbeats: heartbeats.1,
            transactions: transactions.1,
            health: health.0,
            timeout,
        };
        (wire, driver)
    }

    /// Waits for the replies for as long as the connection lasts.
    pub(crate) async fn send(&self, lane: Lane, commands: Pipeline) -> Replies {
        let queue = match lane {
            Lane::Call => &self.calls,
            Lane::Heartbeat => &self.heartbeats,
            Lane::Begin | Lane::End => &self.transactions,
        };
        let (replies, answer) = oneshot::channel();
        // If the queue is gone, so is `replies`, which the next line reports.
        let _ = queue.send(Request {
            lane,
            commands,
            replies,
        });
        answer.await.map_err(|_| Error::connection_lost())?
    }

    /// Gives up on `work` once it has taken the timeout and the server is stalled.
    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let stall = async {
            sleep(self.timeout).await;
            self.until(|health| health.is_stalled).await
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            Some(()) = stall => Err(Error::timed_out(self.timeout)),
        }
    }

    /// Returns once the server has refused a command because it is a replica.
    pub(crate) async fn refused_as_replica(&self) -> Option<()> {
        self.until(|health| health.has_refused_as_replica).await
    }

    /// `None` if the driver is dropped first.
    async fn until(&self, condition: impl FnMut(&Health) -> bool) -> Option<()> {
        self.health.clone().wait_for(condition).await.ok().map(drop)
    }
}

impl Driver {
    /// Sends requests and hands out their replies, for as long as it is polled.
    pub(crate) async fn run(mut self) {
        let mut unanswered = VecDeque::<Sent>::new();
        let mut in_transaction = false;
        let mut silent_ticks = 0;
        let mut next_tick = pin!(tick(self.timeout));
        loop {
            let (is_idle, has_room) = (unanswered.is_empty(), unanswered.len() < WINDOW);
            let oldest = poll_fn(|context| unanswered[0].answer.as_mut().poll(context));
            let request = tokio::select! {
                biased;
                replies = oldest, if !is_idle => {
                    if let Some(sent) = unanswered.pop_front() {
                        self.deliver(replies, sent.replies);
                    }
                    silent_ticks = 0;
                    next_tick.set(tick(self.timeout));
                    continue;
                }
                Some(request) = self.heartbeats.recv(), if !in_transaction => request,
                Some(request) = self.transactions.recv() => request,
                Some(request) = self.calls.recv(), if !in_transaction && has_room => request,
                () = &mut next_tick, if !is_idle && silent_ticks < TICKS => {
                    silent_ticks += 1;
                    if silent_ticks == TICKS {
                        self.health.send_modify(|health| health.is_stalled = true);
                    }
                    next_tick.set(tick(self.timeout));
                    continue;
                }
                else => return,
            };
            if request.lane == Lane::Call && request.replies.is_closed() {
                continue;
            }
            if is_idle {
                next_tick.set(tick(self.timeout));
            }
            in_transaction = request.lane == Lane::Begin;
            unanswered.extend(self.start(request));
        }
    }

    /// Puts a request into the connection's queue before it returns, which fixes the order.
    fn start(&self, request: Request) -> Option<Sent> {
        let (mut connection, commands) = (self.connection.clone(), request.commands);
        // Unconstrained, or tokio might make the first poll yield before it has done anything.
        let mut answer = Box::pin(unconstrained(async move {
            exchange(&mut connection, &commands).await
        }));
        let (first, replies) = (&mut Context::from_waker(Waker::noop()), request.replies);
        match answer.as_mut().poll(first) {
            Poll::Pending => Some(Sent { answer, replies }),
            Poll::Ready(outcome) => {
                self.deliver(outcome, replies);
                None
            }
        }
    }

    fn deliver(&self, replies: Replies, to: oneshot::Sender<Replies>) {
        let mut codes = replies.iter().flatten().filter_map(reply::code);
        let as_replica = codes.any(|code| matches!(code, "READONLY" | "MASTERDOWN"));
        self.health.send_if_modified(|health| {
            health.is_stalled = false;
            health.has_refused_as_replica |= as_replica;
            as_replica
        });
        // The caller may have given up.
        let _ = to.send(replies);
    }
}

/// Waits for a part of `timeout`, and then for the tasks that are ready to run.
///
/// On a busy runtime the client's task can lie in tokio's global queue for seconds, while timers
/// still wake this one. Only a task spawned from outside the runtime is sure to queue behind it. A
/// server that answers within a tick costs no such thread.
async fn tick(timeout: Duration) {
    sleep(timeout / TICKS).await;
    let (runtime, (turn, has_had_turn)) = (Handle::current(), oneshot::channel::<()>());
    // If there is no thread to be had, `turn` is dropped at once.
    let _ = thread::Builder::new().spawn(move || drop(runtime.spawn(async { drop(turn) })));
    let _ = has_had_turn.await;
}

/// Sends commands in one round trip, over a connection that has no driver.
pub(crate) async fn exchange(
    connection: &mut MultiplexedConnection,
    commands: &Pipeline,
) -> Replies {
    let replies = connection.send_packed_commands(commands, 0, commands.len());
    replies.await.map_err(Error::client)
}
