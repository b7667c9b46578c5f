//! Looking entries up.

use equivalent::Equivalent;

use super::nodes::{EntryRef, Store};
use crate::expiry::NEVER;
use crate::local::Local;
use crate::node::NodeRef;
use crate::prefetch::prefetch_pointee;
use crate::reclaim::Guard;
use crate::sync::unlikely;
use crate::table::FirstProbe;

impl<K, V> Store<K, V> {
    /// Runs a read under a guard. A cache that nobody has written to has no stripes, and a read
    /// that need not be counted leaves it so.
    #[inline]
    pub(crate) fn read<R>(
        &self,
        read: impl FnOnce(Local<'_>, &Guard<'_>) -> Option<R>,
    ) -> Option<R> {
        self.maintain_for_read();
        let handle;
        let local = match self.stripes.try_local() {
            Some(local) => local,
            None if self.stripes.is_empty() && !self.records_stats() => return None,
            None => {
                handle = self.local();
                *handle
            }
        };
        read(local, &local.pin())
    }

    /// Like [`get`](Self::get), under a guard of its own.
    ///
    /// This repeats [`read`](Self::read), through which `get` would be inlined with a test for the
    /// handle of an exiting thread.
    #[inline(always)]
    pub(crate) fn get_cloned<const FRESH: bool, Q>(&self, hash: u32, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.maintain_for_read();
        let Some(local) = self.stripes.try_local() else {
            return self.get_cloned_in_general(hash, key, FRESH);
        };
        let guard = local.pin();
        Some(
            self.get::<FRESH, Q>(local, &guard, hash, key, prefetch_pointee)?
                .value()
                .clone(),
        )
    }

    #[cold]
    #[inline(never)]
    fn get_cloned_in_general<Q>(&self, hash: u32, key: &Q, must_be_fresh: bool) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.read(|local, guard| {
            Some(
                self.get_in_general(local, guard, hash, key, must_be_fresh)?
                    .value()
                    .clone(),
            )
        })
    }

    /// Looks a key up as an access, and counts the hit or miss. With `FRESH` a hit on a value that is
    /// due for a refresh is counted and not returned. `prefetch` is shown the likely value.
    ///
    /// Only a plain hit and a plain miss are inlined: the fewer instructions a lookup has, the more
    /// of them a processor overlaps.
    #[inline(always)]
    pub(crate) fn get<'g, const FRESH: bool, Q>(
        &self,
        local: Local<'_>,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
        prefetch: impl FnOnce(&V),
    ) -> Option<EntryRef<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        match self.table.first_probe(guard, hash) {
            FirstProbe::Likely(found) => {
                // SAFETY: the node is live in our table.
                let (node, entry) = (found.node(), unsafe { self.entry(found.node()) });
                prefetch(entry.value());
                // The tag makes a match so likely that comparing the hashes first would not pay.
                if key.equivalent(entry.key()) && self.is_plainly_usable::<true>(node) {
                    self.count_hit(local, node);
                    return Some(entry);
                }
            }
            FirstProbe::Absent(_) => {
                self.count_miss(local, hash, FRESH);
                return None;
            }
            _ => {}
        }
        unlikely();
        self.get_in_general(local, guard, hash, key, FRESH)
    }

    /// Whether the coarse clock shows that a read may return the node and leave its times alone.
    #[inline(always)]
    fn is_plainly_usable<const FRESH: bool>(&self, node: NodeRef<'_>) -> bool {
        node.times()
            .outlasts::<FRESH>(|| self.clock.earliest(), self.margins())
    }

    #[inline(never)]
    fn get_in_general<'g, Q>(
        &self,
        local: Local<'_>,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
        must_be_fresh: bool,
    ) -> Option<EntryRef<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let Some(node) = self.find_alive(guard, hash, key, true) else {
            self.count_miss(local, hash, must_be_fresh);
            return None;
        };
        self.count_hit(local, node);
        if must_be_fresh && self.is_refresh_due(node) {
            return None;
        }
        self.count_if_stale(local, node);
        // SAFETY: the node is an entry of our table.
        Some(unsafe { self.entry(node) })
    }

    /// The key's entry, expired or not.
    #[inline]
    pub(super) fn find<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
    ) -> Option<NodeRef<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let has_key = Self::has_key(hash, key);
        self.table
            .search(guard, hash, |word| has_key(word.node()))?
            .entry()
    }

    #[inline]
    fn find_alive<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
        is_use: bool,
    ) -> Option<NodeRef<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let node = self.find(guard, hash, key)?;
        if if is_use {
            self.keep_alive(node)
        } else {
            !self.is_expired(node)
        } {
            return Some(node);
        }
        // It may have been replaced in time, so the lookup that counts follows the clock.
        let now = self.clock.now();
        let until = if is_use { self.idle_deadline(now) } else { 0 };
        self.find(guard, hash, key)
            .filter(|node| node.times().survives(now, until))
    }

    fn idle_deadline(&self, now: u64) -> u64 {
        now.saturating_add(self.rules().time_to_idle)
    }

    /// Whether an entry is unexpired. If so, its time to idle starts again.
    #[inline]
    fn keep_alive(&self, node: NodeRef<'_>) -> bool {
        self.is_plainly_usable::<false>(node) || {
            let clock = &self.clock;
            let now = if self.is_far_from_expiry(node) {
                clock.earliest()
            } else {
                clock.now()
            };
            node.times().survives(now, self.idle_deadline(now))
        }
    }

    /// Whether an entry is unexpired. If so, this counts as its use, though not as a lookup.
    #[inline]
    pub(crate) fn touch(&self, local: Local<'_>, node: NodeRef<'_>) -> bool {
        let is_alive = self.keep_alive(node);
        if is_alive {
            self.count_use(local, node);
        }
        is_alive
    }

    #[inline]
    fn has_passed(&self, time: u64) -> bool {
        let clock = &self.clock;
        time != NEVER && clock.earliest() + clock.lag() >= time && clock.now() >= time
    }

    #[inline]
    pub(crate) fn is_refresh_due(&self, node: NodeRef<'_>) -> bool {
        self.has_passed(node.times().refresh_at())
    }

    /// Follows a hit whose value is about to be served.
    #[inline]
    pub(crate) fn count_if_stale(&self, local: Local<'_>, node: NodeRef<'_>) {
        if self.records_stats() && self.has_passed(node.times().stale_at()) {
            local.counters().stale_hits.add(1);
        }
    }

    /// Returns what `look` makes of a key's entry. This is no access.
    #[inline]
    pub(crate) fn peek<Q, R>(
        &self,
        hash: u32,
        key: &Q,
        look: impl FnOnce(EntryRef<'_, K, V>) -> R,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.read(|_, guard| {
            let node = self.find_alive(guard, hash, key, false)?;
            // SAFETY: the node is an entry of our table.
            Some(look(unsafe { self.entry(node) }))
        })
    }

    /// `entry` is one of this store's, if any.
    #[inline]
    pub(crate) fn unexpired<'g>(&self, entry: Option<NodeRef<'g>>) -> Option<EntryRef<'g, K, V>> {
        let node = entry.filter(|&node| !self.is_expired(node))?;
        // SAFETY: callers pass only what `Word::entry` gives for this store's table.
        Some(unsafe { self.entry(node) })
    }

    /// Fetches the buckets of these hashes and then their nodes, so that the misses overlap.
    pub(crate) fn prefetch(&self, hashes: &[u32]) {
        let Some(local) = self.stripes.try_local() else {
            return;
        };
        let (table, guard) = (&self.table, &local.pin());
        hashes
            .iter()
            .for_each(|&hash| table.prefetch_bucket(guard, hash));
        hashes
            .iter()
            .for_each(|&hash| table.prefetch_node(guard, hash));
    }
}
