//! Tokens that show whether each object was dropped exactly once, and never used afterwards.
//!
//! The cache contains panics in destructors and listeners, so faults are counted, not asserted.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

const ALIVE: u64 = 0xa11c_e5ed_a11c_e5ed;

/// Spreads a serial number over all bits, so that equal sums mean equal sets.
pub fn mix(number: u64) -> u64 {
    let mixed = (number ^ (number >> 31) ^ 0x5851_f42d).wrapping_mul(0xd6e8_feb8_6659_fd93);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// Takes no lock, which would keep the threads under test from racing.
#[derive(Debug, Default)]
pub struct Ledger {
    issued: AtomicU64,
    alive: AtomicI64,
    /// The sum over the live tokens, in which a leak cannot cancel a double drop.
    checksum: AtomicU64,
    misuses: AtomicU64,
}

impl Ledger {
    pub fn token(self: &Arc<Self>) -> Token {
        let serial = self.issued.fetch_add(1, Relaxed);
        self.alive.fetch_add(1, Relaxed);
        self.checksum.fetch_add(mix(serial), Relaxed);
        Token {
            ledger: Arc::clone(self),
            serial,
            canary: AtomicU64::new(ALIVE),
        }
    }

    pub fn alive(&self) -> i64 {
        self.alive.load(Relaxed)
    }

    #[track_caller]
    pub fn assert_none_dropped_twice(&self) {
        assert_eq!(self.misuses.load(Relaxed), 0, "uses after a drop");
        assert!(self.alive() >= 0, "more objects dropped than made");
    }

    #[track_caller]
    pub fn assert_each_dropped_once(&self) {
        self.assert_none_dropped_twice();
        assert_eq!(self.alive(), 0, "objects made, less objects dropped");
        assert_eq!(self.checksum.load(Relaxed), 0, "a leak and a double drop");
    }
}

#[derive(Debug)]
pub struct Token {
    ledger: Arc<Ledger>,
    serial: u64,
    canary: AtomicU64,
}

impl Token {
    /// Notes a use.
    pub fn touch(&self) {
        if self.canary.load(Relaxed) != ALIVE {
            self.ledger.misuses.fetch_add(1, Relaxed);
        }
    }
}

impl Clone for Token {
    fn clone(&self) -> Self {
        self.touch();
        self.ledger.token()
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.touch();
        self.canary.store(0, Relaxed);
        self.ledger.alive.fetch_sub(1, Relaxed);
        self.ledger.checksum.fetch_sub(mix(self.serial), Relaxed);
    }
}
