//! The maintenance try-lock, which also carries requests for a drain.
//!
//! The lock and the request share one word, and every change to it is a read-modify-write. A
//! request therefore either lands before the unlock, which then fails and makes the holder go
//! round again, or after it, and takes the lock. None is lost.
//!
//! So that no caller serves others for ever, a holder declares its last round. A request is then
//! refused, and the requester knows it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::sync::AtomicU8;

const FREE: u8 = 0;
const HELD: u8 = 1;
const REQUESTED: u8 = 2;
const LAST_ROUND: u8 = 3;
/// Held by a reader, who applies its own hits and nothing else.
const READING: u8 = 4;

pub(super) struct DrainLock(AtomicU8);

pub(super) enum Request<'a> {
    Granted(Held<'a>),
    /// The holder will drain everything that was pushed before the request.
    Handed,
    /// The holder is a maintainer on its last round.
    Refused,
    RefusedByReader,
}

/// Dropping this unlocks without a look at requests, which is right for a reader and on a panic.
pub(super) struct Held<'a>(&'a AtomicU8);

impl DrainLock {
    pub(super) fn new() -> Self {
        Self(AtomicU8::new(FREE))
    }

    fn take_as(&self, role: u8) -> Option<Held<'_>> {
        // The load keeps a waiting thread from taking the holder's cache line.
        // Acquire pairs with the last holder's Release.
        let taken = self.0.load(Relaxed) == FREE
            && self
                .0
                .compare_exchange(FREE, role, Acquire, Relaxed)
                .is_ok();
        taken.then(|| Held(&self.0))
    }

    pub(super) fn try_lock(&self) -> Option<Held<'_>> {
        self.take_as(HELD)
    }

    pub(super) fn try_lock_to_read(&self) -> Option<Held<'_>> {
        self.take_as(READING)
    }

    pub(super) fn request(&self) -> Request<'_> {
        let next = |state: u8| match state {
            FREE => Some(HELD),
            HELD | REQUESTED => Some(REQUESTED),
            _ => None,
        };
        // Release pairs with `unlock_unless_requested`, for the events that we have pushed.
        // Acquire pairs with the last holder's Release.
        match self.0.fetch_update(AcqRel, Relaxed, next) {
            Ok(FREE) => Request::Granted(Held(&self.0)),
            Ok(_) => Request::Handed,
            Err(READING) => Request::RefusedByReader,
            Err(_) => Request::Refused,
        }
    }
}

impl Held<'_> {
    /// Unlocks, or keeps the lock for another round because a drain was requested.
    pub(super) fn unlock_unless_requested(self, then_last_round: bool) -> Option<Self> {
        let again = if then_last_round { LAST_ROUND } else { HELD };
        let next = |state: u8| Some(if state == REQUESTED { again } else { FREE });
        // Acquire pairs with `request`, and Release with the next holder.
        if self.0.fetch_update(AcqRel, Relaxed, next) == Ok(REQUESTED) {
            return Some(self);
        }
        std::mem::forget(self);
        None
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        // Release pairs with the next holder's Acquire.
        self.0.store(FREE, Release);
    }
}
