//! The loads that callers can join, by key.
//!
//! The map's lock comes before a flight's. No claim is used or dropped under either, since that may
//! call the cache's listener, which may in turn ask for a refresh.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;
use std::sync::{Arc, Mutex, OnceLock};

use larder::Entry;
use tokio::sync::SetOnce;
use tokio::task;

use crate::error::LoadError;
use crate::failures::Period;
use crate::lock;

/// The map keeps room for this many flights however few there are.
const LEAST_ROOM: usize = 64;

pub(crate) type Outcome<V, E> = Result<V, LoadError<E>>;

/// Why somebody wants a key loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Miss,
    /// A call of `refresh`.
    Request,
    /// The larder cache has found the value due for a refresh, and has claimed the key for that.
    Age,
}

enum Stage<K, V> {
    /// It has no claim yet, so whatever it loads is newer than every write so far.
    Claiming,
    Loading {
        entry: Entry<K, V>,
        is_refresh: bool,
    },
    /// Its failure is remembered.
    Failed {
        entry: Entry<K, V>,
        period: Period,
    },
    Over,
}

/// One load of one key.
pub(crate) struct Flight<K, V, E> {
    pub(crate) key: K,
    pub(crate) reason: Reason,
    pub(crate) outcome: SetOnce<Outcome<V, E>>,
    /// The task that runs the loader.
    pub(crate) task: OnceLock<task::Id>,
    stage: Mutex<Stage<K, V>>,
}

impl<K, V, E> Flight<K, V, E> {
    /// Whether this load will do for somebody who asks now.
    fn serves(&self, reason: Reason) -> bool {
        match (&*lock(&self.stage), reason) {
            (Stage::Claiming, Reason::Miss | Reason::Request) => true,
            (Stage::Loading { entry, .. }, Reason::Request) => entry.is_current(),
            // A refresh that has outlasted the old value may hang.
            (Stage::Loading { entry, is_refresh }, Reason::Miss) => {
                !is_refresh && entry.is_current()
            }
            (Stage::Failed { entry, period }, Reason::Miss) => {
                !period.left().is_zero() && entry.is_current()
            }
            _ => false,
        }
    }

    pub(crate) fn attach(&self, entry: Entry<K, V>) {
        let is_refresh = self.reason == Reason::Age;
        *lock(&self.stage) = Stage::Loading { entry, is_refresh };
    }

    pub(crate) fn start_load(&self, has_value: bool) {
        if let Stage::Loading { entry, is_refresh } = &mut *lock(&self.stage) {
            entry.start_load();
            *is_refresh |= has_value;
        }
    }

    /// Keeps the claim after a failure, unless a write has overtaken it. Tells whether it did.
    pub(crate) fn remember_failure(&self, period: Period) -> bool {
        let mut stage = lock(&self.stage);
        match &mut *stage {
            Stage::Loading { entry, .. } if entry.is_current() => entry.fail_load(),
            _ => return false,
        }
        if let Stage::Loading { entry, .. } = mem::replace(&mut *stage, Stage::Over) {
            *stage = Stage::Failed { entry, period };
        }
        true
    }

    /// Lets nobody join any more, and returns the claim.
    pub(crate) fn close(&self) -> Option<Entry<K, V>> {
        match mem::replace(&mut *lock(&self.stage), Stage::Over) {
            Stage::Loading { entry, .. } | Stage::Failed { entry, .. } => Some(entry),
            Stage::Claiming | Stage::Over => None,
        }
    }
}

pub(crate) type SharedFlight<K, V, E> = Arc<Flight<K, V, E>>;

pub(crate) enum Boarding<K, V, E> {
    Joined(SharedFlight<K, V, E>),
    /// The caller must see this flight through.
    New {
        flight: SharedFlight<K, V, E>,
        replaced: Option<SharedFlight<K, V, E>>,
    },
}

/// Each key's latest flight.
pub(crate) struct Flights<K, V, E>(Mutex<HashMap<K, SharedFlight<K, V, E>>>);

impl<K: Hash + Eq + Clone, V, E> Flights<K, V, E> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(crate) fn board(&self, key: K, reason: Reason) -> Boarding<K, V, E> {
        let mut flights = lock(&self.0);
        if let Some(flight) = flights.get(&key).filter(|flight| flight.serves(reason)) {
            return Boarding::Joined(Arc::clone(flight));
        }
        let flight = Arc::new(Flight {
            key: key.clone(),
            reason,
            outcome: SetOnce::new(),
            task: OnceLock::new(),
            stage: Mutex::new(Stage::Claiming),
        });
        let replaced = flights.insert(key, Arc::clone(&flight));
        Boarding::New { flight, replaced }
    }

    /// Gives a flight's claim up, and takes the flight out unless a later one has replaced it.
    pub(crate) fn remove(&self, flight: &SharedFlight<K, V, E>) {
        drop(flight.close());
        let mut flights = lock(&self.0);
        if (flights.get(&flight.key)).is_some_and(|latest| Arc::ptr_eq(latest, flight)) {
            flights.remove(&flight.key);
            let room = LEAST_ROOM.max(2 * flights.len());
            if flights.capacity() > 4 * room {
                flights.shrink_to(room);
            }
        }
    }
}
