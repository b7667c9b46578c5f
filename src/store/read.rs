//! Looking entries up, and scanning them.

use std::marker::PhantomData;

use equivalent::Equivalent;

use super::{Entry, Store};
use crate::buffer::Visit;
use crate::node::{NodeRef, Times};
use crate::policy::Id;
use crate::reclaim::Guard;
use crate::table::{Glance, Word};

impl<K, V> Store<K, V> {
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
        let accept = |word: Word<'_>| word.is_live() && has_key(word.node());
        Some(self.engine.table.find(guard, hash, accept)?.node())
    }

    /// The key's node if it is unexpired, in which case it lives for `extension` more.
    #[inline]
    fn find_alive<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
        extension: u64,
    ) -> Option<NodeRef<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let now = if self.is_timed {
            // Reading the clock takes about as long as fetching the node.
            match self.engine.table.glance(guard, hash) {
                Glance::Absent(_) => return None,
                Glance::Likely(found) => found.node().prefetch_with_times(),
                Glance::Unsure => {}
            }
            self.engine.clock.now()
        } else {
            let node = self.find(guard, hash, key)?;
            if node.times().is_none() {
                return Some(node);
            }
            self.engine.clock.now()
        };
        // The lookup that counts follows the clock. A node that was found earlier might have been
        // replaced in time, and be taken for expired.
        let is_alive = |times: &Times| times.survives(now.max(times.written()), extension);
        let node = self.find(guard, hash, key)?;
        node.times().is_none_or(is_alive).then_some(node)
    }

    /// Runs a read under a guard. A cache that nobody has written to has no lanes, and a read
    /// that need not be counted leaves it so.
    #[inline]
    pub(crate) fn read<R>(&self, read: impl FnOnce(&Guard<'_>) -> Option<R>) -> Option<R> {
        if let Some(visit) = self.engine.lanes.revisit() {
            if let Some(guard) = visit.pin_briefly() {
                return read(&guard);
            }
        }
        self.read_in_general(read)
    }

    #[cold]
    #[inline(never)]
    fn read_in_general<R>(&self, read: impl FnOnce(&Guard<'_>) -> Option<R>) -> Option<R> {
        if self.engine.lanes.is_unused() && !self.engine.counts {
            return None;
        }
        let visit = self.engine.lanes.visit();
        read(&visit.pin())
    }

    /// Returns what `look` makes of a key's entry, as [`get`](Self::get) finds it.
    ///
    /// This repeats [`read`](Self::read), through which every call would store a closure for the
    /// rare path, and `get` would be inlined twice.
    #[inline(always)]
    pub(crate) fn look_up<Q, R>(
        &self,
        hash: u32,
        key: &Q,
        look: impl FnOnce(Entry<'_, K, V>) -> Option<R>,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if let Some(visit) = self.engine.lanes.revisit() {
            if let Some(guard) = visit.pin_briefly() {
                return look(self.get(&guard, hash, key)?);
            }
        }
        self.read_in_general(move |guard| look(self.get_in_general(guard, hash, key)?))
    }

    /// Looks a key up as an access, and counts the hit or miss. Only a repeat hit and a plain miss
    /// are inlined: the fewer instructions a lookup has, the more of them a processor overlaps.
    #[inline(always)]
    pub(crate) fn get<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
    ) -> Option<Entry<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.is_plain {
            match self.engine.table.glance(guard, hash) {
                Glance::Likely(found) if Self::has_key(hash, key)(found.node()) => {
                    let node = found.node();
                    if node.times().is_none() {
                        self.engine.record_hit(node);
                        return Some(Entry(node, PhantomData));
                    }
                }
                Glance::Absent(_) => return None,
                _ => {}
            }
        }
        self.get_in_general(guard, hash, key)
    }

    #[inline(never)]
    fn get_in_general<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
    ) -> Option<Entry<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let node = self.find_alive(guard, hash, key, self.extension);
        if let Some(node) = node {
            self.engine.record_hit(node);
        }
        if self.engine.counts {
            count_lookup(&self.engine.lanes.visit(), node);
        }
        node.map(|node| Entry(node, PhantomData))
    }

    /// Whether a live node is unexpired. If so, this counts as its use.
    #[inline(always)]
    pub(super) fn access(&self, node: NodeRef<'_>) -> bool {
        let is_alive = node
            .times()
            .is_none_or(|times| times.survives(self.engine.clock.now(), self.extension));
        if is_alive {
            self.engine.record_hit(node);
        }
        is_alive
    }

    #[inline]
    pub(crate) fn peek<'g, Q>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
    ) -> Option<Entry<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        Some(Entry(self.find_alive(guard, hash, key, 0)?, PhantomData))
    }

    pub(crate) fn peek_id<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        id: Id,
    ) -> Option<Entry<'g, K, V>> {
        let node = self.engine.table.find_id(guard, hash, id)?.node();
        self.unexpired(node).filter(|_| node.hash() == hash)
    }

    #[inline]
    pub(super) fn unexpired<'g>(&self, live: NodeRef<'g>) -> Option<Entry<'g, K, V>> {
        (!self.engine.is_expired(live)).then_some(Entry(live, PhantomData))
    }

    /// Shows `show` the entries of a few chains from `cursor` on, each key once, and returns the
    /// cursor to go on from.
    pub(crate) fn scan(&self, cursor: u32, mut show: impl FnMut(Entry<'_, K, V>)) -> Option<u32>
    where
        K: Eq,
    {
        self.read(|guard| {
            let mut words = Vec::new();
            let mut cursor = Some(cursor);
            for _ in 0..16 {
                words.clear();
                cursor = self.engine.table.scan(guard, cursor?, &mut words);
                words.retain(|word| word.is_live());
                for (position, word) in words.iter().enumerate() {
                    let Some(entry) = self.unexpired(word.node()) else {
                        continue;
                    };
                    // A key that is removed and inserted during the scan can show in two slots.
                    let has_key = Self::has_key(word.node().hash(), entry.key());
                    if !words[position + 1..]
                        .iter()
                        .any(|later| has_key(later.node()))
                    {
                        show(entry);
                    }
                }
            }
            cursor
        })
    }
}

#[inline]
fn count_lookup(visit: &Visit<'_>, found: Option<NodeRef<'_>>) {
    let counters = visit.counters();
    match found {
        Some(node) => {
            counters.hits.add(1);
            counters.bytes_hit.add(node.weight());
        }
        None => counters.misses.add(1),
    }
}
