//! The table as the policy sees it during a pass.

use super::garbage::Garbage;
use super::parts::Parts;
use crate::cause::RemovalCause;
use crate::local::{Local, Retired};
use crate::node::{NodeRef, Unlinked};
use crate::policy::{Entries, Name, Ticket, Usage};
use crate::reclaim::Guard;
use crate::stats::MaintenanceCounters;
use crate::table::{Found, Resizer, Word};

pub(super) struct Linked<'a> {
    pub(super) parts: &'a Parts,
    pub(super) local: Local<'a>,
    pub(super) guard: &'a Guard<'a>,
    pub(super) counters: &'a MaintenanceCounters,
    pub(super) garbage: &'a mut Garbage,
    pub(super) resizer: &'a mut Resizer,
    /// The time, if any entry may have expired, and otherwise 0.
    pub(super) now: u64,
    pub(super) weight: i128,
    pub(super) count: u64,
}

#[inline(always)]
fn named(word: Word<'_>, name: Name) -> Option<NodeRef<'_>> {
    word.entry().filter(|&entry| Parts::name(entry) == name)
}

impl<'a> Linked<'a> {
    /// Unlinks an entry and leaves any load, unless the slot has changed.
    #[inline(always)]
    fn try_evict(&mut self, found: Found<'_>, if_alive: RemovalCause) -> bool {
        let Some(entry) = found.entry() else {
            return false;
        };
        let exchange = || match found.word().is_placeholder() {
            // SAFETY: a placeholder needs no value, and its load unlinks it before it is freed.
            true => unsafe { found.replace(Word::loading(found.node())) },
            false => found.remove(),
        };
        // A deadline that a reader has seen pass is zero.
        let cause = || match entry.times().end() <= self.now {
            true => RemovalCause::Expired,
            false => if_alive,
        };
        // SAFETY: an entry has a value, and only one CAS can unlink it.
        let Some(cause) = (unsafe { self.parts.unlink(self.local, entry, exchange, cause) }) else {
            return false;
        };
        let weight = entry.weight();
        self.local.count_unlinked(self.guard, weight);
        self.weight -= i128::from(weight);
        self.count = self.count.saturating_sub((weight > 0).into());
        if found.is_bucket_unused() {
            self.prune(entry.hash());
        }
        // SAFETY: this thread has unlinked it.
        let node = unsafe { Unlinked::new(entry) };
        self.garbage.add_weight(weight);
        self.retire(Retired {
            node,
            cause: Some(cause),
        });
        true
    }

    /// Every node that was ever linked comes through here, once.
    #[inline(always)]
    pub(super) fn retire(&mut self, Retired { node, cause }: Retired) {
        if let Some(cause) = cause {
            self.counters.removals[cause as usize].change(1);
        }
        self.garbage.retire(node);
    }

    #[inline(never)]
    pub(super) fn prune(&mut self, hash: u32) {
        while let Some(bucket) = self.parts.table.prune(self.resizer, self.guard, hash) {
            self.garbage.retire_buckets(bucket);
        }
    }
}

impl<'a> Entries for Linked<'a> {
    type Handle = Found<'a>;

    #[inline(always)]
    fn weight(&self) -> i128 {
        self.weight
    }

    #[inline(always)]
    fn count(&self) -> u64 {
        self.count
    }

    #[inline(always)]
    fn find(&self, name: Name) -> Option<(Found<'a>, u64, Usage)> {
        let (mut weight, mut usage) = (0, 0);
        let is_it = |word: Word<'_>| {
            (weight, usage) = named(word, name).map_or((0, 0), |it| (it.weight(), it.usage()));
            weight > 0
        };
        let found = self.parts.table.find(self.guard, name.hash(), is_it)?;
        Some((found, weight, Usage(usage)))
    }

    #[inline(always)]
    fn set_usage(&mut self, found: Found<'a>, usage: Usage) {
        found.entry().inspect(|entry| entry.set_usage(usage.0));
    }

    #[inline(always)]
    fn evict(&mut self, name: Name, found: Found<'a>, cause: RemovalCause) {
        #[cold]
        fn again(linked: &mut Linked<'_>, name: Name, cause: RemovalCause) {
            while (linked.find(name)).is_some_and(|(found, ..)| !linked.try_evict(found, cause)) {}
        }
        if !self.try_evict(found, cause) {
            again(self, name, cause);
        }
    }

    fn expire(&mut self, name: Name, now: u64) -> bool {
        let has_expired = |entry: NodeRef<'_>| !entry.times().survives(now, 0);
        let is_it = |word: Word<'_>| named(word, name).is_some_and(has_expired);
        while let Some(found) = self.parts.table.search(self.guard, name.hash(), is_it) {
            if self.try_evict(found, RemovalCause::Expired) {
                return true;
            }
        }
        false
    }

    fn deadline(&self, name: Name) -> Option<u64> {
        let mut earliest: Option<u64> = None;
        self.parts.table.search(self.guard, name.hash(), |word| {
            let end = named(word, name).map(|entry| entry.times().end());
            earliest = earliest.into_iter().chain(end).min();
            false
        });
        earliest
    }

    /// The buckets come first and then their nodes, so that the cache misses of each overlap.
    #[inline(never)]
    fn prefetch(&self, tickets: &[Ticket]) {
        let (table, hashes) = (
            &self.parts.table,
            tickets.iter().rev().map(|it| it.name.hash()),
        );
        (hashes.clone()).for_each(|hash| table.prefetch_bucket_to_write(self.guard, hash));
        hashes.for_each(|hash| table.prefetch_node(self.guard, hash));
    }
}
