//! The failures that are remembered, oldest first.

use std::collections::VecDeque;
use std::mem;
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::lock;

/// A stretch of tokio's time, of any length.
#[derive(Clone, Copy)]
pub(crate) struct Period {
    start: Instant,
    length: Duration,
}

impl Period {
    pub(crate) fn starting_now(length: Duration) -> Self {
        let start = Instant::now();
        Self { start, length }
    }

    pub(crate) fn left(self) -> Duration {
        self.length.saturating_sub(self.start.elapsed())
    }
}

/// A queue of failures with periods of one length. While it has any, one task sweeps it.
pub(crate) struct Failures<T>(Mutex<VecDeque<(Period, T)>>);

impl<T> Failures<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    /// Adds a failure. Returns whether the caller must start a sweeper, and the oldest failure if
    /// there are now more than `most`.
    pub(crate) fn push(&self, period: Period, failure: T, most: usize) -> (bool, Option<T>) {
        let mut queue = lock(&self.0);
        let was_empty = queue.is_empty();
        let oldest = (queue.len() >= most).then(|| queue.pop_front()).flatten();
        queue.push_back((period, failure));
        (was_empty, oldest.map(|(_, oldest)| oldest))
    }

    /// Takes the failures whose time is over, and tells when the next one's is. Without a next one,
    /// the sweeper must end.
    pub(crate) fn take_due(&self) -> (Vec<T>, Option<Period>) {
        let mut queue = lock(&self.0);
        let is_due = |(period, _): &&(Period, T)| period.left().is_zero();
        let count = queue.iter().take_while(is_due).count();
        let due = queue.drain(..count).map(|(_, failure)| failure).collect();
        if queue.is_empty() {
            queue.shrink_to_fit();
        }
        (due, queue.front().map(|&(period, _)| period))
    }

    pub(crate) fn take_all(&self) -> impl Iterator<Item = T> + use<T> {
        let queue = mem::take(&mut *lock(&self.0));
        queue.into_iter().map(|(_, failure)| failure)
    }
}
