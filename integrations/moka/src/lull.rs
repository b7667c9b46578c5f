//! Noticing that no new entries come.
//!
//! larder makes room for a write when its thread next adds an entry. If none is added, a read or an
//! overwrite has to run the maintenance that evicts.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Time is counted in ticks of this length, so that writes seldom change what reads look at.
const TICK: Duration = Duration::from_millis(64);
/// The ticks without a new entry that make a lull.
const LULL: u64 = 4;
/// The value of `began` once a call has dealt with the lull.
const NONE: u64 = u64::MAX;

thread_local! {
    /// This thread's calls of [`glance`], and since when they are counted.
    static CALLS: Cell<u64> = const { Cell::new(0) };
    static COUNTED_SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) struct Lull {
    start: Instant,
    /// The tick of about the latest new entry, or of the first write since the last lull.
    began: AtomicU64,
}

impl Lull {
    pub(crate) fn new() -> Self {
        Self {
            start: Instant::now(),
            began: AtomicU64::new(NONE),
        }
    }

    #[inline(never)]
    fn tick(&self, now: Instant) -> u64 {
        (now - self.start).as_millis() as u64 / TICK.as_millis() as u64
    }

    /// Follows every write.
    #[inline]
    pub(crate) fn note_write(&self) {
        if self.began.load(Relaxed) == NONE {
            self.began.store(self.tick(Instant::now()), Relaxed);
        }
    }

    /// Returns true to one caller in each lull. A caller that `adds_entry` begins the lull anew
    /// instead. That is seldom asked, so it may cost a lookup.
    #[inline]
    pub(crate) fn claim_unless(&self, adds_entry: impl FnOnce() -> bool) -> bool {
        let began = self.began.load(Relaxed);
        if began == NONE {
            return false;
        }
        let tick = glance().map(|now: Instant| self.tick(now));
        let Some(tick) = tick.filter(|&tick| tick > began) else {
            return false;
        };
        if adds_entry() {
            self.began.store(tick, Relaxed);
            return false;
        }
        tick >= began + LULL && (self.began.compare_exchange(began, NONE, Relaxed, Relaxed)).is_ok()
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
