//! Work on a key that callers share, until a change to the key makes it out of date.
//!
//! A change *detaches* the flight. Those who have joined it still get its result, since their calls
//! overlap the change. Later callers start another, and the result is not kept.
//!
//! larder's own loads do not serve here: the result of a load goes to the server, and whether it
//! may must be known before it does.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smallvec::SmallVec;
use tokio::sync::OnceCell;

/// A short key lies inline, which saves a lookup one cache miss.
pub(crate) type Key = SmallVec<[u8; 32]>;

type Table<T> = HashMap<Key, Listed<T>>;

/// The flights that are under way and not detached, by key.
pub(crate) struct Flights<T> {
    table: Mutex<Table<T>>,
}

/// A flight's place in the table. However it leaves, its ticket is void from then on.
struct Listed<T> {
    result: Arc<OnceCell<T>>,
    ticket: Ticket,
    members: usize,
}

/// Tells whether a flight is still the current one for its key.
#[derive(Clone)]
pub(crate) struct Ticket(Arc<AtomicBool>);

/// One caller's part in a flight. The flight ends when its last member is dropped, if not before.
pub(crate) struct Member<'a, T> {
    flights: &'a Flights<T>,
    key: &'a [u8],
    result: Arc<OnceCell<T>>,
    ticket: Ticket,
}

impl<T> Flights<T> {
    pub(crate) fn new() -> Self {
        Self {
            table: Mutex::default(),
        }
    }

    /// Joins the key's flight, or starts one.
    pub(crate) fn join<'a>(&'a self, key: &'a [u8]) -> Member<'a, T> {
        let mut table = self.lock();
        let listed = table.entry(Key::from_slice(key)).or_insert_with(|| Listed {
            result: Arc::default(),
            ticket: Ticket(Arc::new(AtomicBool::new(true))),
            members: 0,
        });
        listed.members += 1;
        Member {
            flights: self,
            key,
            result: listed.result.clone(),
            ticket: listed.ticket.clone(),
        }
    }

    pub(crate) fn detach(&self, key: &[u8]) {
        self.lock().remove(key);
    }

    pub(crate) fn detach_all(&self) {
        *self.lock() = Table::new();
    }

    fn lock(&self) -> MutexGuard<'_, Table<T>> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Drop for Listed<T> {
    fn drop(&mut self) {
        // Pairs with the load in `is_current`.
        self.ticket.0.store(false, Ordering::Release);
    }
}

impl Ticket {
    pub(crate) fn is_current(&self) -> bool {
        // Pairs with the store in `Listed::drop`.
        self.0.load(Ordering::Acquire)
    }
}

impl<T: Clone> Member<'_, T> {
    pub(crate) fn ticket(&self) -> Ticket {
        self.ticket.clone()
    }

    /// Returns the flight's result. One member awaits its `work` for that, and if it panics or is
    /// dropped, the next takes over. `keep` sees the result unless the flight was detached, and no
    /// detaching happens while it runs.
    pub(crate) async fn share(
        self,
        work: Pin<&mut impl Future<Output = T>>,
        keep: impl FnOnce(&T),
    ) -> T {
        let lead = async {
            let result = work.await;
            let mut table = self.flights.lock();
            if self.ticket.is_current() {
                keep(&result);
                table.remove(self.key);
            }
            result
        };
        self.result.get_or_init(|| lead).await.clone()
    }
}

impl<T> Drop for Member<'_, T> {
    fn drop(&mut self) {
        let mut table = self.flights.lock();
        if self.ticket.is_current()
            && let Some(listed) = table.get_mut(self.key)
        {
            listed.members -= 1;
            if listed.members == 0 {
                table.remove(self.key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use super::*;

    #[test]
    fn a_flight_leaves_the_table_with_its_last_member() {
        let flights = Flights::<()>::new();
        let (first, second) = (flights.join(b"key"), flights.join(b"key"));
        drop(first);
        assert!(second.ticket().is_current());
        drop(second);
        assert!(flights.lock().is_empty());
    }

    #[tokio::test]
    async fn a_detached_flight_keeps_nothing_and_leaves_its_successor_alone() {
        let flights = Flights::new();
        let old = flights.join(b"key");
        flights.detach(b"key");
        let new = flights.join(b"key");

        let mut kept = vec![];
        assert_eq!(old.share(pin!(async { 1 }), |&n| kept.push(n)).await, 1);
        assert_eq!(new.share(pin!(async { 2 }), |&n| kept.push(n)).await, 2);
        assert_eq!(kept, [2]);
    }
}
