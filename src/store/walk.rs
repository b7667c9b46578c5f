//! Walking over the whole table, a few chains per guard.

use super::typed::{EntryRef, Store};
use crate::buffer::{Local, Write};
use crate::cause::RemovalCause;
use crate::maintenance::{Callbacks, Engine};
use crate::node::NodeRef;
use crate::reclaim::{Guard, Hold};
use crate::sync::sized;
use crate::table::Word;

const CHAINS_PER_GUARD: usize = sized(16, 2);

impl<K: Eq, V> Store<K, V> {
    /// Shows `visit` the words of each of a few chains from `cursor` on, and returns the cursor to
    /// go on from.
    fn walk_some(
        &self,
        cursor: u32,
        hold: Hold,
        mut visit: impl for<'g> FnMut(&'g Guard<'_>, &[Word<'g>]),
    ) -> Option<u32> {
        if self.is_unused() {
            return None;
        }
        let guard = self.map().stripes().domain().pin_for_walk(hold);
        let mut words = Vec::new();
        let mut cursor = Some(cursor);
        for _ in 0..CHAINS_PER_GUARD {
            words.clear();
            cursor = self.map().table().scan(&guard, cursor?, &mut words);
            visit(&guard, &words);
        }
        cursor
    }

    /// Shows `show` the entries of a few chains from `cursor` on, each key once, and returns the
    /// cursor to go on from.
    pub(crate) fn scan(
        &self,
        cursor: u32,
        mut show: impl FnMut(EntryRef<'_, K, V>),
    ) -> Option<u32> {
        self.walk_some(cursor, Hold::Short, |_, words| {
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
        })
    }

    /// Removes the entries that `keep` refuses, unless they have been replaced meanwhile, and
    /// detaches every load.
    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let map = self.map();
        self.remove_each(|local, guard, word| {
            let (node, mut entry) = (word.node(), word.entry());
            if word.is_placeholder() {
                while map
                    .find_placeholder(guard, node)
                    .is_some_and(|found| !map.try_detach(found))
                {}
                // If the load has just ended, its value can be judged.
                entry = map.find_entry(guard, node).map(|_| node).or(entry);
            }
            self.unexpired(entry)
                .filter(|entry| !keep(entry.key(), entry.value()))?;
            loop {
                let found = map.find_entry(guard, entry?)?;
                if let Some(write) = map.try_remove(local, found, RemovalCause::Explicit) {
                    return Some(write);
                }
            }
        });
    }

    /// Removes every key, and detaches every load.
    pub(crate) fn clear(&self) {
        self.remove_each(|local, guard, word| {
            let hash = word.node().hash();
            // SAFETY: the node is from this store's table.
            let has_key = Self::has_key(hash, unsafe { word.node().key::<K, V>() });
            // A key that is unequal to itself, against the contract of `Eq`, goes too.
            let is_it = |node: NodeRef<'_>| {
                node == word.node() || Some(node) == word.entry() || has_key(node)
            };
            loop {
                let found = self.map().find(guard, hash, &is_it)?;
                if let Some(write) = self.map().try_remove(local, found, RemovalCause::Explicit) {
                    return Some(write);
                }
            }
        });
    }

    /// Shows `remove` every word in the table, and lets go of all that it removes.
    fn remove_each(
        &self,
        mut remove: impl for<'g> FnMut(Local<'_>, &'g Guard<'_>, Word<'g>) -> Option<Write>,
    ) {
        if self.is_unused() {
            return;
        }
        let local = self.local();
        let mut cursor = Some(0);
        while let Some(hash) = cursor {
            let mut writes = Unrecorded(self.engine(), *local, Vec::new());
            cursor = self.walk_some(hash, Hold::Open, |guard, words| {
                for &word in words {
                    writes.2.extend(remove(*local, guard, word));
                }
            });
        }
        self.engine().run_pending_tasks();
    }
}

/// Writes that are recorded when this is dropped, also if users' code panics.
struct Unrecorded<'a>(&'a Engine, Local<'a>, Vec<Write>);

impl Drop for Unrecorded<'_> {
    fn drop(&mut self) {
        for write in self.2.drain(..) {
            self.0.record_bulk_removal(self.1, write);
        }
        Callbacks::new(self.0.map(), self.1).notify();
    }
}
