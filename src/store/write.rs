//! Inserting, removing, and changing a deadline.

use std::time::Duration;

use equivalent::Equivalent;

use super::nodes::{Attributes, Store};
use super::steps::Newcomer;
use super::writer::{Change, Writer};
use crate::cause::RemovalCause;
use crate::expiry::{Lifespan, Lifetime, NEVER, nanoseconds};
use crate::node::{Draft, Shape};
use crate::policy::{Arrival, Usage};
use crate::reclaim::{Guard, LightGuard};
use crate::table::Found;

/// What a snapshot knows of an entry. Each time is the time left, or [`NEVER`].
pub(crate) struct Remains {
    pub(crate) to_live: u64,
    pub(crate) to_idle: u64,
    pub(crate) to_refresh: u64,
    pub(crate) has_own_ttl: bool,
    pub(crate) frequency: u8,
}

impl<K: Eq, V> Store<K, V> {
    #[inline]
    pub(crate) fn insert(&self, hash: u32, key: K, value: V, lifetime: Lifetime) {
        match self.stripes.try_local() {
            // With constants for these, the features that a cache does not use cost it nothing.
            Some(local) if self.is_plain() && matches!(lifetime, Lifetime::ByRule) => {
                let form = (Self::plain_shape(), &Attributes::PLAIN);
                self.insert_as(self.writer_with(local), (hash, key), value, form);
            }
            _ => self.insert_in_general(hash, key, value, lifetime),
        }
    }

    #[inline(never)]
    fn insert_in_general(&self, hash: u32, key: K, value: V, lifetime: Lifetime) {
        let writer = self.writer();
        let weighed = (&key, &value, self.weigh(&key, &value));
        let attributes = self.attributes(writer.local(), weighed, lifetime, None);
        let form = (self.shape_of(&attributes), &attributes);
        self.insert_as(*writer, (hash, key), value, form);
    }

    #[inline(always)]
    fn insert_as(
        &self,
        writer: Writer<'_>,
        (hash, key): (u32, K),
        value: V,
        form @ (_, attributes): (Shape, &Attributes),
    ) {
        let local = writer.local();
        let guard = local.pin();
        let draft = self.filled_draft((local, &guard), (hash, key), value, form);
        let new = Newcomer(&draft, attributes.weight, attributes.cost);
        // SAFETY: the draft is filled.
        let change =
            unsafe { writer.try_put_quickly(&guard, new, &Self::has_key(hash, draft.key())) };
        let Some(change) = change else {
            return self.put(writer, guard, draft, *attributes);
        };
        drop(draft);
        writer.finish(guard, change, attributes.now());
    }

    #[cold]
    #[inline(never)]
    fn put(
        &self,
        writer: Writer<'_>,
        guard: LightGuard<'_>,
        draft: Draft<'_, K, V>,
        attributes: Attributes,
    ) {
        let change = loop {
            let slot = self.slot(&guard, draft.node().hash(), draft.key());
            if let Some(change) = self.try_put((&writer, &guard), slot, &draft, &attributes) {
                break change;
            }
        };
        drop(draft);
        writer.finish(guard, change, attributes.now());
    }

    /// Links a filled draft, if `slot` is still what its key has.
    pub(super) fn try_put(
        &self,
        (writer, guard): (&Writer<'_>, &Guard<'_>),
        slot: Option<Found<'_>>,
        draft: &Draft<'_, K, V>,
        attributes: &Attributes,
    ) -> Option<Change> {
        let has_key = Self::has_key(draft.node().hash(), draft.key());
        let new = Newcomer(draft, attributes.weight, attributes.cost);
        // SAFETY: the callers in this module keep the terms above.
        unsafe { writer.try_put(guard, slot, new, &has_key) }
    }

    /// Inserts a value from a snapshot, if its key has neither a value nor a load.
    pub(crate) fn restore(&self, (hash, key): (u32, K), (value, weight): (V, u64), left: Remains) {
        let writer = self.writer();
        let local = writer.local();
        let lifetime = match left.has_own_ttl {
            true => Lifetime::Own(left.to_live),
            false => Lifetime::ByRule,
        };
        let mut attributes = self.attributes(local, (&key, &value, weight), lifetime, None);
        let now = (attributes.now()).or_else(|| (left.to_live != NEVER).then(|| self.clock.now()));
        if let Some(now) = now {
            let given = attributes.lifespan.unwrap_or(Lifespan::ENDLESS);
            let sooner = |time: u64, left: u64| match time {
                NEVER => NEVER,
                _ => time.min(now.saturating_add(left)),
            };
            let stale_at = sooner(given.stale_at, left.to_refresh);
            attributes.lifespan = Some(Lifespan {
                // The time that is left has had its jitter.
                deadline: match (left.to_live, left.has_own_ttl) {
                    (NEVER, _) => given.deadline,
                    (left, true) => now.saturating_add(left),
                    (left, false) => {
                        now.saturating_add(left.min(self.rules().lifetime(&key, &value)))
                    }
                },
                idle_deadline: sooner(given.idle_deadline, left.to_idle),
                stale_at,
                written_at: now.wrapping_sub(given.stale_at - stale_at),
                own_lifetime: given.own_lifetime,
            });
        }
        let guard = local.pin();
        let shape = self.shape_of(&attributes);
        let mut draft = self.draft((local, &guard), (hash, key), shape, None);
        draft.fill(value, weight);
        let lifespan = attributes.lifespan.unwrap_or(Lifespan::ENDLESS);
        draft.node().start_at(&lifespan, now.unwrap_or(0));
        let usage = Usage::default().restored(left.frequency, self.maintenance().epoch());
        let change = loop {
            let slot = self.slot(&guard, hash, draft.key());
            let is_taken =
                |it: Found<'_>| it.word().is_placeholder() || !self.is_expired(it.node());
            if slot.is_some_and(is_taken) {
                break Change::default();
            }
            draft.node().set_usage(usage.0);
            if let Some(change) = self.try_put((&writer, &guard), slot, &draft, &attributes) {
                let arrival = Arrival::Restored;
                break Change { arrival, ..change };
            }
        };
        drop(draft);
        writer.finish(guard, change, now);
    }

    /// Removes a key, and returns what `look` makes of its value if that was unexpired.
    #[inline]
    pub(crate) fn remove<Q, R>(&self, hash: u32, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.stripes.is_empty() {
            return None;
        }
        self.sample_removal(hash);
        let writer = self.writer();
        let (guard, has_key) = (writer.local().pin(), Self::has_key(hash, key));
        let (change, result) = loop {
            // This is `slot`, without its indirect call for each comparison.
            let found = self.table.find(&guard, hash, |word| has_key(word.node()))?;
            let result = self
                .unexpired(found.entry())
                .map(|entry| look(entry.value()));
            if let Some(change) = writer.try_remove(&guard, found, RemovalCause::Explicit) {
                break (change, result);
            }
        };
        writer.finish(guard, change, None);
        result.filter(|_| change.cause != Some(RemovalCause::Expired))
    }

    /// Gives a key's value a new time to live, and tells whether it had one.
    pub(crate) fn set_ttl<Q>(&self, hash: u32, key: &Q, time_to_live: Duration) -> bool
    where
        Q: Equivalent<K> + ?Sized,
        K: Clone,
        V: Clone,
    {
        if self.stripes.is_empty() {
            return false;
        }
        let (writer, lifetime) = (self.writer(), nanoseconds(time_to_live));
        let local = writer.local();
        let guard = local.pin();
        let now = self.clock.now();
        let deadline = self.rules().deadline(now, lifetime, (hash, local.nonce()));
        self.sample_retiming(hash, deadline);
        let change = loop {
            let slot = self.slot(&guard, hash, key);
            let Some(node) = slot.and_then(|found| found.entry()) else {
                return false;
            };
            if node.times().is_empty() {
                // SAFETY: the node is an entry of our table.
                let entry = unsafe { self.entry(node) };
                let lifespan = Lifespan {
                    deadline,
                    written_at: now,
                    own_lifetime: Some(lifetime),
                    ..Lifespan::ENDLESS
                };
                let attributes = Attributes {
                    weight: node.weight(),
                    cost: Usage(node.usage()).cost(),
                    lifespan: Some(lifespan),
                };
                let (copy, value) = ((hash, entry.key().clone()), entry.value().clone());
                let form = (self.shape_of(&attributes), &attributes);
                let draft = self.filled_draft((local, &guard), copy, value, form);
                match self.try_put((&writer, &guard), slot, &draft, &attributes) {
                    Some(change) => break change,
                    None => continue,
                }
            }
            let moved = node.with_deadline_locked(|| {
                self.find_entry(&guard, node)?;
                let is_alive = node.times().survives(now, 0);
                let old = is_alive.then(|| node.times().move_deadline(now, deadline));
                Some(old.flatten().inspect(|_| node.set_own_lifetime(lifetime)))
            });
            // An overwrite sets a timer only if it sees a later deadline in the old entry. One that
            // follows this CAS does. One before it may not have, while a pass puts its ticket off.
            // SAFETY: the slot keeps the word that it has.
            let is_in_place = |found: Found<'_>| unsafe { found.replace(found.word()) };
            match moved {
                None => continue,
                Some(Some(old)) if deadline < old => writer.set_timer(&guard, node),
                Some(Some(old)) if !slot.is_some_and(is_in_place) => {
                    writer.set_timer_at(&guard, node, old);
                }
                Some(old) => return old.is_some(),
            }
            break Change::default();
        };
        writer.finish(guard, change, Some(now));
        true
    }
}
