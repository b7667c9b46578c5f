//! Read, decide and write, by optimistic retries.

use std::time::Duration;

use super::rules::Lifetime;
use super::typed::Store;
use crate::cause::RemovalCause;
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
    /// Replace the value by this one, which expires when the old one would have. With no old value
    /// this is [`Put`](Self::Put).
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
        let (map, handle) = (self.map(), self.local());
        let local = *handle;
        let guard = local.pin_for(Hold::Open);
        let mut slot = self.slot(&guard, hash, &key);
        let (write, result, now) = 'decide: loop {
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
                entry_in(slot) == seen && !old.is_some_and(|node| map.is_expired(node))
            };
            // SAFETY: the node is an entry of our table.
            let old_value = old.map(|node| unsafe { self.entry(node) }.value());
            let (value, lifetime) = match (decide(old_value), old) {
                (Op::Put(value), _) | (Op::Update(value), None) => (value, Lifetime::ByRule),
                (Op::Update(value), Some(old)) => (value, Lifetime::Until(old.times().deadline())),
                (Op::PutWithTtl(value, time_to_live), _) => (value, Lifetime::For(time_to_live)),
                (Op::Keep, _) => break (None, old_value.cloned(), None),
                (Op::Remove, _) => {
                    while still_holds(slot) {
                        let write =
                            slot.map(|found| map.try_remove(local, found, RemovalCause::Explicit));
                        if !matches!(write, Some(None)) {
                            break 'decide (write.flatten(), None, None);
                        }
                        slot = self.slot(&guard, hash, &key);
                    }
                    continue;
                }
            };
            let mut terms = self.terms(local, (&key, &value), lifetime, None);
            let kept_deadline =
                old.filter(|old| matches!(lifetime, Lifetime::Until(_)) && !old.times().is_empty());
            if kept_deadline.is_some() {
                // The new node needs room for a deadline that `set_ttl` may yet give the old.
                terms.now.get_or_insert(0);
            }
            let result = value.clone();
            let draft = self.filled_draft((local, &guard), (hash, key), value, &terms);
            while still_holds(slot) {
                let put = || self.try_put(local, &guard, slot, &draft, terms.weight);
                let write = match kept_deadline {
                    Some(old) => old.with_deadline_locked(|| {
                        terms.lifespan.deadline = old.times().deadline();
                        draft
                            .node()
                            .times()
                            .start(&terms.lifespan, terms.now.unwrap_or(0));
                        put()
                    }),
                    None => put(),
                };
                if write.is_some() {
                    draft.publish();
                    break 'decide (write, Some(result), terms.now);
                }
                slot = self.slot(&guard, hash, draft.key());
            }
            key = draft.into_key();
        };
        drop(guard);
        match write {
            Some(write) => self.engine().record_write(local, hash, write, now),
            None => self.notify(local),
        }
        result
    }
}

fn entry_in(slot: Option<Found<'_>>) -> Option<NodeRef<'_>> {
    slot?.entry()
}
