//! Noticing that writes have stopped.
//!
//! larder keeps a thread's latest write readable until that thread's next write, even if it does not
//! fit. If no write follows, a read has to run the maintenance that evicts it.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Time is counted in ticks of this length, so that writes seldom change what reads look at.
const TICK: Duration = Duration::from_millis(64);
/// The ticks without a write that make a lull.
const LULL: u64 = 4;
/// The value of `latest_write` once a read has dealt with the lull.
const NONE: u64 = u64::MAX;

thread_local! {
    /// This thread's calls of [`glance`], and since when they are counted.
    static CALLS: Cell<u64> = const { Cell::new(0) };
    static COUNTED_SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) struct Lull {
    start: Instant,
    /// The tick of about the latest write.
    latest_write: AtomicU64,
}

impl Lull {
    pub(crate) fn new() -> Self {
        Self {
            start: Instant::now(),
            latest_write: AtomicU64::new(NONE),
        }
    }

    #[inline(never)]
    fn tick(&self, now: Instant) -> u64 {
        (now - self.start).as_millis() as u64 / TICK.as_millis() as u64
    }

    #[inline]
    pub(crate) fn note_write(&self) {
        let latest = self.latest_write.load(Relaxed);
        let now = glance().or_else(|| (latest == NONE).then(Instant::now));
        if let Some(tick) = now.map(|now| self.tick(now)).filter(|&tick| tick != latest) {
            self.latest_write.store(tick, Relaxed);
        }
    }

    /// Returns true to one caller in each lull.
    #[inline]
    pub(crate) fn claim(&self) -> bool {
        let latest = self.latest_write.load(Relaxed);
        latest != NONE
            && glance().is_some_and(|now: Instant| self.tick(now) >= latest + LULL)
            && (self.latest_write)
                .compare_exchange(latest, NONE, Relaxed, Relaxed)
                .is_ok()
    }
}

/// The time, which takes as long to read as an entry does. So after a thread's first 256 calls in a
/// tick, only every 16th gets an answer.
#[inline]
fn glance() -> Option<Instant> {
    let calls = CALLS.replace(CALLS.get() + 1);
    if calls >= 256 && calls % 16 != 0 {
        return None;
    }
    Some(look())
}

#[inline(never)]
fn look() -> Instant {
    let now = Instant::now();
    if COUNTED_SINCE.get().is_none_or(|since| now - since >= TICK) {
        COUNTED_SINCE.set(Some(now));
        CALLS.set(0);
    }
    now
}
