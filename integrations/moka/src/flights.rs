//! Lets a sync listener share a load that is under way.
//!
//! larder's listener waits for no load. If it loads a key, it takes the place of the key's loader.
//! So in a cache with a listener, every loader on a thread joins the key's *flight*. The first runs
//! `init`, and one that takes its place waits for that result and stores it.

use std::any::Any;
use std::cell::Cell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::LocalKey;

use crate::stored_key::StoredKey;

thread_local! {
    /// Whether this thread is running the `init` of a flight.
    static IS_LOADING: Cell<bool> = const { Cell::new(false) };
    /// Whether it is running the listener of a cache that has flights.
    static IS_LISTENING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `code` with a flag raised.
fn with_flag<R>(flag: &'static LocalKey<Cell<bool>>, code: impl FnOnce() -> R) -> R {
    struct Restore(&'static LocalKey<Cell<bool>>, bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }
    let _restore = Restore(flag, flag.replace(true));
    code()
}

struct Flight<K> {
    key: StoredKey<K>,
    /// Locked while `init` runs. Its type depends on the loader's type of error.
    result: Mutex<Option<Box<dyn Any + Send>>>,
}

/// Each flight and the number of its seats, by the hash of its key.
type Board<K> = HashMap<u64, (Arc<Flight<K>>, usize)>;

pub(crate) struct Flights<K> {
    /// No code of the user's runs under this lock.
    board: Mutex<Board<K>>,
    hasher: RandomState,
}

impl<K> Flights<K> {
    pub(crate) fn new() -> Self {
        Self {
            board: Mutex::default(),
            hasher: RandomState::new(),
        }
    }

    fn board(&self) -> MutexGuard<'_, Board<K>> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets nobody else join the key's flight, whose result is out of date.
    pub(crate) fn close<Q: Hash + ?Sized>(&self, key: &Q) {
        let hash = self.hasher.hash_one(key);
        let _closed = self.board().remove(&hash);
    }
}

impl<K: Hash + Eq> Flights<K> {
    /// Runs the listener's `call` for a value of this key, which its flight must not bring back.
    pub(crate) fn listen(&self, key: &K, call: impl FnOnce()) {
        self.close(key);
        with_flag(&IS_LISTENING, call);
    }

    /// Inside a listener, keeps the key's flight from ending between the moment when the listener
    /// takes its loader's place and the one when it [joins](Self::join).
    pub(crate) fn reserve(&self, key: impl FnOnce() -> StoredKey<K>) -> Option<Seat<'_, K>> {
        IS_LISTENING.get().then(|| self.join(key()))
    }

    /// Takes a seat in the key's flight. Keep it until the result is in the cache.
    pub(crate) fn join(&self, key: StoredKey<K>) -> Seat<'_, K> {
        let (hash, result) = (self.hasher.hash_one(&key), Mutex::new(None));
        let own = Arc::new(Flight { key, result });
        let seat = |flight: Arc<Flight<K>>| Seat {
            flights: self,
            hash,
            flight,
        };
        let mut board = self.board();
        let (flight, seats) = board.entry(hash).or_insert((Arc::clone(&own), 0));
        *seats += 1;
        let joined = seat(Arc::clone(flight));
        drop(board);
        // A thread inside an `init` may be the one that it would wait for.
        let is_own = Arc::ptr_eq(&joined.flight, &own);
        if is_own || joined.flight.key == own.key && !IS_LOADING.get() {
            return joined;
        }
        let _closed = self.board().insert(hash, (Arc::clone(&own), 1));
        seat(own)
    }
}

pub(crate) struct Seat<'a, K> {
    flights: &'a Flights<K>,
    hash: u64,
    flight: Arc<Flight<K>>,
}

impl<K> Seat<'_, K> {
    /// The flight's result. This calls `init` unless another seat has a result of the same type.
    pub(crate) fn share<T, E>(&self, init: impl FnOnce() -> Result<T, E>) -> Result<T, E>
    where
        Result<T, E>: Clone + Send + 'static,
    {
        let mut shared = (self.flight.result.lock()).unwrap_or_else(PoisonError::into_inner);
        if let Some(result) = shared.as_ref().and_then(|any| any.downcast_ref()) {
            return Result::clone(result);
        }
        let result = with_flag(&IS_LOADING, init);
        *shared = Some(Box::new(result.clone()));
        if result.is_err() {
            self.leave(usize::MAX);
        }
        result
    }

    /// Gives up this many seats. The flight closes when it has none.
    fn leave(&self, count: usize) {
        if let Entry::Occupied(mut listed) = self.flights.board().entry(self.hash) {
            let (flight, seats) = listed.get_mut();
            if Arc::ptr_eq(flight, &self.flight) {
                *seats = seats.saturating_sub(count);
                if *seats == 0 {
                    listed.remove();
                }
            }
        }
    }
}

impl<K> Drop for Seat<'_, K> {
    fn drop(&mut self) {
        self.leave(1);
    }
}
