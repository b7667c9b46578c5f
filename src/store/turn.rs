//! Getting a turn at a key.
//!
//! A caller links a *placeholder*, a node with the key and no value, and the table's uniqueness
//! makes it the only one. If the key has a value, as for a refresh or an `Entry`, the placeholder
//! takes its slot and holds it for readers. Others who want a turn wait for this one's [`Load`].

use std::ptr::NonNull;

use super::load::Load;
use super::typed::Store;
use crate::buffer::Local;
use crate::cause::RemovalCause;
use crate::latch::Waiter;
use crate::node::{Header, NodeRef};
use crate::reclaim::Guard;
use crate::table::{Found, Word};
use crate::thread::ThreadId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The caller wants the key's value, and takes a turn only if that is missing or stale.
    Value,
    /// The caller wants the turn itself.
    Entry,
}

/// What a caller is to do next.
pub(crate) enum Turn<'a, K, V> {
    Use(V),
    Load(Load<K, V, &'a Store<K, V>>),
    /// Wait, and perhaps ask again with the key.
    Wait(Waiter, K),
}

impl<K: Eq, V: Clone> Store<K, V> {
    /// # Panics
    /// If this thread is inside the loader that it would wait for.
    #[inline]
    pub(crate) fn turn(&self, hash: u32, mut key: K, purpose: Purpose) -> Turn<'_, K, V> {
        let (engine, map, handle) = (self.engine(), self.map(), self.local());
        let local = *handle;
        let mut is_prepared = false;
        loop {
            let guard = local.pin();
            let slot = self.slot(&guard, hash, &key);
            let entry = slot.and_then(|found| found.entry());
            let current = entry.filter(|&node| self.touch(local, node));
            let other_turn = slot.filter(|found| found.word().is_placeholder());

            if let Some(node) = current.filter(|_| purpose == Purpose::Value) {
                if other_turn.is_some() || !self.is_stale(node) || map.notices(hash) > 0 {
                    // SAFETY: the node is an entry of our table.
                    return Turn::Use(unsafe { self.entry(node) }.value().clone());
                }
            }
            if let Some(found) = other_turn {
                match self.join(local, found) {
                    Some(waiter) => return Turn::Wait(waiter, key),
                    None => continue,
                }
            }
            if let Some(expired) = slot.filter(|_| current.is_none()) {
                let write = map.try_remove(local, expired, RemovalCause::Expired);
                drop(guard);
                match write {
                    Some(write) => engine.record_write(local, hash, write, None),
                    None => self.notify(local),
                }
                continue;
            }
            let is_refresh = purpose == Purpose::Value && current.is_some();
            if !is_refresh && !is_prepared && !engine.is_ready_for_load(hash) {
                drop(guard);
                is_prepared = true;
                match engine.prepare_load(local, hash) {
                    Some(waiter) => return Turn::Wait(waiter, key),
                    None => continue,
                }
            }
            match self.try_link(local, &guard, slot, (hash, key), purpose) {
                Ok(node) => {
                    // SAFETY: it is a placeholder that this thread has just linked.
                    let load = unsafe { Load::new(self, node, is_refresh) };
                    return Turn::Load(load);
                }
                Err(unused) => key = unused,
            }
        }
    }

    /// Queues up behind another's turn, or returns `None` if the key needs a new look.
    #[cold]
    fn join(&self, local: Local<'_>, found: Found<'_>) -> Option<Waiter> {
        // The other may be waiting for this very callback to return, or be further up the stack.
        if local.writer().is_in_callback() {
            self.map().try_detach(found);
            return None;
        }
        assert!(
            !found.node().is_loaded_by(ThreadId::peek().index()),
            "a loader asked its cache to load its own key, which would wait for ever"
        );
        self.flights().join(found.node())
    }

    /// Links a placeholder, in front of the live node in `slot` if there is one.
    #[inline]
    fn try_link(
        &self,
        local: Local<'_>,
        guard: &Guard<'_>,
        slot: Option<Found<'_>>,
        (hash, key): (u32, K),
        purpose: Purpose,
    ) -> Result<NonNull<Header>, K> {
        let held: Option<NodeRef<'_>> = slot.map(|found| found.node());
        let draft = self.draft((local, guard), (hash, key), purpose == Purpose::Entry, held);
        let (table, has_key) = (self.map().table(), Self::has_key(hash, draft.key()));
        // SAFETY: a placeholder needs no value, and its `Load` unlinks it before it is freed. The
        // held node is retired only once no linked word leads to it.
        let is_linked = unsafe {
            match slot {
                Some(found) => found.replace(Word::holding(draft.node())),
                None => table.insert(guard, Word::loading(draft.node()), |word| {
                    has_key(word.node())
                }),
            }
        };
        if !is_linked {
            return Err(draft.into_key());
        }
        table.help_resize(guard);
        Ok(draft.publish())
    }
}
