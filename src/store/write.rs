//! Inserting, removing and computing.
//!
//! Each changes the table under a guard, drops the guard, and then records its event. Users' code
//! runs before the change or after the recording, never in between, so a panic loses nothing.

use std::marker::PhantomData;
use std::time::Duration;

use equivalent::Equivalent;

use super::{Entry, Store};
use crate::Op;
use crate::buffer::{Visit, Write};
use crate::maintenance::Engine;
use crate::node::{Draft, NodeRef};
use crate::reclaim::Guard;
use crate::table::{Found, Word};

impl<K: Eq, V> Store<K, V> {
    #[inline]
    pub(crate) fn insert(&self, hash: u32, key: K, value: V, lifetime: Option<Duration>) {
        let visit = &self.engine.lanes.visit();
        let mut draft = self.shaped_draft(visit, hash, key, self.is_timed || lifetime.is_some());
        let (weight, now) = self.measure(draft.node(), draft.key(), &value, lifetime);
        draft.fill(value, weight);
        // SAFETY: the draft is filled, and is published if this succeeds.
        let write = unsafe {
            let has_key = Self::has_key(hash, draft.key());
            self.engine
                .put_at_a_glance(visit, draft.node(), weight, &has_key)
        };
        match write {
            Some(write) => {
                draft.publish();
                self.engine.record_write_inline(visit, write, now);
            }
            None => self.insert_in_general(visit, draft, weight, now),
        }
    }

    #[cold]
    fn insert_in_general(
        &self,
        visit: &Visit<'_>,
        filled: Draft<'_, K, V>,
        weight: u64,
        now: Option<u64>,
    ) {
        // SAFETY: the draft is filled, and published right after.
        let write = unsafe {
            let has_key = Self::has_key(filled.node().hash(), filled.key());
            self.engine.put(visit, filled.node(), weight, &has_key)
        };
        filled.publish();
        self.engine.record_write(visit, write, now);
    }

    /// Removes a key, and returns what `look` makes of its value if that was unexpired.
    #[inline]
    pub(crate) fn remove<Q, R>(&self, hash: u32, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.engine.lanes.is_unused() {
            return None;
        }
        let visit = &self.engine.lanes.visit();
        let guard = visit.pin();
        let (write, result) = loop {
            let found = self
                .engine
                .occupant(&guard, hash, &Self::has_key(hash, key))?;
            let result = self.entry_in(found).map(|entry| look(entry.value()));
            if let Some(write) = self.engine.try_remove(found) {
                break (write, result);
            }
        };
        drop(guard);
        let was_expired = write.cause == Some(crate::RemovalCause::Expired);
        self.engine.record_write(visit, write, None);
        result.filter(|_| !was_expired)
    }

    fn entry_in<'g>(&self, found: Found<'g>) -> Option<Entry<'g, K, V>> {
        found.word.is_live().then(|| self.unexpired(found.node()))?
    }

    /// Applies `decide`'s answer if the value that it saw is still current, and else asks again.
    pub(crate) fn compute(
        &self,
        hash: u32,
        key: K,
        mut decide: impl FnMut(Option<&V>) -> Op<V>,
    ) -> Option<V>
    where
        V: Clone,
    {
        let engine = &self.engine;
        let visit = &engine.lanes.visit();
        let mut draft = self.draft(visit, hash, key);
        let guard = visit.pin();
        let mut occupant = engine.occupant(&guard, hash, &Self::has_key(hash, draft.key()));
        let (write, result, now) = 'decide: loop {
            let live = live_node(occupant);
            let old = live.filter(|&node| self.access(node));
            if live.is_some() && old.is_none() {
                // It may have been replaced in time, before the look at the clock.
                occupant = engine.occupant(&guard, hash, &Self::has_key(hash, draft.key()));
                if live_node(occupant) != live {
                    continue;
                }
            }
            let has_expired = || old.is_some_and(|node| engine.is_expired(node));
            let old = old.map(|node| Entry::<K, V>(node, PhantomData).value());
            let loan = visit.lend();
            let decision = decide(old);
            drop(loan);
            let (result, (weight, now)) = match decision {
                Op::Keep => return old.cloned(),
                Op::Remove => (None, (0, None)),
                Op::Put(value) => {
                    let measures = self.measure(draft.node(), draft.key(), &value, None);
                    let result = value.clone();
                    draft.fill(value, measures.0);
                    (Some(result), measures)
                }
            };
            // An attempt also fails for a moving bucket or a load, which leave the answer good.
            let has_key = Self::has_key(hash, draft.key());
            while live_node(occupant) == live && !has_expired() {
                let attempt = match (&result, occupant) {
                    // SAFETY: the draft is filled, and is published below.
                    (Some(_), _) => unsafe {
                        engine.try_put(&guard, occupant, draft.node(), weight, &has_key)
                    },
                    (None, Some(found)) => engine.try_remove(found),
                    (None, None) => return None,
                };
                if let Some(write) = attempt {
                    break 'decide (write, result, now);
                }
                occupant = engine.occupant(&guard, hash, &has_key);
            }
        };
        drop(guard);
        if result.is_some() {
            draft.publish();
        }
        engine.record_write(visit, write, now);
        result
    }

    /// Removes the entries that `keep` refuses, unless they have been replaced meanwhile.
    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.sweep(|guard, word| {
            let entry = self.unexpired(word.node()).filter(|_| word.is_live())?;
            if keep(entry.key(), entry.value()) {
                return None;
            }
            loop {
                let is_it = |other: Word<'_>| other.is_live() && other.node() == word.node();
                let found = self.engine.table.search(guard, word.node().hash(), is_it)?;
                if let Some(write) = self.engine.try_remove(found) {
                    return Some(write);
                }
            }
        });
    }

    /// Removes every key, and overtakes every load.
    pub(crate) fn clear(&self) {
        self.sweep(|guard, word| {
            let hash = word.node().hash();
            // SAFETY: the node is from this store's table.
            let has_key = Self::has_key(hash, unsafe { word.node().key::<K, V>() });
            // A key that is unequal to itself, against the contract of `Eq`, goes too.
            let has_key = |node: NodeRef<'_>| node == word.node() || has_key(node);
            loop {
                let found = self.engine.occupant(guard, hash, &has_key)?;
                if let Some(write) = self.engine.try_remove(found) {
                    return Some(write);
                }
            }
        });
    }

    /// Shows `remove` every word in the table, a chain per guard.
    fn sweep(&self, mut remove: impl FnMut(&Guard<'_>, Word<'_>) -> Option<Write>) {
        if self.engine.lanes.is_unused() {
            return;
        }
        let visit = &self.engine.lanes.visit();
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            // Declared before the guard, so that it records after the guard is dropped.
            let mut writes = Unrecorded(&self.engine, visit, Vec::new());
            let (_loan, guard) = (visit.lend(), visit.pin());
            let mut words = Vec::new();
            cursor = self.engine.table.scan(&guard, hash, &mut words);
            for word in words {
                writes.2.extend(remove(&guard, word));
            }
        }
    }
}

fn live_node(occupant: Option<Found<'_>>) -> Option<NodeRef<'_>> {
    Some(occupant.filter(|found| found.word.is_live())?.node())
}

/// Writes that are recorded when this is dropped, also if users' code panics.
struct Unrecorded<'a>(&'a Engine, &'a Visit<'a>, Vec<Write>);

impl Drop for Unrecorded<'_> {
    fn drop(&mut self) {
        for write in self.2.drain(..) {
            self.0.record_write(self.1, write, None);
        }
    }
}
