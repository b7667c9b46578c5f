//! The times of a node that can expire or be refreshed, in nanoseconds of the cache's clock.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::clock::NEVER;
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

impl Timing {
    /// The number of words for the timing with this number.
    #[inline(always)]
    pub(crate) fn words(timing: u8) -> usize {
        match timing {
            ..REFRESH => timing.into(),
            _ => OWN_LIFETIME,
        }
    }
}

const REFRESH: u8 = Timing::Refresh as u8;

// Each time's distance from the header.
const DEADLINE: usize = 1;
const IDLE_DEADLINE: usize = 2;
const STALE_AT: usize = 3;
/// When a refresh is next tried, and how long it was last put off for.
const REFRESH_AT: usize = 4;
const BACKOFF: usize = 5;
const WRITTEN_AT: usize = 6;
const OWN_LIFETIME: usize = 7;

/// A failed refresh is first tried again after this share of its age, or a second if sooner.
const FIRST_BACKOFF: (u64, u64) = (16, 1_000_000_000);

/// A node's times as plain numbers. The first three may be [`NEVER`].
#[derive(Clone, Copy)]
pub(crate) struct Lifespan {
    /// When the time to live runs out.
    pub(crate) deadline: u64,
    /// When the time to idle runs out, unless there is a read before.
    pub(crate) idle_deadline: u64,
    /// When the value reaches the age at which it is refreshed.
    pub(crate) stale_at: u64,
    /// For a restored value this may lie before the clock's origin, so it wraps around.
    pub(crate) written_at: u64,
    /// The time to live that a write gave, in the place of the rules.
    pub(crate) own_lifetime: Option<u64>,
}

impl Lifespan {
    pub(crate) const ENDLESS: Self = Self {
        deadline: NEVER,
        idle_deadline: NEVER,
        stale_at: NEVER,
        written_at: 0,
        own_lifetime: None,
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
    /// The [words](Timing::words) in front of `header` are initialised, and stay so for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn new(header: NonNull<AtomicU64>, timing: u8) -> Self {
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
        let is_present = usize::from(self.timing) >= distance.min(STALE_AT);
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
        if self.timing == REFRESH {
            self.set(STALE_AT, lifespan.stale_at);
            self.set(REFRESH_AT, lifespan.stale_at);
            self.set(WRITTEN_AT, lifespan.written_at);
        }
    }

    /// Only a node that can be refreshed keeps this.
    pub(crate) fn set_own_lifetime(self, lifetime: u64) {
        self.set(OWN_LIFETIME, lifetime);
    }

    /// Takes over the state of an older value's refresh, after [`start`](Self::start).
    pub(crate) fn continue_refresh(self, older: Times<'_>) {
        self.set(REFRESH_AT, older.get(REFRESH_AT));
        self.set(BACKOFF, older.get(BACKOFF));
    }

    pub(crate) fn lifespan(self, has_own_lifetime: bool) -> Lifespan {
        Lifespan {
            deadline: self.deadline(),
            idle_deadline: self.get(IDLE_DEADLINE),
            stale_at: self.stale_at(),
            written_at: self.get(WRITTEN_AT),
            own_lifetime: has_own_lifetime.then(|| self.get(OWN_LIFETIME)),
        }
    }

    /// The time since the value was written, if the node knows that.
    pub(crate) fn age(self, now: impl FnOnce() -> u64) -> Option<u64> {
        let written_at = self.word(WRITTEN_AT)?.load(Relaxed);
        Some((now().wrapping_sub(written_at) as i64).max(0) as u64)
    }

    #[inline(always)]
    pub(crate) fn stale_at(self) -> u64 {
        self.get(STALE_AT)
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
    /// another. With `FRESH` the value must stay fresh beyond the first too. This calls `clock` only
    /// if the node has need of it.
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
                    && (!FRESH || now + margins.0 < self.stale_at())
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

    /// Puts the next refresh off, twice as long each time, up to the age at which it was due.
    pub(crate) fn back_off(self, now: u64) {
        let most = self.stale_at().wrapping_sub(self.get(WRITTEN_AT));
        let first = (most / FIRST_BACKOFF.0).clamp(1, FIRST_BACKOFF.1);
        let delay = self.get(BACKOFF).saturating_mul(2).max(first).min(most);
        self.set(BACKOFF, delay);
        // A refresh that was asked for early does not bring the next one forward.
        self.set(REFRESH_AT, now.saturating_add(delay).max(self.stale_at()));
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
