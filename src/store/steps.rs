//! The steps of a write. Each is one attempt on the table, and returns `None` if the slot has
//! changed since it was found.

use super::writer::{Change, Writer};
use crate::cause::RemovalCause;
use crate::expiry::NEVER;
use crate::local::Write;
use crate::maintenance::Parts;
use crate::node::{NodeRef, Unlinked, Unpublished};
use crate::policy::{Arrival, Cost, Ticket, Usage};
use crate::reclaim::Guard;
use crate::table::{FirstProbe, Found, Word};

/// Tells whether a node has the key in question. It calls users' `Eq`, which may panic.
pub(super) type HasKey<'a> = &'a dyn Fn(NodeRef<'_>) -> bool;

/// A filled node on its way into the table, with its weight and its cost.
#[derive(Clone, Copy)]
pub(crate) struct Newcomer<'a>(
    pub(crate) &'a Unpublished<'a>,
    pub(crate) u64,
    pub(crate) Cost,
);

impl Writer<'_> {
    /// Makes a node its key's entry, if the first probe of the table is enough.
    ///
    /// # Safety
    /// As for [`try_put`](Self::try_put).
    #[inline(always)]
    pub(super) unsafe fn try_put_quickly(
        &self,
        guard: &Guard<'_>,
        new: Newcomer<'_>,
        has_key: &impl Fn(NodeRef<'_>) -> bool,
    ) -> Option<Change> {
        if new.1 > self.core.maintenance().max_weight() {
            return None;
        }
        // SAFETY: the caller vouches for the node, and what is found has its hash or its key.
        unsafe {
            match self
                .core
                .table
                .first_probe_to_write(guard, new.0.node().hash())
            {
                FirstProbe::Absent(vacancy) => self.try_link(
                    guard,
                    new,
                    #[inline(always)]
                    |word| vacancy.fill(word),
                ),
                FirstProbe::Likely(found) if has_key(found.node()) => {
                    self.try_overwrite(guard, found, found.node(), new)
                }
                _ => None,
            }
        }
    }

    /// Makes a node its key's entry, if `slot` is still what the key has. A node that is heavier
    /// than the capacity only takes the old entry with it. Either way the node is published.
    ///
    /// # Safety
    /// The node is a filled one of this cache, and `slot` has its key.
    pub(crate) unsafe fn try_put(
        &self,
        guard: &Guard<'_>,
        slot: Option<Found<'_>>,
        new: Newcomer<'_>,
        has_key: HasKey<'_>,
    ) -> Option<Change> {
        let (table, weight) = (&self.core.table, new.1);
        // SAFETY: the caller vouches for the node and the slot.
        unsafe {
            // A placeholder has no room for a weight that the capacity did not allow at the time.
            if weight > self.core.maintenance().max_weight() || weight > new.0.node().weight() {
                return (self.try_reject(guard, slot, new))
                    .inspect(|_| self.core.sample_write(new));
            }
            match slot.map(|found| (found, found.entry())) {
                Some((found, Some(old))) => self.try_overwrite(guard, found, old, new),
                Some((found, None)) => self.try_link(guard, new, |word| found.replace(word)),
                None => self.try_link(guard, new, |word| {
                    table.insert(guard, word, |other| has_key(other.node()))
                }),
            }
        }
    }

    /// Gives a node a name of its own, and returns the ticket for that.
    #[inline(always)]
    fn name_anew(&self, Newcomer(new, weight, _): Newcomer<'_>) -> Ticket {
        let node = new.node();
        node.set_serial(self.local().next_serial());
        Ticket {
            name: Parts::name(node),
            weight,
            deadline: node.times().end(),
        }
    }

    /// For a key without an entry.
    #[inline(always)]
    fn try_link(
        &self,
        guard: &Guard<'_>,
        new: Newcomer<'_>,
        link: impl FnOnce(Word<'_>) -> bool,
    ) -> Option<Change> {
        let ticket = Some(self.name_anew(new));
        let node = new.0.node();
        let mut usage = Usage(node.usage()).with_cost(new.2);
        if self.local().take_miss(node.hash()) {
            usage = usage.with_miss(self.core.maintenance().is_curious());
        }
        node.set_usage(usage.0);
        new.0.publish(|node| link(Word::live(node))).then(|| {
            self.core.table.help_resize(guard);
            self.core.sample_write(new);
            Change {
                ticket,
                arrival: match usage.has_miss() {
                    true => Arrival::Missed,
                    false => Arrival::Written,
                },
                ..Change::default()
            }
        })
    }

    /// # Safety
    /// As for [`try_put`](Self::try_put), and `old` is the entry in `found`.
    #[inline(always)]
    unsafe fn try_overwrite(
        &self,
        guard: &Guard<'_>,
        found: Found<'_>,
        old: NodeRef<'_>,
        new: Newcomer<'_>,
    ) -> Option<Change> {
        let (local, node, weight, old_weight) = (self.local(), new.0.node(), new.1, old.weight());
        // A write that needs a pass to evict takes a new ticket, which that pass cannot reach.
        let is_heard_of = weight > old_weight || self.core.is_exact();
        let inherits = (weight == 0) == (old_weight == 0)
            && !(is_heard_of && self.runner().is_eviction_due(self.urgency));
        let (own, usage) = (node.usage(), Usage(old.usage()).with_cost(new.2));
        let ticket = if inherits {
            node.set_serial(old.serial());
            node.set_usage(usage.0);
            None
        } else {
            node.set_usage(usage.requeued().0);
            Some(self.name_anew(new))
        };
        // SAFETY: the node is filled and has the same key, and the winner of this CAS owns the old.
        let cause = unsafe {
            let replace = || new.0.publish(|node| found.replace(Word::live(node)));
            self.try_unlink(old, RemovalCause::Replaced, replace)
        };
        let Some(cause) = cause else {
            // The next attempt may find no entry to inherit from.
            node.set_usage(own);
            return None;
        };
        if !inherits {
            local.count_unlinked(guard, old_weight);
        } else if is_heard_of || weight != old_weight || !node.times().is_empty() {
            self.amend_ticket(guard, old, node);
        }
        // SAFETY: this thread has unlinked it.
        self.retire(guard, unsafe { Unlinked::new(old) }, Some(cause));
        self.core.sample_write(new);
        Some(Change {
            ticket,
            ..Change::unlinking(cause)
        })
    }

    /// Reports how an entry differs from the one whose ticket it has inherited.
    #[inline(never)]
    fn amend_ticket(self, guard: &Guard<'_>, old: NodeRef<'_>, new: NodeRef<'_>) {
        let (local, name, weight) = (self.local(), Parts::name(new), new.weight());
        if self.core.is_exact() && weight > 0 {
            let ticket = Ticket {
                name,
                weight,
                deadline: NEVER,
            };
            self.push_ticket(guard, ticket, Arrival::Written);
        }
        // Asked after the CAS, since the old deadline may have been put off just before it.
        if new.times().end() < old.times().end() {
            self.set_timer(guard, new);
        }
        match weight.checked_sub(old.weight()) {
            Some(0) => {}
            Some(growth) => local.count_growth(guard, growth),
            None => local.count_shrinkage(guard, old.weight() - weight),
        }
    }

    /// Says that an entry may expire before its ticket is due.
    pub(super) fn set_timer(&self, guard: &Guard<'_>, entry: NodeRef<'_>) {
        self.set_timer_at(guard, entry, entry.times().end());
    }

    /// The same for whichever entry has this one's name, from `deadline` on.
    pub(super) fn set_timer_at(&self, guard: &Guard<'_>, entry: NodeRef<'_>, deadline: u64) {
        let timer = Ticket {
            name: Parts::name(entry),
            weight: 0,
            deadline,
        };
        self.push_ticket(guard, timer, Arrival::Written);
    }

    /// # Safety
    /// As for [`try_put`](Self::try_put).
    #[cold]
    unsafe fn try_reject(
        &self,
        guard: &Guard<'_>,
        slot: Option<Found<'_>>,
        Newcomer(new, ..): Newcomer<'_>,
    ) -> Option<Change> {
        if let Some(found) = slot {
            let _: Change = self.try_remove(guard, found, RemovalCause::Replaced)?;
        }
        // SAFETY: the node is filled, and we give it up as if we had linked and unlinked it.
        unsafe {
            let cause =
                self.try_unlink(new.node(), RemovalCause::Rejected, || new.publish(|_| true));
            self.retire(guard, Unlinked::new(new.node()), cause);
            cause.map(Change::unlinking)
        }
    }

    /// Empties a slot. That detaches any load.
    #[inline(always)]
    pub(crate) fn try_remove(
        &self,
        guard: &Guard<'_>,
        found: Found<'_>,
        if_alive: RemovalCause,
    ) -> Option<Change> {
        let Some(entry) = found.entry() else {
            return self.try_detach(guard, found).then(Change::default);
        };
        // SAFETY: a successful CAS unlinks what the slot held.
        let cause = unsafe { self.try_unlink(entry, if_alive, || found.remove())? };
        self.local().count_unlinked(guard, entry.weight());
        self.core.record_removal(self.local(), entry);
        self.note_emptied(guard, found);
        // SAFETY: this thread has unlinked it.
        self.retire(guard, unsafe { Unlinked::new(entry) }, Some(cause));
        Some(Change::unlinking(cause))
    }

    /// Takes a placeholder out of its slot, and leaves any entry.
    pub(crate) fn try_detach(self, guard: &Guard<'_>, found: Found<'_>) -> bool {
        if let Some(entry) = found.entry() {
            // SAFETY: the entry has the slot's key and a value, and was linked all along.
            return unsafe { found.replace(Word::live(entry)) };
        }
        let is_removed = found.remove();
        if is_removed {
            self.note_emptied(guard, found);
        }
        is_removed
    }

    #[inline(always)]
    fn note_emptied(&self, guard: &Guard<'_>, found: Found<'_>) {
        if found.is_bucket_unused() {
            self.push(guard, Write::UnusedBucket(found.node().hash()));
        }
    }

    /// # Safety
    /// As for [`Parts::unlink`].
    #[inline(always)]
    unsafe fn try_unlink(
        &self,
        entry: NodeRef<'_>,
        if_alive: RemovalCause,
        exchange: impl FnOnce() -> bool,
    ) -> Option<RemovalCause> {
        // Asked after the unlinking, so that whatever a reader has seen expired counts as expired.
        let cause = || match self.core.is_expired(entry) {
            true => RemovalCause::Expired,
            false => if_alive,
        };
        // SAFETY: the caller vouches for the entry and the exchange.
        unsafe { self.core.unlink(self.local(), entry, exchange, cause) }
    }
}
