//! Inserting, removing, and changing a deadline.
//!
//! Each changes the table under a guard, drops the guard, and then records its event. Users' code
//! runs before the change or after the recording, never in between, so a panic loses nothing.

use std::time::Duration;

use equivalent::Equivalent;

use super::rules::{Lifetime, Terms};
use super::typed::Store;
use crate::buffer::{Local, Write};
use crate::cause::RemovalCause;
use crate::clock::{NEVER, nanoseconds};
use crate::node::{Draft, Lifespan};
use crate::reclaim::{Guard, LightGuard};
use crate::table::Found;

impl<K: Eq, V> Store<K, V> {
    #[inline]
    pub(crate) fn insert(&self, hash: u32, key: K, value: V, lifetime: Lifetime) {
        let (map, handle) = (self.map(), self.local());
        let local = *handle;
        let terms = self.terms(local, (&key, &value), lifetime, None);
        let guard = local.pin();
        map.table().prefetch_bucket_to_write(&guard, hash);
        let draft = self.filled_draft((local, &guard), (hash, key), value, &terms);
        // SAFETY: the draft is filled, and is published if this succeeds.
        let write = unsafe {
            let has_key = Self::has_key(hash, draft.key());
            map.try_put_quickly(local, &guard, draft.node(), terms.weight, &has_key)
        };
        let Some(write) = write else {
            return self.insert_in_general(local, guard, draft, &terms);
        };
        if write.added.is_none() {
            self.engine().record_use(local, draft.node());
        }
        draft.publish();
        drop(guard);
        self.engine()
            .record_write_inline(local, hash, write, terms.now);
    }

    /// Apart from `insert`, whose event so stays in registers.
    #[cold]
    #[inline(never)]
    fn insert_in_general(
        &self,
        local: Local<'_>,
        guard: LightGuard<'_>,
        filled: Draft<'_, K, V>,
        terms: &Terms,
    ) {
        let hash = filled.node().hash();
        let write = loop {
            let slot = self.slot(&guard, hash, filled.key());
            if let Some(write) = self.try_put(local, &guard, slot, &filled, terms.weight) {
                break write;
            }
        };
        if write.added.is_none() {
            self.engine().record_use(local, filled.node());
        }
        filled.publish();
        drop(guard);
        self.engine().record_write(local, hash, write, terms.now);
    }

    #[inline]
    pub(super) fn slot<'g, Q>(&self, guard: &'g Guard<'_>, hash: u32, key: &Q) -> Option<Found<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.map().find(guard, hash, &Self::has_key(hash, key))
    }

    /// Links a filled draft, if `slot` is still what its key has. The caller then publishes it.
    pub(super) fn try_put(
        &self,
        local: Local<'_>,
        guard: &Guard<'_>,
        slot: Option<Found<'_>>,
        draft: &Draft<'_, K, V>,
        weight: u64,
    ) -> Option<Write> {
        let has_key = Self::has_key(draft.node().hash(), draft.key());
        // SAFETY: the callers in this module keep the terms above.
        unsafe {
            self.map()
                .try_put(local, guard, slot, draft.node(), weight, &has_key)
        }
    }

    /// Inserts a value that has this much time `left`, if its key has neither a value nor a load.
    pub(crate) fn restore(
        &self,
        (hash, key): (u32, K),
        value: V,
        weight: u64,
        left: Lifespan,
        has_own_ttl: bool,
    ) -> bool {
        let local = self.local();
        let (rules, clock) = (self.rules(), self.map().clock());
        let lifetime = match left.deadline {
            NEVER if !has_own_ttl => Lifetime::ByRule,
            time => {
                let most = if has_own_ttl {
                    NEVER
                } else {
                    rules.lifetime(&key, &value)
                };
                Lifetime::Until(if time == NEVER {
                    NEVER
                } else {
                    clock.now().saturating_add(time.min(most))
                })
            }
        };
        let mut terms = rules.terms(
            (&key, &value),
            weight,
            lifetime,
            (clock, None),
            local.nonce(),
        );
        if let Some(now) = terms.now {
            let sooner = |time: u64, left: u64| {
                if time == NEVER {
                    NEVER
                } else {
                    time.min(now.saturating_add(left))
                }
            };
            terms.lifespan.idle_deadline = sooner(terms.lifespan.idle_deadline, left.idle_deadline);
            terms.lifespan.refresh_at = sooner(terms.lifespan.refresh_at, left.refresh_at);
        }
        let guard = local.pin();
        let draft = self.filled_draft((*local, &guard), (hash, key), value, &terms);
        let write = loop {
            let slot = self.slot(&guard, hash, draft.key());
            let is_taken = |found: Found<'_>| {
                found.word().is_placeholder() || !self.map().is_expired(found.node())
            };
            if slot.is_some_and(is_taken) {
                drop((draft, guard));
                self.notify(*local);
                return false;
            }
            if let Some(write) = self.try_put(*local, &guard, slot, &draft, weight) {
                break write;
            }
        };
        draft.publish();
        drop(guard);
        self.engine().record_write(*local, hash, write, terms.now);
        true
    }

    /// Removes a key, and returns what `look` makes of its value if that was unexpired.
    #[inline]
    pub(crate) fn remove<Q, R>(&self, hash: u32, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.is_unused() {
            return None;
        }
        let local = self.local();
        let guard = local.pin();
        let removed = loop {
            let Some(found) = self.slot(&guard, hash, key) else {
                break None;
            };
            let result = self
                .unexpired(found.entry())
                .map(|entry| look(entry.value()));
            if let Some(write) = self.map().try_remove(*local, found, RemovalCause::Explicit) {
                break Some((write, result));
            }
        };
        drop(guard);
        let Some((write, result)) = removed else {
            self.notify(*local);
            return None;
        };
        let was_expired = write.cause == Some(RemovalCause::Expired);
        self.engine().record_write(*local, hash, write, None);
        result.filter(|_| !was_expired)
    }

    /// Gives a key's value a new time to live, and tells whether it had one.
    pub(crate) fn set_ttl<Q>(&self, hash: u32, key: &Q, time_to_live: Duration) -> bool
    where
        Q: Equivalent<K> + ?Sized,
        K: Clone,
        V: Clone,
    {
        if self.is_unused() {
            return false;
        }
        let local = self.local();
        let guard = local.pin();
        let now = self.map().clock().now();
        let deadline = self
            .rules()
            .deadline(now, nanoseconds(time_to_live), (hash, local.nonce()));
        let write = loop {
            let Some((found, node)) = self
                .slot(&guard, hash, key)
                .and_then(|found| Some((found, found.entry()?)))
            else {
                return false;
            };
            if node.times().is_empty() {
                // SAFETY: the node is an entry of our table.
                let entry = unsafe { self.entry(node) };
                let terms = self.terms(
                    *local,
                    (entry.key(), entry.value()),
                    Lifetime::Until(deadline),
                    Some(now),
                );
                let (copy, value) = ((hash, entry.key().clone()), entry.value().clone());
                let draft = self.filled_draft((*local, &guard), copy, value, &terms);
                if let Some(write) = self.try_put(*local, &guard, Some(found), &draft, terms.weight)
                {
                    draft.publish();
                    break write;
                }
                continue;
            }
            let moved = node.with_deadline_locked(|| {
                self.map().find_entry(&guard, node)?;
                let is_alive = node.times().survives(now, 0);
                Some(
                    is_alive
                        .then(|| node.times().move_deadline(now, deadline))
                        .flatten(),
                )
            });
            match moved {
                None => continue,
                Some(Some(old)) if deadline < old => break Write::retiming(hash),
                Some(old) => return old.is_some(),
            }
        };
        drop(guard);
        self.engine().record_write(*local, hash, write, Some(now));
        true
    }
}
