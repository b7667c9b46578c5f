//! The steps of a write, each one attempt on the table. They are not generic.
//!
//! A key has at most one *occupant*: a live node, or a load that may still become one. A write
//! replaces or removes the former and marks the latter, by a CAS on the same word that the load
//! would commit by. That is why a write during a load wins.

use crate::RemovalCause;
use crate::buffer::{Visit, Write};
use crate::maintenance::Engine;
use crate::node::{Birth, HEAVY, NO_ID, NodeRef, Unlinked};
use crate::reclaim::Guard;
use crate::table::{Found, Glance, Word};

/// Tells whether a node has the key in question. It calls users' `Eq`, which may panic.
pub(super) type HasKey<'a> = &'a dyn Fn(NodeRef<'_>) -> bool;

#[inline]
fn is_occupant(word: Word<'_>, has_key: HasKey<'_>) -> bool {
    (word.is_live() || !word.is_marked()) && has_key(word.node())
}

impl Engine {
    pub(super) fn occupant<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        has_key: HasKey<'_>,
    ) -> Option<Found<'g>> {
        self.table
            .search(guard, hash, |word| is_occupant(word, has_key))
    }

    /// Makes `node` the live node of its key, if a glance at the table is enough.
    ///
    /// # Safety
    /// As for [`try_put`](Self::try_put).
    #[inline(always)]
    pub(super) unsafe fn put_at_a_glance(
        &self,
        visit: &Visit<'_>,
        node: NodeRef<'_>,
        weight: u64,
        has_key: &impl Fn(NodeRef<'_>) -> bool,
    ) -> Option<Write> {
        let guard = visit.pin_briefly()?;
        self.table.prefetch_bucket(&guard, node.hash());
        // SAFETY: the caller vouches for the node, and what is found has its hash or its key.
        unsafe {
            match self.table.glance(&guard, node.hash()) {
                Glance::Absent(vacancy) => vacancy
                    .fill(Word::live(node))
                    .then(|| self.arrival(&guard, node, weight)),
                Glance::Likely(found) if has_key(found.node()) => {
                    self.try_overwrite(found, node, weight)
                }
                _ => None,
            }
        }
    }

    /// Makes `node` the live node of its key.
    ///
    /// # Safety
    /// As for [`try_put`](Self::try_put), which has succeeded when this returns.
    pub(super) unsafe fn put(
        &self,
        visit: &Visit<'_>,
        node: NodeRef<'_>,
        weight: u64,
        has_key: HasKey<'_>,
    ) -> Write {
        let guard = &visit.pin();
        loop {
            let occupant = self.occupant(guard, node.hash(), has_key);
            // SAFETY: the caller vouches for the node, and the occupant has its key.
            let attempt = unsafe { self.try_put(guard, occupant, node, weight, has_key) };
            if let Some(write) = attempt {
                return write;
            }
        }
    }

    /// The event for a new key.
    ///
    /// # Safety
    /// The caller has just linked this node as live, with no id.
    #[inline(always)]
    unsafe fn arrival(&self, guard: &Guard<'_>, node: NodeRef<'_>, weight: u64) -> Write {
        self.table.help_resize(guard);
        // SAFETY: the table and the birth share the node from here on.
        Write::NOTHING.adding(unsafe { Birth::new(node) }, weight)
    }

    /// Makes `node` live if `occupant` is still its key's. Nothing can panic after it has.
    ///
    /// # Safety
    /// `node` is a filled draft of this cache, which the caller publishes if this succeeds.
    pub(super) unsafe fn try_put(
        &self,
        guard: &Guard<'_>,
        occupant: Option<Found<'_>>,
        node: NodeRef<'_>,
        weight: u64,
        has_key: HasKey<'_>,
    ) -> Option<Write> {
        let Some(found) = occupant else {
            node.preset_id(NO_ID);
            // SAFETY: the node is filled and has no id.
            return unsafe {
                self.table
                    .insert(guard, Word::live(node), |word| is_occupant(word, has_key))
                    .then(|| self.arrival(guard, node, weight))
            };
        };
        if !found.word.is_live() {
            found.mark();
            return None;
        }
        // SAFETY: the caller vouches for the node.
        unsafe { self.try_overwrite(found, node, weight) }
    }

    /// Replaces a live node, unless its slot has changed.
    ///
    /// # Safety
    /// As for [`try_put`](Self::try_put), and `found` has the node's key.
    #[inline(always)]
    unsafe fn try_overwrite(
        &self,
        found: Found<'_>,
        node: NodeRef<'_>,
        weight: u64,
    ) -> Option<Write> {
        // If the policy's record of the old node is true of the new, the new one takes over its
        // id, and maintenance has only the old node to retire. Its timer may be early, not late.
        let old = found.node();
        let is_alike =
            old.weight() == weight && weight < HEAVY && old.deadline() <= node.deadline();
        let Some(id) = old.id().filter(|_| is_alike && !found.word.is_marked()) else {
            // SAFETY: the caller vouches for the node.
            return unsafe { self.try_displace(found, node, weight) };
        };
        node.preset_id(id);
        node.set_stamp(old.stamp());
        // SAFETY: the node is filled and has the same key. The old node has an id, so its birth
        // is spent and the winner of this CAS owns it.
        let old = unsafe { found.replace(Word::live(node)).then(|| Unlinked::new(old)) }?;
        let cause = self.cause_of_leaving(old.node(), RemovalCause::Replaced);
        self.record_hit(node);
        Some(Write::removing(old, NO_ID, Some(cause)))
    }

    /// Replaces a live node by one that maintenance has yet to adopt.
    ///
    /// # Safety
    /// The caller owns `node`, which is filled and has the same key, and gives it up on success.
    #[inline(always)]
    pub(super) unsafe fn try_displace(
        &self,
        found: Found<'_>,
        node: NodeRef<'_>,
        weight: u64,
    ) -> Option<Write> {
        node.preset_id(NO_ID);
        // SAFETY: the caller vouches for the node, and a successful CAS has unlinked the old one.
        unsafe {
            found.replace(Word::live(node)).then(|| {
                self.departure(found.node(), RemovalCause::Replaced)
                    .adding(Birth::new(node), weight)
            })
        }
    }

    /// Removes a live node or marks a load, unless the slot has changed.
    #[inline]
    pub(super) fn try_remove(&self, found: Found<'_>) -> Option<Write> {
        if !found.word.is_live() {
            return found.mark().then_some(Write::NOTHING);
        }
        // SAFETY: a successful CAS has unlinked the node.
        found
            .remove()
            .then(|| unsafe { self.departure(found.node(), RemovalCause::Explicit) })
    }

    /// Asked after the unlinking, so that whatever a reader has seen expired counts as expired.
    #[inline]
    fn cause_of_leaving(&self, node: NodeRef<'_>, if_alive: RemovalCause) -> RemovalCause {
        if self.is_expired(node) {
            RemovalCause::Expired
        } else {
            if_alive
        }
    }

    /// # Safety
    /// The caller has just unlinked this live node.
    #[inline(always)]
    unsafe fn departure(&self, node: NodeRef<'_>, if_alive: RemovalCause) -> Write {
        let cause = self.cause_of_leaving(node, if_alive);
        // SAFETY: the caller vouches for it.
        match unsafe { node.take(cause) } {
            Some((node, id)) => Write::removing(node, id, Some(cause)),
            // The node's birth will report it. The cause still asks for that to be prompt.
            None => Write {
                cause: Some(cause),
                ..Write::NOTHING
            },
        }
    }
}
