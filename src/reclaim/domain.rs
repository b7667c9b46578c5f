//! The grace periods of one cache, which wait for both sorts of guard.

use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::{Arc, OnceLock};

use super::back_end::{Collector, OwnedGuard};
use super::barrier;
use super::guard::{Guard, Hold};
use super::light::{self, LightGuard, Periods, Reader};
use crate::sync::{AtomicU64, AtomicUsize, fence, sized};

pub(crate) struct Domain {
    periods: Periods,
    /// Made by the first walk, because seize's collector is larger than a small cache.
    collector: OnceLock<Box<Collector>>,
    /// The walks under way, by their [`Hold`].
    walks: [AtomicUsize; 2],
    /// The latest period that every walk is past. The back end raises it.
    walks_past: Arc<AtomicU64>,
}

/// A period that some readers may not know of yet.
pub(crate) struct Announced(u64);

impl Domain {
    pub(crate) fn new() -> Self {
        Self {
            periods: Periods::new(),
            collector: OnceLock::new(),
            walks: [0, 0].map(AtomicUsize::new),
            walks_past: Arc::new(AtomicU64::new(0)),
        }
    }

    /// # Safety
    /// `reader` is the calling thread's alone for as long as it has guards. Unless it is absent, it
    /// is among those that this domain's periods are begun and checked on.
    #[inline(always)]
    pub(crate) unsafe fn pin<'a>(&self, reader: &'a Reader, hold: Hold) -> LightGuard<'a> {
        reader.enter(&self.periods, hold)
    }

    pub(crate) fn pin_for_walk(&self, hold: Hold) -> WalkGuard<'_> {
        let walks = &self.walks[hold as usize];
        walks.fetch_add(1, Relaxed);
        let counted = Counted(walks);
        // Pairs with the fence in `Periods::advance`: the walk is counted or sees the unlinking.
        fence(SeqCst);
        WalkGuard {
            _owned: self.collector().enter(),
            _counted: counted,
        }
    }

    fn collector(&self) -> &Collector {
        self.collector.get_or_init(Box::default)
    }

    fn walks(&self) -> usize {
        // Acquire pairs with `Counted::drop`.
        self.walks.iter().map(|walks| walks.load(Acquire)).sum()
    }

    /// Whether a reader has come back from being absent since the last call.
    #[inline]
    pub(crate) fn take_arrivals(&self) -> bool {
        self.periods.take_arrivals()
    }

    /// The first half of beginning a period for all that has been unlinked. One thread at a time
    /// calls this. It then takes any arrivals, and calls [`begin_period`](Self::begin_period).
    pub(crate) fn announce_period(&self) -> Announced {
        Announced(self.periods.advance())
    }

    /// Returns the period's number. `others` are the other threads' readers that are not absent.
    pub(crate) fn begin_period<'a>(
        &self,
        Announced(period): Announced,
        others: impl Iterator<Item = &'a Reader> + Clone,
        asks_for_fences: bool,
    ) -> u64 {
        light::synchronize(others, asks_for_fences);
        // Release pairs with `has_elapsed`: the walks' accesses precede the freeing.
        let raise = move |past: &AtomicU64| _ = past.fetch_max(period, Release);
        match self.walks() {
            0 => raise(&self.walks_past),
            walks => {
                let past = Arc::clone(&self.walks_past);
                self.collector().defer(walks, move || raise(&past));
            }
        }
        period
    }

    /// Decides on a period for garbage that could wait for a batch. Returns whether it is to ask for
    /// fences, or `None` if it is not worth a barrier.
    ///
    /// The process has a ration of barriers for this. Beyond that, a thread that is busy in the
    /// cache puts the period off. If none is, one more barrier makes the others fence, so that the
    /// next periods need none. Each of those asks them to go on fencing.
    pub(crate) fn plan_early_period<'a>(
        others: impl Iterator<Item = &'a Reader> + Clone,
    ) -> Option<bool> {
        let unfenced = others.filter(|reader| reader.needs_barrier());
        if unfenced.clone().next().is_none() {
            return Some(true);
        }
        if barrier::take_ration() {
            return Some(false);
        }
        let is_any_busy = |_: usize| {
            std::hint::spin_loop();
            unfenced.clone().take(8).any(|reader| !reader.is_idle())
        };
        (!(0..sized(32, 1)).any(is_any_busy)).then_some(true)
    }

    /// Whether a period that has begun is over. A late reader's stale announcement can turn a yes
    /// back into a no, which only delays.
    pub(crate) fn has_elapsed<'a>(
        &self,
        period: u64,
        mut readers: impl Iterator<Item = &'a Reader>,
    ) -> bool {
        // A back end reports late if nothing drives it, as after the last walk.
        (self.walks_past.load(Acquire) >= period || self.walks() == 0)
            && readers.all(|reader| reader.is_past(period))
    }

    /// Whether any guard lasts for as long as users' code likes. This is a hint.
    pub(crate) fn is_held_open<'a>(&self, mut readers: impl Iterator<Item = &'a Reader>) -> bool {
        self.walks[Hold::Open as usize].load(Relaxed) != 0 || readers.any(Reader::is_held_open)
    }
}

/// A guard for a stretch of a walk over the table. It needs no [`Reader`].
pub(crate) struct WalkGuard<'a> {
    _owned: OwnedGuard<'a>,
    _counted: Counted<'a>,
}

impl<'a> Deref for WalkGuard<'a> {
    type Target = Guard<'a>;

    fn deref(&self) -> &Guard<'a> {
        &Guard::HELD
    }
}

struct Counted<'a>(&'a AtomicUsize);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        // Release pairs with `Domain::walks`: the walk's accesses precede the freeing.
        self.0.fetch_sub(1, Release);
    }
}
