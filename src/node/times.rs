//! The times of a node that can expire or be refreshed, in nanoseconds of the cache's clock.

use std::sync::atomic::Ordering::Relaxed;

use crate::sync::AtomicU64;

/// A deadline that no clock reaches.
pub(crate) const NEVER: u64 = u64::MAX;

/// The deadline of a node that somebody has seen expired. A reader who took the time earlier
/// cannot extend it and bring the entry back.
const SEALED: u64 = 0;

/// The writer sets all three before the node is live. Afterwards only `deadline` changes.
#[repr(C, align(8))]
pub(crate) struct Times {
    deadline: AtomicU64,
    /// How far reads may extend the deadline.
    limit: AtomicU64,
    written: AtomicU64,
}

impl Times {
    pub(super) fn new() -> Self {
        Self {
            deadline: AtomicU64::new(NEVER),
            limit: AtomicU64::new(NEVER),
            written: AtomicU64::new(0),
        }
    }

    /// Starts a life of `lifetime`, which also ends after `idle` without a read.
    #[inline]
    pub(crate) fn start(&self, now: u64, lifetime: u64, idle: u64) {
        self.written.store(now, Relaxed);
        self.limit.store(now.saturating_add(lifetime), Relaxed);
        let deadline = now.saturating_add(lifetime.min(idle));
        self.deadline.store(deadline, Relaxed);
    }

    #[inline]
    pub(crate) fn deadline(&self) -> u64 {
        self.deadline.load(Relaxed)
    }

    #[inline]
    pub(crate) fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }

    /// Whether the node is alive at `now`. If so, it lives for `extension` more, within its limit.
    ///
    /// This is wait-free. It goes round again only for a thread that took the time before this
    /// one did, and each thread does that once.
    #[inline]
    pub(crate) fn survives(&self, now: u64, extension: u64) -> bool {
        let limit = self.limit.load(Relaxed);
        let wanted = now.saturating_add(extension).min(limit);
        let mut deadline = self.deadline();
        loop {
            let alive = now < deadline;
            let (settled, next) = if alive {
                (wanted <= deadline, wanted)
            } else {
                (deadline == limit || deadline == SEALED, SEALED)
            };
            if settled {
                return alive;
            }
            match self
                .deadline
                .compare_exchange(deadline, next, Relaxed, Relaxed)
            {
                Ok(_) => return alive,
                Err(found) => deadline = found,
            }
        }
    }
}
