//! Read, decide and write, by optimistic retries.

use std::time::Duration;

use super::nodes::Store;
use super::writer::Change;
use crate::cause::RemovalCause;
use crate::expiry::{Lifespan, Lifetime};
use crate::node::NodeRef;
use crate::reclaim::Hold;
use crate::table::Found;

/// What [`Cache::compute`](crate::Cache::compute) is to do with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Op<V> {
    /// Insert this value, or replace the old one by it. Its lifetime starts now, by the cache's
    /// settings.
    Put(V),
    /// Remove the value, if there is one.
    Remove,
    /// Leave the key as it is.
    Keep,
    /// Replace the value by this one, which expires and is refreshed when the old one would have
    /// been. With no old value this is [`Put`](Self::Put).
    Update(V),
    /// Like [`Put`](Self::Put), with a time to live as for
    /// [`insert_with_ttl`](crate::Cache::insert_with_ttl).
    PutWithTtl(V, Duration),
}

impl<K: Eq, V: Clone> Store<K, V> {
    /// Applies `decide`'s answer if the value that it saw is still current, and else asks again.
    pub(crate) fn compute(
        &self,
        hash: u32,
        mut key: K,
        mut decide: impl FnMut(Option<&V>) -> Op<V>,
    ) -> Option<V> {
        let writer = self.writer();
        let local = writer.local();
        let guard = local.pin_for(Hold::Open);
        let mut slot = self.slot(&guard, hash, &key);
        if entry_in(slot).is_none() {
            self.record_miss(local, hash);
        }
        let (change, result, now) = 'decide: loop {
            let seen = entry_in(slot);
            let old = seen.filter(|&node| self.touch(local, node));
            if seen != old {
                // It may have been replaced in time, before the look at the clock.
                slot = self.slot(&guard, hash, &key);
                if entry_in(slot) != seen {
                    continue;
                }
            }
            // An attempt also fails for a moving bucket or a load, which leave the answer good.
            let still_holds = |slot: Option<Found<'_>>| {
                entry_in(slot) == seen && !old.is_some_and(|node| self.is_expired(node))
            };
            // SAFETY: the node is an entry of our table.
            let old_value = old.map(|node| unsafe { self.entry(node) }.value());
            let (value, lifetime, updated) = match decide(old_value) {
                Op::Put(value) => (value, Lifetime::ByRule, None),
                Op::Update(value) => (value, Lifetime::ByRule, old),
                Op::PutWithTtl(value, time_to_live) => (value, Lifetime::own(time_to_live), None),
                Op::Keep => return old_value.cloned(),
                Op::Remove => {
                    self.sample_removal(hash);
                    while still_holds(slot) {
                        let remove =
                            |found| writer.try_remove(&guard, found, RemovalCause::Explicit);
                        if let Some(change) = slot.map_or(Some(Change::default()), remove) {
                            break 'decide (change, None, None);
                        }
                        slot = self.slot(&guard, hash, &key);
                    }
                    continue;
                }
            };
            let lifetime = updated.map_or(lifetime, |_| Lifetime::Kept);
            let weighed = (&key, &value, self.weigh(&key, &value));
            let mut attributes = self.attributes(local, weighed, lifetime, None);
            let now = attributes.now();
            let updated = updated.filter(|old| !old.times().is_empty());
            if updated.is_some() {
                // The new node needs room for a deadline that `set_ttl` may yet give the old.
                attributes.lifespan.get_or_insert(Lifespan::ENDLESS);
            }
            let result = value.clone();
            let form = (self.shape_of(&attributes), &attributes);
            let draft = self.filled_draft((local, &guard), (hash, key), value, form);
            while still_holds(slot) {
                let put = || self.try_put((&writer, &guard), slot, &draft, &attributes);
                let change = match updated.zip(attributes.lifespan) {
                    Some((old, given)) => old.with_deadline_locked(|| {
                        let lifespan = Lifespan {
                            idle_deadline: given.idle_deadline,
                            ..old.lifespan()
                        };
                        draft.node().start_at(&lifespan, given.written_at);
                        draft.node().times().continue_refresh(old.times());
                        put()
                    }),
                    None => put(),
                };
                if let Some(change) = change {
                    break 'decide (change, Some(result), now);
                }
                slot = self.slot(&guard, hash, draft.key());
            }
            key = draft.into_key();
        };
        writer.finish(guard, change, now);
        result
    }
}

fn entry_in(slot: Option<Found<'_>>) -> Option<NodeRef<'_>> {
    slot?.entry()
}
