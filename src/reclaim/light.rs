//! Guards that cost two plain stores.
//!
//! An atomic read-modify-write would keep the processor from starting the caller's next cache
//! miss. So a light guard only announces, in its thread's [`Reader`], which grace period is next
//! to begin, and withdraws that afterwards. Whoever begins a period pays for the ordering, with a
//! barrier on all threads. An announcement comes
//!
//! - before that barrier, so it shows, and the period lasts until it is withdrawn; or
//! - after it, so the reader finds nothing that was unlinked before the period began.
//!
//! That barrier costs microseconds, and interrupts every running thread. So a reader has a *mode*,
//! which it looks at after each announcement.
//!
//! - With `FENCES` it follows the announcement by a fence, and a period needs no barrier for it.
//!   It starts so. Maintenance asks for it again where periods are frequent, and the reader stops by
//!   itself when nobody has asked for some thousand guards.
//! - With `CALLED` it is asked whether it is still there, and answers by clearing that. If it does
//!   not, maintenance marks it `ABSENT` and stops looking at it. Its next guard then reports back.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use super::barrier;
use super::guard::{Guard, Hold};
use crate::sync::{AtomicBool, AtomicU8, AtomicU64, fence, sized, unlikely};

/// The announcement of a thread that holds no guard. Any other is twice a period, plus a [`Hold`].
const IDLE: u64 = 0;

const FENCES: u8 = 1;
/// Fences were asked for again since the reader last thought of stopping.
const RENEWED: u8 = 2;
const CALLED: u8 = 4;
const ABSENT: u8 = 8;
/// The guards after which a reader thinks of stopping its fences.
const FENCED_GUARDS: u16 = sized(4096, 2) as u16;

/// What every light guard of a cache reads.
pub(super) struct Periods {
    /// Twice the number of the next period. Periods are numbered from 1.
    next: AtomicU64,
    /// Whether a reader has come back from being absent.
    has_arrivals: AtomicBool,
}

impl Periods {
    pub(super) fn new() -> Self {
        // The first cache of a process pays for registering, and not some later write.
        barrier::is_available();
        Self {
            next: AtomicU64::new(2),
            has_arrivals: AtomicBool::new(false),
        }
    }

    /// Returns the number of a new period. One thread at a time calls this.
    pub(super) fn advance(&self) -> u64 {
        let period = self.next.load(Relaxed) / 2;
        // Release pairs with `Reader::enter`: a reader of a later period sees the unlinking.
        self.next.store(2 * (period + 1), Release);
        // Pairs with the fences in `Reader::follow_mode`.
        fence(SeqCst);
        period
    }

    #[inline]
    pub(super) fn take_arrivals(&self) -> bool {
        // Acquire pairs with `Reader::follow_mode`, for the modes of those who have come back.
        self.has_arrivals.load(Relaxed) && self.has_arrivals.swap(false, Acquire)
    }
}

/// Follows a fence, and makes sure that each of these readers has its announcement seen or will see
/// what came before that fence. With `asks_for_fences`, the next call is likely to be cheap.
pub(super) fn synchronize<'a>(
    readers: impl Iterator<Item = &'a Reader> + Clone,
    asks_for_fences: bool,
) {
    let mut needs_barrier = false;
    for reader in readers.clone() {
        let mut mode = reader.mode.load(Relaxed);
        if asks_for_fences && mode & (FENCES | RENEWED) != FENCES | RENEWED {
            mode = reader.mode.fetch_or(FENCES | RENEWED, Relaxed);
        }
        needs_barrier |= mode & FENCES == 0;
    }
    // A reader looks at its mode after it announces, so from here on it has been seen or fences.
    if needs_barrier && !barrier::heavy() {
        readers.for_each(|reader| _ = reader.mode.fetch_or(FENCES, SeqCst));
        barrier::outwait();
    }
}

/// One thread's guards in one cache. They nest, and may be dropped in any order.
pub(crate) struct Reader {
    /// The owner writes this, and anybody reads it.
    announced: AtomicU64,
    /// The guards beyond the first, and those until it thinks of stopping its fences. Only the
    /// owner touches these.
    nested: Cell<u64>,
    fenced_guards: Cell<u16>,
    mode: AtomicU8,
}

impl Reader {
    pub(crate) fn new() -> Self {
        Self {
            announced: AtomicU64::new(IDLE),
            nested: Cell::new(0),
            fenced_guards: Cell::new(FENCED_GUARDS),
            mode: AtomicU8::new(FENCES | ABSENT),
        }
    }

    /// For the owner.
    #[inline(always)]
    pub(super) fn enter(&self, periods: &Periods, hold: Hold) -> LightGuard<'_> {
        let announced = self.announced.load(Relaxed);
        if announced == IDLE {
            // Release pairs with `is_past`, for the accesses under the previous guard.
            let next = periods.next.load(Acquire);
            self.announced.store(next | hold as u64, Release);
            barrier::light();
            if self.mode.load(Relaxed) != 0 {
                self.follow_mode(periods);
            }
        } else {
            unlikely();
            self.nested.set(self.nested.get() + 1);
            self.announced.store(announced | hold as u64, Release);
        }
        LightGuard(self, PhantomData)
    }

    #[cold]
    #[inline(never)]
    fn follow_mode(&self, periods: &Periods) {
        // Pairs with the fence in `Periods::advance`. Only a mode that is read after it counts.
        fence(SeqCst);
        let mode = self.mode.load(Relaxed);
        let mut ended = match mode & (CALLED | ABSENT) {
            0 => 0,
            _ => CALLED | ABSENT,
        };
        let left = self.fenced_guards.get() - 1;
        (self.fenced_guards).set(if left == 0 { FENCED_GUARDS } else { left });
        if left == 0 && barrier::is_available() {
            ended |= if mode & RENEWED != 0 { RENEWED } else { FENCES };
        }
        if ended == 0 {
            return;
        }
        if self.mode.fetch_and(!ended, Relaxed) & ended & ABSENT != 0 {
            // Release pairs with `Periods::take_arrivals`.
            periods.has_arrivals.swap(true, AcqRel);
        }
        // Whoever begins a period and still sees the old mode has its unlinking seen.
        fence(SeqCst);
    }

    /// Whether a period needs a barrier for this reader.
    pub(super) fn needs_barrier(&self) -> bool {
        self.mode.load(Relaxed) & FENCES == 0
    }

    /// Asks the reader whether it is still there, and tells whether the last call went unanswered.
    pub(crate) fn call(&self) -> bool {
        self.mode.fetch_or(CALLED, Relaxed) & CALLED != 0
    }

    /// Marks a reader as absent if it has still not answered. This follows a [`call`](Self::call)
    /// and then the beginning of a period. If it succeeds, the reader holds no guard, and its next
    /// one reports back.
    pub(crate) fn dismiss(&self) -> bool {
        let absent = |mode: u8| (mode & CALLED != 0).then_some(mode | ABSENT);
        self.is_idle() && self.mode.fetch_update(Relaxed, Relaxed, absent).is_ok()
    }

    pub(crate) fn is_absent(&self) -> bool {
        self.mode.load(Relaxed) & ABSENT != 0
    }

    /// Whether the thread holds no guard. If so, all that it did under one happened before.
    pub(crate) fn is_idle(&self) -> bool {
        // Acquire pairs with the guard's drop.
        self.announced.load(Acquire) == IDLE
    }

    /// Whether the thread holds a guard for as long as users' code likes. This is a hint.
    pub(super) fn is_held_open(&self) -> bool {
        self.announced.load(Relaxed) & Hold::Open as u64 != 0
    }

    /// Whether the thread holds nothing that was unlinked before this period began.
    pub(super) fn is_past(&self, period: u64) -> bool {
        // Acquire pairs with `enter` and the guard's drop.
        let announced = self.announced.load(Acquire);
        announced == IDLE || announced / 2 > period
    }
}

pub(crate) struct LightGuard<'a>(&'a Reader, PhantomData<Guard<'a>>);

impl<'a> Deref for LightGuard<'a> {
    type Target = Guard<'a>;

    #[inline(always)]
    fn deref(&self) -> &Guard<'a> {
        &Guard::HELD
    }
}

impl Drop for LightGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let (announced, nested) = (&self.0.announced, &self.0.nested);
        if nested.get() == 0 {
            // Release pairs with `is_past`: the accesses under the guard precede the freeing.
            announced.store(IDLE, Release);
        } else {
            unlikely();
            nested.set(nested.get() - 1);
        }
    }
}
