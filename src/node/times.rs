//! The times of a node that can expire or be refreshed, in nanoseconds of the cache's clock.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use crate::clock::NEVER;
use crate::sync::AtomicU64;

/// A deadline that somebody has seen pass. A thread that took the time earlier cannot move it and
/// bring the entry back.
const SEALED: u64 = 0;

/// Which times a node has. Each has those of the ones before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timing {
    None = 0,
    Deadline = 1,
    Idle = 2,
    Refresh = 3,
}

/// The number of words for the [`Timing`] with this number.
#[inline(always)]
pub(super) fn time_words(timing: u8) -> usize {
    usize::from(timing) + usize::from(timing == Timing::Refresh as u8)
}

// Each time's distance from the header.
const DEADLINE: usize = 1;
const IDLE_DEADLINE: usize = 2;
const REFRESH_AT: usize = 3;
/// How long the refresh was last put off for.
const BACKOFF: usize = 4;

/// A node's times as plain numbers, each of which may be [`NEVER`].
#[derive(Clone, Copy)]
pub(crate) struct Lifespan {
    /// When the time to live runs out.
    pub(crate) deadline: u64,
    /// When the time to idle runs out, unless there is a read before.
    pub(crate) idle_deadline: u64,
    pub(crate) refresh_at: u64,
}

impl Lifespan {
    pub(crate) const ENDLESS: Self = Self {
        deadline: NEVER,
        idle_deadline: NEVER,
        refresh_at: NEVER,
    };

    /// When the entry expires, as things stand.
    #[inline]
    pub(crate) fn end(&self) -> u64 {
        self.deadline.min(self.idle_deadline)
    }
}

/// The words in front of a node's header. A time that the node lacks is [`NEVER`].
#[derive(Clone, Copy)]
pub(crate) struct Times<'a> {
    header: NonNull<AtomicU64>,
    timing: u8,
    words: PhantomData<&'a [AtomicU64]>,
}

impl<'a> Times<'a> {
    /// # Safety
    /// The [`time_words`] in front of `header` are initialised, and stay so for `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(header: NonNull<AtomicU64>, timing: u8) -> Self {
        Self {
            header,
            timing,
            words: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.timing == Timing::None as u8
    }

    #[inline(always)]
    fn word(self, distance: usize) -> Option<&'a AtomicU64> {
        let is_present = usize::from(self.timing) >= distance.min(REFRESH_AT);
        // SAFETY: it is one of the words that `new` was vouched for.
        is_present.then(|| unsafe { self.header.sub(distance).as_ref() })
    }

    #[inline(always)]
    fn get(self, distance: usize) -> u64 {
        self.word(distance).map_or(NEVER, |word| word.load(Relaxed))
    }

    #[inline(always)]
    fn set(self, distance: usize, time: u64) {
        if let Some(word) = self.word(distance) {
            word.store(time, Relaxed);
        }
    }

    /// Sets the times of a node that is not live yet.
    #[inline(always)]
    pub(crate) fn start(self, lifespan: &Lifespan, now: u64) {
        let is_stillborn = lifespan.end() <= now;
        self.set(
            DEADLINE,
            if is_stillborn {
                SEALED
            } else {
                lifespan.deadline
            },
        );
        self.set(IDLE_DEADLINE, lifespan.idle_deadline);
        self.set(REFRESH_AT, lifespan.refresh_at);
    }

    pub(crate) fn lifespan(self) -> Lifespan {
        Lifespan {
            deadline: self.deadline(),
            idle_deadline: self.get(IDLE_DEADLINE),
            refresh_at: self.refresh_at(),
        }
    }

    #[inline(always)]
    pub(crate) fn deadline(self) -> u64 {
        self.get(DEADLINE)
    }

    #[inline(always)]
    pub(crate) fn refresh_at(self) -> u64 {
        self.get(REFRESH_AT)
    }

    /// When the entry expires, as things stand.
    #[inline(always)]
    pub(crate) fn end(self) -> u64 {
        self.deadline().min(self.get(IDLE_DEADLINE))
    }

    /// Whether the deadline lies more than one margin ahead, and the idle deadline more than
    /// another. With `FRESH` the refresh must lie beyond the first too. This calls `clock` only if
    /// the node has need of it.
    #[inline(always)]
    pub(crate) fn outlasts<const FRESH: bool>(
        self,
        clock: impl FnOnce() -> u64,
        margins: &(u64, u64),
    ) -> bool {
        match self.timing {
            0 => true,
            1 => {
                let deadline = self.deadline();
                deadline == NEVER || clock() + margins.0 < deadline
            }
            _ => {
                let now = clock();
                now + margins.0 < self.deadline()
                    && now.saturating_add(margins.1) < self.get(IDLE_DEADLINE)
                    && (!FRESH || now + margins.0 < self.refresh_at())
            }
        }
    }

    /// Whether the node is alive at `now`. If so, it does not go idle before `until`.
    ///
    /// This is wait-free. It goes round again only for a thread that took the time before this
    /// one did, and each thread does that once.
    #[inline]
    pub(crate) fn survives(self, now: u64, until: u64) -> bool {
        let extend = |word: &AtomicU64| change(word, now, |idle: u64| idle.max(until)).is_some();
        let is_open = |word: &AtomicU64| change(word, now, |deadline: u64| deadline).is_some();
        self.word(DEADLINE).is_none_or(is_open) && self.word(IDLE_DEADLINE).is_none_or(extend)
    }

    /// Moves the deadline, unless it has passed at `now` or the node has none. Returns the old one.
    pub(crate) fn move_deadline(self, now: u64, to: u64) -> Option<u64> {
        change(self.word(DEADLINE)?, now, |_| to)
    }

    /// Puts the next refresh off: by `first`, then by twice as long each time, up to `most`.
    pub(crate) fn back_off(self, now: u64, first: u64, most: u64) {
        let delay = self.get(BACKOFF).saturating_mul(2).max(first).min(most);
        self.set(BACKOFF, delay);
        self.set(REFRESH_AT, now.saturating_add(delay));
    }
}

/// Changes a deadline that lies ahead and returns what it was, or else seals it.
#[inline]
fn change(word: &AtomicU64, now: u64, to: impl Fn(u64) -> u64) -> Option<u64> {
    let next = |deadline: u64| {
        let next = if now < deadline { to(deadline) } else { SEALED };
        (next != deadline).then_some(next)
    };
    let (Ok(deadline) | Err(deadline)) = word.fetch_update(Relaxed, Relaxed, next);
    (now < deadline).then_some(deadline)
}
