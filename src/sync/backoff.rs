//! Waiting for another thread without a queue of waiters.

use std::time::{Duration, Instant};

use super::yield_now;

const SPINS: u32 = 24;
/// Beside busy threads a yield gives away a whole time slice, while a sleeper is woken early. So
/// yielding stops after this long.
const YIELDING: Duration = Duration::from_micros(100);
const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// Spins, then yields, then sleeps.
#[derive(Default)]
pub(crate) struct Backoff {
    step: u32,
    /// When the spinning ended.
    began: Option<Instant>,
}

impl Backoff {
    pub(crate) fn snooze(&mut self) {
        self.wait(YIELDING);
    }

    /// Never yields, for a wait that has to end in time however busy the processors are.
    pub(crate) fn doze(&mut self) {
        self.wait(Duration::ZERO);
    }

    fn wait(&mut self, yielding: Duration) {
        self.step = self.step.saturating_add(1);
        if cfg!(larder_loom) {
            return yield_now();
        }
        if self.step <= SPINS {
            return (0..1 << self.step.min(4)).for_each(|_| std::hint::spin_loop());
        }
        match self.began.get_or_insert_with(Instant::now).elapsed() {
            waited if waited < yielding => yield_now(),
            waited => std::thread::sleep((waited / 16).clamp(SHORTEST_SLEEP, LONGEST_SLEEP)),
        }
    }

    /// Whether the wait has lasted this long. A loom model has no time, and gives up at once.
    pub(crate) fn has_lasted(&self, limit: Duration) -> bool {
        match cfg!(larder_loom) {
            true => self.step > 1,
            false => self.began.is_some_and(|began| began.elapsed() >= limit),
        }
    }
}
