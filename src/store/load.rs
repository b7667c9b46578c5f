//! One load per key.
//!
//! A loader links a node that has its key and no value, and the table's uniqueness makes it the
//! only one. Readers pass over it, and other loaders wait for it. The loader later fills the node
//! and makes it live where it is, by a CAS that fails if a write has marked it. A marked load stays
//! linked until it ends, so that no second load of the key starts beside it.
//!
//! A refresh links its node marked from the start, beside the live one, and on success replaces
//! that one, if it is still there.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use equivalent::Equivalent;

use super::flight::{Outcome, Waiter};
use super::{Entry, Store};
use crate::buffer::{Visit, Write};
use crate::maintenance::Engine;
use crate::node::{Birth, Draft, Header, NEVER, NO_ID, NodeRef, Unlinked};
use crate::reclaim::Guard;
use crate::table::{Found, Word};

/// What a caller who wants a key's value is to do.
pub(crate) enum Turn<'a, K, V> {
    Use(V),
    Load(Load<'a, K, V>),
    /// The draft keeps the key for another turn.
    Wait(Waiter, Draft<'a, K, V>),
}

/// The right and the duty to load a key. Dropping it lets a waiter take over.
pub(crate) struct Load<'a, K, V> {
    store: &'a Store<K, V>,
    /// Linked as a load, and ours until we settle it. `None` from then on.
    node: Option<NonNull<Header>>,
    /// For a refresh, the value being refreshed.
    stale: Option<V>,
}

// SAFETY: a load owns its node's key, which other threads read, and the store is shared anyway.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Load<'_, K, V> {}

impl<K: Eq, V: Clone> Store<K, V> {
    /// The common case of a loading call: a value that needs no refresh. It counts the lookup.
    #[inline]
    pub(crate) fn get_fresh<Q>(&self, hash: u32, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.look_up(hash, key, |entry| {
            (!self.is_stale(entry.0)).then(|| entry.value().clone())
        })
    }

    #[inline]
    fn is_stale(&self, node: NodeRef<'_>) -> bool {
        let age = self.rules.refresh_after;
        let is_old = |written: u64| self.engine.clock.now().saturating_sub(written) >= age;
        node.times()
            .is_some_and(|times| age != NEVER && is_old(times.written()))
    }

    pub(crate) fn first_turn(&self, hash: u32, key: K) -> Turn<'_, K, V> {
        self.turn(self.draft(&self.engine.lanes.visit(), hash, key))
    }

    /// # Panics
    /// If this thread is inside the loader that it would wait for.
    pub(crate) fn turn<'a>(&'a self, draft: Draft<'a, K, V>) -> Turn<'a, K, V> {
        let (engine, table) = (&self.engine, &self.engine.table);
        let visit = &engine.lanes.visit();
        let (node, hash) = (draft.node(), draft.node().hash());
        let value_of = |node: NodeRef<'_>| Entry::<K, V>(node, PhantomData).value().clone();
        loop {
            let guard = visit.pin();
            let has_key = Self::has_key(hash, draft.key());
            let find = |live: bool| {
                table.search(&guard, hash, |word| {
                    word.is_live() == live && has_key(word.node())
                })
            };
            let live = find(true);

            if let Some(current) = live
                .map(|found| found.node())
                .filter(|&node| self.access(node))
            {
                let value = value_of(current);
                let conflicts = |word: Word<'_>| word.node() != current && has_key(word.node());
                if !self.is_stale(current) || find(false).is_some() {
                    return Turn::Use(value);
                }
                // SAFETY: a load needs no value, and the `Load` below unlinks it before it is freed.
                if !unsafe { table.insert(&guard, Word::loading(node).marked(), conflicts) } {
                    continue;
                }
                drop(has_key);
                let mut load = Load::new(self, draft, Some(value));
                // The check above is no snapshot: an earlier refresh may have ended during it.
                let is_current = |word: Word<'_>| word.is_live() && word.node() == current;
                if table.search(&guard, hash, is_current).is_some() {
                    current.begin_refresh();
                    return Turn::Load(load);
                }
                drop(guard);
                return load.stale.take().map_or(Turn::Load(load), Turn::Use);
            }

            if let Some(found) = find(false) {
                assert!(
                    !found.node().is_loaded_by(visit.thread()),
                    "a loader asked its cache to load its own key, which would wait for ever"
                );
                let late = found.word.is_marked();
                match self.flights.join(found.node(), late) {
                    Ok(waiter) => {
                        drop(has_key);
                        return Turn::Wait(waiter, draft);
                    }
                    Err(true) if !late => return Turn::Use(value_of(found.node())),
                    Err(_) => continue,
                }
            }

            if let Some(expired) = live {
                let write = engine.try_remove(expired);
                drop(guard);
                if let Some(write) = write {
                    engine.record_write(visit, write, None);
                }
            // SAFETY: as for the refresh.
            } else if unsafe {
                table.insert(&guard, Word::loading(node), |word| has_key(word.node()))
            } {
                drop(has_key);
                let load = Load::new(self, draft, None);
                table.help_resize(&guard);
                return Turn::Load(load);
            }
        }
    }
}

impl<'a, K, V> Load<'a, K, V> {
    fn new(store: &'a Store<K, V>, linked: Draft<'a, K, V>, stale: Option<V>) -> Self {
        Self {
            store,
            node: Some(linked.publish()),
            stale,
        }
    }

    fn node(&self) -> NodeRef<'a> {
        // SAFETY: we own the node, and callers let go of it before they record its event.
        unsafe { NodeRef::new(self.node.expect("a load is settled once")) }
    }

    /// Says which thread, if any, would wait for itself by asking for this key. The thread must
    /// keep its visit until it says otherwise or the load ends.
    pub(crate) fn run_on(&self, visit: Option<&Visit<'_>>) {
        self.node()
            .preset_id(visit.map_or(NO_ID, |visit| visit.thread() as u32));
    }

    /// Ends the load with an error, which reaches the waiters. Returns the value that a refresh
    /// leaves in place, unless that has expired or left meanwhile.
    pub(crate) fn fail<E: Send + Sync + 'static>(mut self, error: &Arc<E>) -> Option<V>
    where
        K: Eq,
    {
        let (store, node) = (self.store, self.node());
        // SAFETY: the node is this store's.
        let key = unsafe { node.key::<K, V>() };
        let is_in_place = |_: &V| {
            store.read(|guard| Some(store.peek(guard, node.hash(), key)?.0.is_refreshing()))
                == Some(true)
        };
        let stale = self.stale.take().filter(is_in_place);
        self.give_up(Outcome::Error(Arc::<E>::clone(error)));
        stale
    }

    fn give_up(&mut self, outcome: Outcome) {
        let (engine, node) = (&self.store.engine, self.node());
        self.node = None;
        let visit = &engine.lanes.visit();
        unlink_load(engine, &visit.pin(), node);
        // SAFETY: the node was never filled, and now that it is unlinked it is ours alone.
        let (is_awaited, unlinked) = unsafe { (node.settle(false), Unlinked::new(node)) };
        if is_awaited {
            self.store.flights.land(node, outcome);
        }
        engine.record_write(visit, Write::removing(unlinked, NO_ID, None), None);
    }
}

impl<K: Eq, V: Clone + Send + Sync + 'static> Load<'_, K, V> {
    /// Ends the load with a value, which the cache keeps unless a write has overtaken the load.
    pub(crate) fn succeed(mut self, value: V) -> V {
        let (store, node) = (self.store, self.node());
        let engine = &store.engine;
        let visit = &engine.lanes.visit();
        // SAFETY: the node is this store's.
        let key = unsafe { node.key::<K, V>() };
        let (weight, now) = store.measure(node, key, &value, None);
        let result = value.clone();
        let guard = visit.pin();
        let refreshed = self
            .stale
            .as_ref()
            .and_then(|_| store.find(&guard, node.hash(), key));
        let refreshed = refreshed.filter(|node| node.is_refreshing());

        // None of users' code runs from here until the event is recorded, unless it is contained.
        self.node = None;
        // SAFETY: we own the node, and it had no value. `refreshed` has its key.
        let (write, is_awaited) = unsafe {
            node.fill::<K, V>(value, weight);
            (
                commit(engine, &guard, node, weight, refreshed),
                node.settle(true),
            )
        };
        drop(guard);
        if !is_awaited {
            engine.record_write(visit, write, now);
            return result;
        }
        let shared = Arc::new(result);
        store
            .flights
            .land(node, Outcome::Value(Arc::<V>::clone(&shared)));
        engine.record_write(visit, write, now);
        Arc::unwrap_or_clone(shared)
    }
}

impl<K, V> Drop for Load<'_, K, V> {
    fn drop(&mut self) {
        if self.node.is_some() {
            self.give_up(Outcome::Abandoned);
        }
    }
}

fn find_load<'g>(engine: &Engine, guard: &'g Guard<'_>, node: NodeRef<'_>) -> Found<'g> {
    let is_it = |word: Word<'_>| !word.is_live() && word.node() == node;
    let found = engine.table.search(guard, node.hash(), is_it);
    found.expect("only its loader unlinks a load")
}

fn unlink_load(engine: &Engine, guard: &Guard<'_>, node: NodeRef<'_>) {
    while !find_load(engine, guard, node).remove() {}
}

/// Makes a load's node live, in its own slot or in the place of `refreshed`, or else unlinks it.
/// The event keeps the node allocated until it is recorded.
///
/// # Safety
/// The caller owns the load and has filled its node, and `refreshed` has the same key.
unsafe fn commit(
    engine: &Engine,
    guard: &Guard<'_>,
    node: NodeRef<'_>,
    weight: u64,
    refreshed: Option<NodeRef<'_>>,
) -> Write {
    node.preset_id(NO_ID);
    let mut found = find_load(engine, guard, node);
    while !found.word.is_marked() {
        // SAFETY: the node is filled, and the table and the birth share it from here on.
        if unsafe { found.replace(Word::live(node)) } {
            // SAFETY: as above.
            return Write::NOTHING.adding(unsafe { Birth::new(node) }, weight);
        }
        found = find_load(engine, guard, node);
    }
    let is_refreshed = |word: Word<'_>| word.is_live() && Some(word.node()) == refreshed;
    let mut write = None;
    while let (None, Some(old)) = (
        &write,
        engine.table.search(guard, node.hash(), is_refreshed),
    ) {
        // SAFETY: the caller vouches for the node. It is in two slots for a moment, during which
        // its unrecorded birth keeps it allocated.
        write = unsafe { engine.try_displace(old, node, weight) };
    }
    unlink_load(engine, guard, node);
    // SAFETY: if the node did not become live, nothing links it any more.
    write.unwrap_or_else(|| Write::removing(unsafe { Unlinked::new(node) }, NO_ID, None))
}
