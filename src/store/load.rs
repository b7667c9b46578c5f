//! A turn at one key, and the ways in which it ends.
//!
//! The owner fills its placeholder and makes it live where it is, by a CAS that fails if a write
//! has taken the slot meanwhile. Eviction and expiry of a held entry leave the placeholder linked,
//! so they do not cost a refresh its result.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::rules::Lifetime;
use super::typed::Store;
use crate::buffer::{Local, Write};
use crate::cause::RemovalCause;
use crate::latch::{Outcome, Waiter};
use crate::maintenance::Callbacks;
use crate::node::{Header, NO_ID, NodeRef, Unlinked};
use crate::sync::contain;
use crate::thread::ThreadId;

/// A failed refresh is first tried again after this share of the interval, or a second if sooner.
const FIRST_BACKOFF: (u64, u64) = (16, 1_000_000_000);

/// The right to write a key. Dropping it lets the next caller in. `R` borrows or owns the store.
pub(crate) struct Load<K, V, R: Deref<Target = Store<K, V>>> {
    store: R,
    /// The placeholder, which is ours until we end the turn. `None` from then on.
    node: Option<NonNull<Header>>,
    /// Whether waiters get the value even if a write has overtaken it.
    shares_overtaken: bool,
    is_refresh: bool,
    types: PhantomData<fn(K, V)>,
}

// SAFETY: a load owns its node's key, which other threads read, and the store is shared anyway.
unsafe impl<K: Send + Sync, V: Send + Sync, R: Deref<Target = Store<K, V>> + Send> Send
    for Load<K, V, R>
{
}
// SAFETY: through a reference it only reads the key and the store, and sets an atomic.
unsafe impl<K: Send + Sync, V: Send + Sync, R: Deref<Target = Store<K, V>> + Sync> Sync
    for Load<K, V, R>
{
}

impl<K, V, R: Deref<Target = Store<K, V>>> Load<K, V, R> {
    /// # Safety
    /// The caller has linked `node` as a placeholder in this store, and gives it up.
    #[inline]
    pub(super) unsafe fn new(store: R, node: NonNull<Header>, is_refresh: bool) -> Self {
        Self {
            store,
            node: Some(node),
            shares_overtaken: true,
            is_refresh,
            types: PhantomData,
        }
    }

    /// Passes the turn to an owner that outlives the call. Its waiters get only what it inserts.
    ///
    /// # Panics
    /// If `store` is another one.
    pub(crate) fn owned_by<O: Deref<Target = Store<K, V>>>(mut self, store: O) -> Load<K, V, O> {
        assert!(std::ptr::eq::<Store<K, V>>(&*self.store, &*store));
        Load {
            store,
            node: self.node.take(),
            shares_overtaken: false,
            is_refresh: self.is_refresh,
            types: PhantomData,
        }
    }

    #[inline]
    fn node<'a>(&self) -> NodeRef<'a> {
        // SAFETY: we own the node, and callers let go of it before they record its event.
        unsafe { NodeRef::new(self.node.expect("a turn ends once")) }
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the node is this store's, and ours while `self` is borrowed.
        unsafe { self.node().key::<K, V>() }
    }

    pub(crate) fn address(&self) -> usize {
        self.node().address()
    }

    #[inline]
    pub(crate) fn is_refresh(&self) -> bool {
        self.is_refresh
    }

    /// Says that the calling thread would wait for itself by asking for this key. It must keep its
    /// `Local` until it calls [`pause`](Self::pause) or the turn ends.
    #[inline]
    pub(crate) fn run_here(&self, _: Local<'_>) {
        self.node().preset_id(ThreadId::peek().index());
    }

    pub(crate) fn pause(&self) {
        self.node().preset_id(NO_ID);
    }

    #[inline]
    pub(crate) fn has_listener(&self) -> bool {
        self.store.map().notifier().is_some()
    }

    /// What the turn must wait for before it begins: the listener, for a value that left just as
    /// the placeholder was linked.
    #[inline]
    pub(crate) fn await_listener(&self) -> Option<Waiter> {
        Callbacks::new(self.store.map(), *self.store.local()).await_listener(self.node().hash())
    }

    /// The key's value, whoever wrote it.
    pub(crate) fn current(&self) -> Option<V>
    where
        K: Eq,
        V: Clone,
    {
        self.store.peek(self.node().hash(), self.key(), |entry| {
            entry.value().clone()
        })
    }

    /// Ends the turn with an error, which reaches the waiters. Returns the value that a refresh
    /// leaves in place, unless that has expired or left meanwhile.
    pub(crate) fn fail<E: Send + Sync + 'static>(mut self, error: &Arc<E>) -> Option<V>
    where
        V: Clone,
    {
        let store = &*self.store;
        let held = self.is_refresh.then(|| {
            store.read(|_, guard| {
                let found = store.map().find_placeholder(guard, self.node())?;
                Some(store.unexpired(found.entry())?.value().clone())
            })
        });
        self.give_up(Outcome::Error(Arc::<E>::clone(error)), false);
        held.flatten()
    }

    /// Ends the turn by removing the key's value, unless a write has replaced that.
    pub(crate) fn remove(mut self, outcome: Outcome) {
        self.give_up(outcome, true);
    }

    fn give_up(&mut self, outcome: Outcome, removes: bool) {
        let node = self.node();
        self.node = None;
        let store = &*self.store;
        let (map, local, hash) = (store.map(), store.local(), node.hash());
        let guard = local.pin();
        let mut removal = None;
        while let Some(found) = map.find_placeholder(&guard, node) {
            if removes {
                removal = map.try_remove(*local, found, RemovalCause::Explicit);
                continue;
            }
            if let Some(held) = found
                .entry()
                .filter(|_| std::mem::take(&mut self.is_refresh))
            {
                let most = store.rules().refresh_after;
                let first = (most / FIRST_BACKOFF.0).clamp(1, FIRST_BACKOFF.1);
                held.times().back_off(map.clock().now(), first, most);
            }
            map.try_detach(found);
        }
        drop(guard);
        // SAFETY: the node was never filled, and now that it is unlinked it is ours alone.
        let (is_awaited, unlinked) = unsafe { (node.settle(false), Unlinked::new(node)) };
        if is_awaited {
            store.flights().finish(node, outcome);
        }
        for write in [removal, Some(Write::removing(unlinked, NO_ID, None))]
            .into_iter()
            .flatten()
        {
            store.engine().record_write(*local, hash, write, None);
        }
    }
}

impl<K, V, R> Load<K, V, R>
where
    V: Clone + Send + Sync + 'static,
    R: Deref<Target = Store<K, V>>,
{
    /// Ends the turn with a value, and tells whether it was in time: a write may have overtaken it.
    /// `now` is the time, if the caller has just taken it.
    #[inline]
    pub(crate) fn commit(mut self, value: V, lifetime: Lifetime, now: Option<u64>) -> bool {
        let node = self.node();
        let store = &*self.store;
        let (map, handle, hash) = (store.map(), store.local(), node.hash());
        let local = *handle;
        let terms = store.terms(local, (self.key(), &value), lifetime, now);
        assert!(terms.now.is_none() || !node.times().is_empty());

        // None of users' code runs from here until the event is recorded, unless it is contained.
        self.node = None;
        let guard = local.pin();
        // SAFETY: we own the node, and it had no value. Its slot has its key, so no key is compared.
        // The event keeps the node allocated until it is recorded.
        let (write, is_awaited) = unsafe {
            node.fill::<K, V>(value, terms.weight);
            node.times().start(&terms.lifespan, terms.now.unwrap_or(0));
            let write = loop {
                let Some(found) = map.find_placeholder(&guard, node) else {
                    break None;
                };
                let write = map.try_put(local, &guard, Some(found), node, terms.weight, &|_| false);
                if write.is_some() {
                    break write;
                }
            };
            (write, node.settle(true))
        };
        drop(guard);
        let was_in_time = write.is_some();
        if is_awaited {
            let mut outcome = Outcome::Retry;
            if was_in_time || self.shares_overtaken {
                // SAFETY: the node is this store's, and was filled above.
                let value = unsafe { store.entry(node) }.value();
                contain(|| outcome = Outcome::Value(Arc::new(value.clone())));
            }
            store.flights().finish(node, outcome);
        }
        // SAFETY: a node that was overtaken is ours alone.
        let write =
            write.unwrap_or_else(|| Write::removing(unsafe { Unlinked::new(node) }, NO_ID, None));
        store
            .engine()
            .record_write_inline(local, hash, write, terms.now);
        was_in_time
    }
}

impl<K, V, R: Deref<Target = Store<K, V>>> Drop for Load<K, V, R> {
    #[inline]
    fn drop(&mut self) {
        if self.node.is_some() {
            self.give_up(Outcome::Retry, false);
        }
    }
}
