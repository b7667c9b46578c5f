//! The steps of a write.
//!
//! A key has at most one slot, and every step is one CAS on it. A write replaces whatever is there,
//! a load's placeholder included, and the load commits by a CAS on the same word. That is why a
//! write during a load wins, and why later callers do not find that load.

use std::sync::atomic::Ordering::Relaxed;

use super::notifier::Notifier;
use super::totals::count;
use crate::buffer::{Local, Stripes, Write};
use crate::cause::RemovalCause;
use crate::clock::Clock;
use crate::id::Id;
use crate::node::{HEAVY, NO_ID, NodeAllocator, NodeRef, PendingInsert, Unlinked, Untold};
use crate::reclaim::Guard;
use crate::sync::AtomicU64;
use crate::table::{FirstProbe, Found, Table, Word};

/// Tells whether a node has the key in question. It calls users' `Eq`, which may panic.
pub(crate) type HasKey<'a> = &'a dyn Fn(NodeRef<'_>) -> bool;

/// All that the threads of one cache share without a lock.
pub(crate) struct Map {
    table: Table,
    clock: Clock,
    stripes: Stripes,
    nodes: NodeAllocator,
    notifier: Option<Box<Notifier>>,
    /// The capacity. Anything heavier is never linked.
    max_weight: AtomicU64,
}

impl Map {
    pub(crate) fn new(
        table: Table,
        stripes: Stripes,
        nodes: NodeAllocator,
        clock: Clock,
        notifier: Option<Notifier>,
        capacity: Option<u64>,
    ) -> Self {
        Self {
            table,
            clock,
            stripes,
            nodes,
            notifier: notifier.map(Box::new),
            max_weight: AtomicU64::new(capacity.unwrap_or(u64::MAX)),
        }
    }

    #[inline(always)]
    pub(crate) fn table(&self) -> &Table {
        &self.table
    }

    #[inline(always)]
    pub(crate) fn stripes(&self) -> &Stripes {
        &self.stripes
    }

    #[inline(always)]
    pub(crate) fn nodes(&self) -> &NodeAllocator {
        &self.nodes
    }

    #[inline(always)]
    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    #[inline(always)]
    pub(crate) fn notifier(&self) -> Option<&Notifier> {
        self.notifier.as_deref()
    }

    /// About how many notices the listener has yet to finish for a hash. Zero is exact.
    #[inline]
    pub(crate) fn notices(&self, hash: u32) -> u64 {
        self.notifier().map_or(0, |notifier| notifier.backlog(hash))
    }

    #[inline(always)]
    pub(crate) fn max_weight(&self) -> u64 {
        self.max_weight.load(Relaxed)
    }

    pub(crate) fn set_max_weight(&self, weight: u64) {
        self.max_weight.store(weight, Relaxed);
    }

    /// Whether the node's deadline has passed. This is not an access.
    #[inline(always)]
    pub(crate) fn is_expired(&self, node: NodeRef<'_>) -> bool {
        !node.times().is_empty() && self.has_timed_out(node)
    }

    fn has_timed_out(&self, node: NodeRef<'_>) -> bool {
        !self.is_far_from_expiry(node) && !node.times().survives(self.clock.now(), 0)
    }

    /// Whether the coarse clock shows that the node has not expired.
    #[inline]
    pub(crate) fn is_far_from_expiry(&self, node: NodeRef<'_>) -> bool {
        let lag = self.clock.lag();
        node.times()
            .outlasts::<false>(|| self.clock.earliest(), &(lag, lag))
    }

    /// The key's slot.
    pub(crate) fn find<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        has_key: HasKey<'_>,
    ) -> Option<Found<'g>> {
        self.table.find(guard, hash, |word| has_key(word.node()))
    }

    /// The id of an entry with this hash.
    #[inline(never)]
    pub(crate) fn id_of(&self, guard: &Guard<'_>, hash: u32) -> Option<Id> {
        let id = |word: Word<'_>| word.entry().filter(|node| node.hash() == hash)?.id();
        id(self
            .table
            .find(guard, hash, |word| id(word).is_some())?
            .word())
    }

    /// The slot of this entry, unless it has left.
    pub(crate) fn find_entry<'g>(
        &self,
        guard: &'g Guard<'_>,
        node: NodeRef<'_>,
    ) -> Option<Found<'g>> {
        self.table
            .search(guard, node.hash(), |word| word.entry() == Some(node))
    }

    /// The slot that holds this placeholder, unless a write has detached it.
    #[inline]
    pub(crate) fn find_placeholder<'g>(
        &self,
        guard: &'g Guard<'_>,
        node: NodeRef<'_>,
    ) -> Option<Found<'g>> {
        self.table.search(guard, node.hash(), |word| {
            word.is_placeholder() && word.node() == node
        })
    }

    /// Makes `node` its key's entry, if the first probe of the table is enough.
    ///
    /// # Safety
    /// As for [`try_put`](Self::try_put).
    #[inline(always)]
    pub(crate) unsafe fn try_put_quickly(
        &self,
        local: Local<'_>,
        guard: &Guard<'_>,
        node: NodeRef<'_>,
        weight: u64,
        has_key: &impl Fn(NodeRef<'_>) -> bool,
    ) -> Option<Write> {
        if weight > self.max_weight() {
            return None;
        }
        // SAFETY: the caller vouches for the node, and what is found has its hash or its key.
        unsafe {
            match self.table.first_probe(guard, node.hash()) {
                FirstProbe::Absent(vacancy) => vacancy.fill(Word::live(node)).then(|| {
                    self.table.help_resize(guard);
                    Self::arrival(local, Write::NOTHING, node, weight)
                }),
                FirstProbe::Likely(found) if has_key(found.node()) => {
                    self.try_overwrite(local, found, node, weight)
                }
                _ => None,
            }
        }
    }

    /// Makes `node` its key's entry, if `slot` is still what the key has. A node that is heavier
    /// than the capacity only takes the old entry with it. Nothing can panic after a success.
    ///
    /// # Safety
    /// `node` is a filled node of this cache, which the caller owns and gives up if this succeeds.
    /// `slot` has its key.
    pub(crate) unsafe fn try_put(
        &self,
        local: Local<'_>,
        guard: &Guard<'_>,
        slot: Option<Found<'_>>,
        node: NodeRef<'_>,
        weight: u64,
        has_key: HasKey<'_>,
    ) -> Option<Write> {
        node.preset_id(NO_ID);
        // SAFETY: the caller vouches for the node.
        unsafe {
            match slot {
                _ if weight > self.max_weight() => self.try_reject(local, slot, node, weight),
                Some(found) => self.try_overwrite(local, found, node, weight),
                None => {
                    let conflicts = |word: Word<'_>| has_key(word.node());
                    self.table
                        .insert(guard, Word::live(node), conflicts)
                        .then(|| {
                            self.table.help_resize(guard);
                            Self::arrival(local, Write::NOTHING, node, weight)
                        })
                }
            }
        }
    }

    /// # Safety
    /// As for [`try_put`](Self::try_put), and the node has no id.
    #[inline(always)]
    unsafe fn try_overwrite(
        &self,
        local: Local<'_>,
        found: Found<'_>,
        node: NodeRef<'_>,
        weight: u64,
    ) -> Option<Write> {
        // If the policy's record of the old node is true of the new, the new one takes over its
        // id, and maintenance has only the old node to retire. Its timer may be early, not late.
        let old = found.node();
        let is_alike = found.word().is_plain()
            && old.weight() == weight
            && weight < HEAVY
            && old.times().end() <= node.times().end();
        let Some(id) = old.id().filter(|_| is_alike) else {
            // SAFETY: the caller vouches for the node, and a successful CAS makes it live.
            return unsafe {
                let replace = || found.replace(Word::live(node));
                let write = self.try_displace(local, found, RemovalCause::Replaced, replace)?;
                Some(Self::arrival(local, write, node, weight))
            };
        };
        node.preset_id(id);
        node.set_stamp(old.stamp());
        // SAFETY: the node is filled and has the same key. The old node has an id, so its insertion
        // is spent and the winner of this CAS owns it.
        unsafe {
            let replace = || found.replace(Word::live(node));
            let cause = self.try_unlink(old, RemovalCause::Replaced, replace)?;
            local.writer().note_written(node);
            Some(Write {
                // The old deadline may have been put off, and its timer with it, just before the CAS.
                is_retiming: old.times().end() > node.times().end(),
                ..Write::removing(Unlinked::new(old), NO_ID, Some(cause))
            })
        }
    }

    /// # Safety
    /// As for [`try_put`](Self::try_put), and the node has no id.
    #[cold]
    unsafe fn try_reject(
        &self,
        local: Local<'_>,
        slot: Option<Found<'_>>,
        node: NodeRef<'_>,
        weight: u64,
    ) -> Option<Write> {
        let write = match slot {
            Some(found) => self.try_remove(local, found, RemovalCause::Replaced)?,
            None => Write::NOTHING,
        };
        // SAFETY: the node is ours and filled. To maintenance it is one that was removed before its
        // insertion arrived, so the event owns it.
        unsafe {
            let cause = self.try_unlink(node, RemovalCause::Rejected, || true)?;
            node.take(cause);
            let cause = write.cause.or(Some(cause));
            Some(Write { cause, ..write }.adding(PendingInsert::new(node), weight))
        }
    }

    /// Empties a slot, unless it has changed. That detaches any load.
    #[inline]
    pub(crate) fn try_remove(
        &self,
        local: Local<'_>,
        found: Found<'_>,
        cause: RemovalCause,
    ) -> Option<Write> {
        // SAFETY: a successful CAS unlinks what the slot held.
        unsafe { self.try_displace(local, found, cause, || found.remove()) }
    }

    /// Takes a placeholder out of its slot and leaves any entry, unless the slot has changed.
    pub(crate) fn try_detach(&self, found: Found<'_>) -> bool {
        match found.entry() {
            // SAFETY: the entry has the slot's key and a value, and was linked all along. Its id
            // may have changed meanwhile.
            Some(entry) => unsafe { found.replace(Word::marked(entry)) },
            None => found.remove(),
        }
    }

    /// Unlinks an entry that maintenance has adopted and leaves any load, unless the slot has
    /// changed.
    #[inline(always)]
    pub(crate) fn try_evict(
        &self,
        local: Local<'_>,
        found: Found<'_>,
        if_alive: RemovalCause,
    ) -> Option<(Unlinked, RemovalCause)> {
        let entry = found.entry().filter(|entry| entry.id().is_some())?;
        // SAFETY: a placeholder needs no value. The entry's insertion is spent, and only one CAS
        // can unlink it.
        unsafe {
            let cause =
                self.try_unlink(entry, if_alive, || match found.word().is_placeholder() {
                    true => found.replace(Word::loading(found.node())),
                    false => found.remove(),
                })?;
            count(local, entry, -1);
            Some((Unlinked::new(entry), cause))
        }
    }

    /// The event for the entry, if any, that `exchange` takes out of a slot.
    ///
    /// # Safety
    /// If `exchange` returns true, it has unlinked what `found` saw.
    #[inline(always)]
    unsafe fn try_displace(
        &self,
        local: Local<'_>,
        found: Found<'_>,
        if_alive: RemovalCause,
        exchange: impl FnOnce() -> bool,
    ) -> Option<Write> {
        let Some(entry) = found.entry() else {
            return exchange().then_some(Write::NOTHING);
        };
        // SAFETY: the caller vouches for the exchange, so this thread has unlinked the entry.
        unsafe {
            let cause = self.try_unlink(entry, if_alive, exchange)?;
            count(local, entry, -1);
            Some(match entry.take(cause) {
                Some((entry, id)) => Write::removing(entry, id, Some(cause)),
                // The entry's insertion will retire it. The cause still asks for that to be prompt.
                None => Write {
                    cause: Some(cause),
                    ..Write::NOTHING
                },
            })
        }
    }

    /// Every entry leaves through here. If `exchange` succeeds, this queues the listener's notice
    /// and returns the cause.
    ///
    /// # Safety
    /// If `exchange` returns true, it has unlinked `entry`, which is not retired before this returns.
    #[inline(always)]
    unsafe fn try_unlink(
        &self,
        entry: NodeRef<'_>,
        if_alive: RemovalCause,
        exchange: impl FnOnce() -> bool,
    ) -> Option<RemovalCause> {
        let ticket = self
            .notifier()
            .map(|notifier| notifier.reserve(entry.hash()));
        if !exchange() {
            return None;
        }
        // Asked after the unlinking, so that whatever a reader has seen expired counts as expired.
        let cause = if self.is_expired(entry) {
            RemovalCause::Expired
        } else {
            if_alive
        };
        if let Some(ticket) = ticket {
            // SAFETY: an entry has a value, and only one thread's exchange unlinks it.
            ticket.confirm(unsafe { Untold::new(entry) }, cause);
        }
        Some(cause)
    }

    /// Adds a new entry to an event.
    ///
    /// # Safety
    /// The caller has just linked this node as live, with no id.
    #[inline(always)]
    unsafe fn arrival(local: Local<'_>, write: Write, node: NodeRef<'_>, weight: u64) -> Write {
        count(local, node, 1);
        local.writer().note_written(node);
        // SAFETY: the table and the event share the node from here on.
        write.adding(unsafe { PendingInsert::new(node) }, weight)
    }
}
