//! Getting a claim on a key.

use std::ptr::NonNull;

use equivalent::Equivalent;

use super::claim::{BorrowedClaim, Claim, mark_refresh};
use crate::cause::RemovalCause;
use crate::local::Local;
use crate::maintenance::Demand;
use crate::node::{Header, LoadKind, NodeRef};
use crate::reclaim::Guard;
use crate::store::{Store, Writer};
use crate::sync::Waiter;
use crate::table::{Found, Word};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The caller wants the key's value, and claims the key only if that is missing or stale.
    Value,
    /// The caller wants the claim itself.
    Entry,
}

/// What a caller is to do next.
pub(crate) enum Attempt<'a, K, V> {
    Use(V),
    Load(BorrowedClaim<'a, K, V>),
    /// Wait, and perhaps ask again with the key.
    Wait(Waiter, K),
}

impl<K: Eq, V: Clone> Store<K, V> {
    /// # Panics
    /// If this thread is inside the loader that it would wait for.
    #[inline]
    pub(crate) fn claim(&self, hash: u32, mut key: K, purpose: Purpose) -> Attempt<'_, K, V> {
        let writer = self.writer();
        let local = writer.local();
        let mut has_flushed = false;
        loop {
            let guard = local.pin();
            let slot = self.slot(&guard, hash, &key);
            let entry = slot.and_then(|found| found.entry());
            let current = entry.filter(|&node| self.touch(local, node));
            let rival = slot.filter(|found| found.word().is_placeholder());

            if let Some(node) = current.filter(|_| purpose == Purpose::Value) {
                // A refresh can wait until the listener has caught up.
                let has_notices =
                    || (self.listener.as_ref()).is_some_and(|it| it.end_of_queue(hash).is_some());
                if rival.is_some() || !self.is_refresh_due(node) || has_notices() {
                    self.count_if_stale(local, node);
                    // SAFETY: the node is an entry of our table.
                    return Attempt::Use(unsafe { self.entry(node) }.value().clone());
                }
            }
            if let Some(found) = rival {
                match self.join(&writer, &guard, found, current.is_some()) {
                    Some(waiter) => return Attempt::Wait(waiter, key),
                    None => continue,
                }
            }
            if let Some(expired) = slot.filter(|_| current.is_none()) {
                let change = writer.try_remove(&guard, expired, RemovalCause::Expired);
                writer.finish(guard, change.unwrap_or_default(), None);
                continue;
            }
            let is_refresh = purpose == Purpose::Value && current.is_some();
            if !is_refresh && !has_flushed && writer.runner().is_flush_wanted_by_load() {
                drop(guard);
                writer.runner().flush(Demand::Load);
                has_flushed = true;
                continue;
            }
            match self.try_link((local, &guard), slot, (hash, key), purpose, is_refresh) {
                Ok(node) => {
                    let is_load = is_refresh || current.is_none();
                    // SAFETY: it is a placeholder that this thread has just linked.
                    return Attempt::Load(unsafe { Claim::new(self, node, is_load) });
                }
                Err(unused) => key = unused,
            }
        }
    }

    /// Follows a lookup that found no fresh value. Returns the stale one, if any, and whether the
    /// caller is to claim its refresh. If not, the value counts as served.
    pub(crate) fn stale_value<Q>(&self, hash: u32, key: &Q, may_refresh: bool) -> Option<(V, bool)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.read(|local, guard| {
            let found = self.slot(guard, hash, key)?;
            let value = self.unexpired(found.entry())?.value().clone();
            let refreshes = may_refresh && !found.word().is_placeholder();
            if !refreshes {
                self.count_if_stale(local, found.entry()?);
            }
            Some((value, refreshes))
        })
    }

    /// Queues up behind another's claim, or returns `None` if the key needs a new look.
    #[cold]
    fn join(
        &self,
        writer: &Writer<'_>,
        guard: &Guard<'_>,
        found: Found<'_>,
        has_value: bool,
    ) -> Option<Waiter> {
        let (local, node) = (writer.local(), found.node());
        // The other may be waiting for this very callback to return, or be further up the stack. And
        // a refresh in the background may hang, which nobody should notice.
        let may_hang = !has_value && node.is_load(LoadKind::Background);
        if local.is_in_callback() || may_hang || node.is_load(LoadKind::Failed) {
            writer.try_detach(guard, found);
            return None;
        }
        assert!(
            !local.is_in_loader(node.address()),
            "a loader asked its cache to load its own key, which would wait for ever"
        );
        self.loads.join(node.address(), || node.await_load())
    }

    /// Links a placeholder, in front of the entry in `slot` if there is one.
    #[inline]
    fn try_link(
        &self,
        (local, guard): (Local<'_>, &Guard<'_>),
        slot: Option<Found<'_>>,
        (hash, key): (u32, K),
        purpose: Purpose,
        is_refresh: bool,
    ) -> Result<NonNull<Header>, K> {
        let held: Option<NodeRef<'_>> = slot.map(|found| found.node());
        let shape = self.shape(purpose == Purpose::Entry, None);
        let draft = self.draft((local, guard), (hash, key), shape, held);
        if is_refresh {
            mark_refresh(draft.node(), held);
        }
        let has_key = Self::has_key(hash, draft.key());
        // SAFETY: a placeholder needs no value, and its `Claim` unlinks it before it is freed. The
        // held node is retired only once no linked word leads to it.
        let is_linked = draft.publish(|node| unsafe {
            match slot {
                Some(found) => found.replace(Word::holding(node)),
                None => {
                    (self.table).insert(guard, Word::loading(node), |word| has_key(word.node()))
                }
            }
        });
        if !is_linked {
            return Err(draft.into_key());
        }
        self.table.help_resize(guard);
        Ok(draft.node().pointer())
    }
}
