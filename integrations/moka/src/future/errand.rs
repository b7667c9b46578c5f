//! Which method awaits which call of an async listener.
//!
//! - A write returns once its key's calls have finished, and `run_pending_tasks` once all have.
//! - A write also takes on a few calls that no other write is there for, such as those for evictions.
//! - A read takes those on only if nobody else is about. The reader may be the very task that the
//!   listener waits for, such as the receiver of its channel.
//! - If many calls are left over, a write finishes one before it adds a value. So cancelled writes
//!   cannot fill the queue.
//! - If a method is cancelled, its call goes back to the queue, and the next method resumes it.
//! - Inside the listener a method waits for no other call, since that might be waiting for it.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use super::calls::{Calls, KeyHash, Serial};
use crate::notification::ListenerFuture;

/// How many calls a method takes on beyond those that it must see finished.
const SPARE_CALLS: usize = 128;
/// After this time, a read or a write starts no more of those.
const READS_SPARE_TIME: Duration = Duration::from_millis(1);
const WRITES_SPARE_TIME: Duration = Duration::from_millis(100);
/// For this long after a write, reads leave the calls to the next write.
const LEFT_TO_WRITES: Duration = Duration::from_millis(50);
/// How many calls may be queued, beyond one for each write under way, before writes make room.
const MOST_LEFT_OVER: usize = 64;

/// The calls that a method must see finished.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Duty {
    Nothing,
    /// Any one call, if many are left over.
    MakeRoom,
    Key(KeyHash),
    All,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) calls: Calls,
    /// How many writes are under way, for each key that has any.
    writes: HashMap<KeyHash, usize>,
    /// When a write last began or ended, unless a method has been cancelled since.
    latest_write: Option<Instant>,
    /// How many errands are under way, and how many there have been.
    errands: usize,
    next_errand: u64,
    /// The errands that wait for a call which another has taken.
    pub(super) waiting: HashMap<u64, Waker>,
}

impl State {
    pub(super) fn begin_write(&mut self, key: KeyHash) {
        *self.writes.entry(key).or_default() += 1;
        self.latest_write = Some(Instant::now());
    }

    pub(super) fn end_write(&mut self, key: KeyHash) {
        if let Entry::Occupied(mut writes) = self.writes.entry(key) {
            *writes.get_mut() -= 1;
            if *writes.get() == 0 {
                writes.remove();
            }
        }
    }

    fn is_crowded(&self) -> bool {
        self.calls.len() >= MOST_LEFT_OVER + self.writes.len()
    }

    /// Whether the calls have nobody but the one errand that asks.
    fn is_unattended(&self) -> bool {
        self.errands == 1
            && self
                .latest_write
                .is_none_or(|time| time.elapsed() >= LEFT_TO_WRITES)
    }
}

/// What one method has yet to do.
pub(super) struct Errand {
    id: u64,
    duty: Duty,
    /// Later calls are no part of the duty.
    end: Serial,
    /// How many more calls it may choose freely, and until when.
    spare: usize,
    deadline: Instant,
    may_wait: bool,
    is_done: bool,
}

impl Errand {
    pub(super) fn begin(state: &mut State, duty: Duty, is_nested: bool) -> Self {
        state.errands += 1;
        state.next_errand += 1;
        let (spare, time) = match duty {
            Duty::Nothing => (SPARE_CALLS, READS_SPARE_TIME),
            Duty::MakeRoom => (1, Duration::ZERO),
            Duty::Key(_) | Duty::All => (SPARE_CALLS, WRITES_SPARE_TIME),
        };
        Self {
            id: state.next_errand,
            duty,
            end: state.calls.next_serial(),
            spare: if is_nested { 0 } else { spare },
            deadline: Instant::now() + time,
            may_wait: !is_nested,
            is_done: false,
        }
    }

    /// The next call to await, or `None` if the errand is done.
    pub(super) fn take(
        &mut self,
        state: &mut State,
        waker: &Waker,
    ) -> Poll<Option<(KeyHash, ListenerFuture)>> {
        let calls = &state.calls;
        let is_ready = |key: &KeyHash| calls.is_ready(*key);
        let (is_owing, mut chosen) = match self.duty {
            Duty::Key(key) if calls.has_call_before(key, self.end) => {
                (true, Some(key).filter(is_ready))
            }
            Duty::All => {
                let mut owed = calls.keys_before(self.end).peekable();
                (owed.peek().is_some(), owed.find(is_ready))
            }
            Duty::MakeRoom if self.spare > 0 && state.is_crowded() => {
                let oldest = calls.keys_before(Serial::MAX).find(is_ready);
                self.spare -= usize::from(oldest.is_some());
                (true, oldest)
            }
            _ => (false, None),
        };
        if chosen.is_none() && self.has_time_to_spare(state) {
            let mut ready = calls.keys_before(Serial::MAX).filter(is_ready);
            chosen = ready.find(|&key: &KeyHash| {
                self.duty == Duty::Key(key) || !state.writes.contains_key(&key)
            });
            self.spare -= usize::from(chosen.is_some());
        }
        if chosen.is_none() && is_owing && self.may_wait {
            state.waiting.insert(self.id, waker.clone());
            return Poll::Pending;
        }
        Poll::Ready(chosen.and_then(|key: KeyHash| Some((key, state.calls.take(key)?))))
    }

    fn has_time_to_spare(&self, state: &State) -> bool {
        let is_first = self.spare == SPARE_CALLS;
        let has_time = self.spare > 0 && (is_first || Instant::now() < self.deadline);
        match self.duty {
            Duty::Nothing => has_time && state.is_unattended(),
            Duty::MakeRoom => false,
            Duty::Key(_) | Duty::All => has_time,
        }
    }

    pub(super) fn set_done(&mut self) {
        self.is_done = true;
    }

    /// Returns its waker, to be dropped outside the lock.
    pub(super) fn end(&self, state: &mut State) -> Option<Waker> {
        state.errands -= 1;
        if !self.is_done {
            state.latest_write = None;
        } else if matches!(self.duty, Duty::Key(_)) {
            state.latest_write = Some(Instant::now());
        }
        state.waiting.remove(&self.id)
    }
}
