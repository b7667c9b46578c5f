//! Walking over the whole table, a few chains per guard.

use std::cmp::Reverse;

use super::nodes::{EntryRef, Store};
use super::untyped::Core;
use super::writer::{Change, Writer};
use crate::cause::RemovalCause;
use crate::maintenance::Parts;
use crate::node::{LoadKind, NodeRef};
use crate::policy::{Name, Usage};
use crate::reclaim::{Guard, Hold};
use crate::sync::sized;
use crate::table::Word;

const CHAINS_PER_GUARD: usize = sized(16, 2);
/// The entries that are ranked under one hold of the maintenance lock, at least.
const RANKED_AT_ONCE: usize = 1024;

impl Core {
    /// Shows `visit` the words of each of a few chains from `cursor` on, and returns the cursor to
    /// go on from.
    fn walk_some(
        &self,
        cursor: u32,
        hold: Hold,
        mut visit: impl for<'g> FnMut(&'g Guard<'_>, &[Word<'g>]),
    ) -> Option<u32> {
        if self.stripes.is_empty() {
            return None;
        }
        let guard = self.stripes.domain().pin_for_walk(hold);
        let mut words = Vec::new();
        let mut cursor = Some(cursor);
        for _ in 0..CHAINS_PER_GUARD {
            words.clear();
            cursor = self.table.scan(&guard, cursor?, |word| words.push(word));
            visit(&guard, &words);
        }
        cursor
    }

    /// The hashes of the `count` entries that the policy values most, the best first and each once,
    /// with their frequencies. Those of weight zero come last.
    pub(crate) fn hottest(&self, count: usize) -> Vec<(u32, u8)> {
        self.run_pending_tasks();
        let mut ranked: Vec<(Reverse<u64>, u32, u8)> = Vec::new();
        let mut unranked: Vec<(Name, Option<Usage>)> = Vec::new();
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            cursor = self.walk_some(hash, Hold::Short, |_, words| {
                let entries = words.iter().filter_map(|word| word.entry());
                let usage = |it: NodeRef<'_>| (it.weight() > 0).then(|| Usage(it.usage()));
                unranked.extend(entries.map(|entry| (Parts::name(entry), usage(entry))));
            });
            if unranked.len() < RANKED_AT_ONCE && cursor.is_some() {
                continue;
            }
            let known = ranked.len();
            self.maintenance().with_policy(|policy| {
                ranked.extend(unranked.drain(..).map(|(name, usage)| {
                    let (heat, frequency) = usage.map_or((0, 0), |usage| policy.rank(name, usage));
                    (Reverse(heat), name.hash(), frequency)
                }));
            });
            // Entries that share a hash share a chain, so they are all here.
            let mut latest = ranked.split_off(known);
            latest.sort_unstable_by_key(|&(heat, hash, _)| (hash, heat));
            latest.dedup_by_key(|&mut (_, hash, _)| hash);
            ranked.append(&mut latest);
            if ranked.len() / 2 > count {
                ranked.select_nth_unstable(count);
                ranked.truncate(count);
            }
        }
        ranked.sort_unstable();
        let best = ranked.into_iter().take(count);
        best.map(|(_, hash, frequency)| (hash, frequency)).collect()
    }
}

impl<K: Eq, V> Store<K, V> {
    /// Shows `show` the unexpired entries among the words of one chain, each key once.
    fn show_distinct(&self, words: &[Word<'_>], mut show: impl FnMut(EntryRef<'_, K, V>)) {
        for (position, word) in words.iter().enumerate() {
            let Some(entry) = self.unexpired(word.entry()) else {
                continue;
            };
            // A key that is removed and inserted during the scan can show in two slots.
            let has_key = Self::has_key(word.node().hash(), entry.key());
            let mut later = words[position + 1..].iter().filter_map(|word| word.entry());
            if !later.any(has_key) {
                show(entry);
            }
        }
    }

    /// Shows `show` the entries of a few chains from `cursor` on, each key once, and returns the
    /// cursor to go on from.
    pub(crate) fn scan(
        &self,
        cursor: u32,
        mut show: impl FnMut(EntryRef<'_, K, V>),
    ) -> Option<u32> {
        self.walk_some(cursor, Hold::Short, |_, words| {
            self.show_distinct(words, &mut show)
        })
    }

    /// Returns what `look` makes of each entry with this hash. This is no access.
    pub(crate) fn peek_hash<R>(&self, hash: u32, look: impl Fn(EntryRef<'_, K, V>) -> R) -> Vec<R> {
        let (local, mut words, mut results) = (self.local(), Vec::new(), Vec::new());
        let guard = local.pin();
        self.table.search(&guard, hash, |word| {
            words.extend((word.node().hash() == hash).then_some(word));
            false
        });
        self.show_distinct(&words, |entry| results.push(look(entry)));
        results
    }

    /// Removes the entries that `keep` refuses, unless they have been replaced meanwhile. It detaches
    /// every load but the refresh of an entry that it keeps.
    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut purge = self.purge();
        self.remove_each(|writer, guard, word| {
            let (node, mut entry) = (word.node(), word.entry());
            let mut judge = |entry: Option<NodeRef<'_>>| {
                let entry = self.unexpired(entry)?;
                Some(purge.count(keep(entry.key(), entry.value())))
            };
            let is_refresh = word.is_placeholder() && node.is_load(LoadKind::Refresh);
            let mut verdict = is_refresh.then(|| judge(entry)).flatten();
            if word.is_placeholder() && verdict != Some(true) {
                let attached = || self.find_placeholder(guard, node);
                while attached().is_some_and(|found| !writer.try_detach(guard, found)) {}
                // If the load has just ended, its value can be judged.
                if self.find_entry(guard, node).is_some() {
                    (entry, verdict) = (Some(node), None);
                }
            }
            if verdict.or_else(|| judge(entry)) != Some(false) {
                return;
            }
            let linked = || self.find_entry(guard, entry?);
            let remove = |found| writer.try_remove(guard, found, RemovalCause::Explicit);
            while linked().is_some_and(|found| remove(found).is_none()) {}
        });
    }

    /// Removes the keys that `keep` refuses, and detaches their loads.
    pub(crate) fn retain_keys(&self, mut keep: impl FnMut(&K) -> bool) {
        let mut purge = self.purge();
        self.remove_each(|writer, guard, word| {
            // SAFETY: the node is from this store's table.
            let (hash, key) = (word.node().hash(), unsafe { word.node().key::<K, V>() });
            if purge.count(keep(key)) {
                return;
            }
            // A key that is unequal to itself, against the contract of `Eq`, goes too.
            let is_it = |node: NodeRef<'_>| {
                node == word.node() || Some(node) == word.entry() || Self::has_key(hash, key)(node)
            };
            let remove = |found| writer.try_remove(guard, found, RemovalCause::Explicit);
            while (self.find_slot(guard, hash, &is_it)).is_some_and(|found| remove(found).is_none())
            {
            }
        });
    }

    /// Shows `remove` every word in the table, and lets go of all that it removes.
    fn remove_each(&self, mut remove: impl for<'g> FnMut(&Writer<'_>, &'g Guard<'_>, Word<'g>)) {
        if self.stripes.is_empty() {
            return;
        }
        let (writer, mut cursor) = (self.writer(), Some(0));
        while let Some(hash) = cursor {
            // The thread changes its stripe only under a guard of its own.
            let own = writer.local().pin_for(Hold::Open);
            cursor = self.walk_some(hash, Hold::Open, |guard, words| {
                words.iter().for_each(|&word| remove(&writer, guard, word));
            });
            writer.finish(own, Change::default(), None);
        }
        drop(writer);
        self.run_pending_tasks();
    }
}
