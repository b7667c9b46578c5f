//! The typed face of the engine: a safe interface over untyped nodes.
//!
//! Every node in a `Store<K, V>`'s table is made by its [`draft`](Store::draft), so it holds a `K`
//! and, once live, a `V`. All `unsafe` in this module rests on that, and on the ownership rules in
//! [`node`](crate::node). The store takes hashes; the cache above it owns the hasher.

#![allow(unsafe_code)]

mod flight;
mod load;
mod protocol;
mod read;
mod write;

pub(crate) use flight::Outcome;
pub(crate) use load::{Load, Turn};

use std::marker::PhantomData;
use std::time::Duration;

use equivalent::Equivalent;

use flight::Flights;

use crate::RemovalCause;
use crate::buffer::Visit;
use crate::clock::nanoseconds;
use crate::maintenance::{Engine, Listener, Settings};
use crate::node::{Draft, NEVER, NodeKind, NodeRef};

pub(crate) type Rule<K, V, R> = Box<dyn Fn(&K, &V) -> R + Send + Sync>;
pub(crate) type TypedListener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

/// The builder's settings for what happens to each entry.
pub(crate) struct Rules<K, V> {
    pub(crate) weigher: Option<Rule<K, V, u64>>,
    pub(crate) expire_after: Option<Rule<K, V, Option<Duration>>>,
    // In nanoseconds, or `NEVER`.
    pub(crate) time_to_live: u64,
    pub(crate) time_to_idle: u64,
    pub(crate) refresh_after: u64,
}

impl<K, V> Default for Rules<K, V> {
    fn default() -> Self {
        Self {
            weigher: None,
            expire_after: None,
            time_to_live: NEVER,
            time_to_idle: NEVER,
            refresh_after: NEVER,
        }
    }
}

pub(crate) struct Store<K, V> {
    pub(crate) engine: Engine,
    /// These also make the store invariant in `K` and `V`.
    rules: Rules<K, V>,
    /// Whether every node has times.
    is_timed: bool,
    /// Whether reads need neither the clock nor the counters, as a rule.
    is_plain: bool,
    /// How far a read pushes back an entry's deadline.
    extension: u64,
    flights: Flights,
}

/// A live entry of a `Store<K, V>`, protected by a guard.
pub(crate) struct Entry<'g, K, V>(NodeRef<'g>, PhantomData<&'g (K, V)>);

impl<'g, K, V> Entry<'g, K, V> {
    #[inline]
    pub(crate) fn key(&self) -> &'g K {
        // SAFETY: entries are made only of their store's nodes.
        unsafe { self.0.key::<K, V>() }
    }

    #[inline]
    pub(crate) fn value(&self) -> &'g V {
        // SAFETY: and only of live ones, which have a value.
        unsafe { self.0.value::<K, V>() }
    }
}

impl<K, V> Store<K, V>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    pub(crate) fn new(
        mut settings: Settings,
        rules: Rules<K, V>,
        listener: Option<TypedListener<K, V>>,
    ) -> Self {
        settings.is_weighted = rules.weigher.is_some();
        let is_timed = rules.expire_after.is_some()
            || rules
                .time_to_live
                .min(rules.time_to_idle)
                .min(rules.refresh_after)
                != NEVER;
        let listener = listener.map(|listener| -> Listener {
            Box::new(move |node: NodeRef<'_>, cause: RemovalCause| {
                // The engine tells only of this store's nodes, and only of those that were live.
                let entry = Entry::<K, V>(node, PhantomData);
                listener(entry.key(), entry.value(), cause);
            })
        });
        Self {
            is_plain: !is_timed && !settings.counts,
            engine: Engine::new(settings, NodeKind::of::<K, V>(is_timed), listener),
            is_timed,
            extension: if rules.time_to_idle == NEVER {
                0
            } else {
                rules.time_to_idle
            },
            rules,
            flights: Flights::new(),
        }
    }
}

impl<K, V> Store<K, V> {
    /// A predicate for this store's nodes with the given key.
    #[inline]
    fn has_key<Q>(hash: u32, key: &Q) -> impl Fn(NodeRef<'_>) -> bool
    where
        Q: Equivalent<K> + ?Sized,
    {
        move |node: NodeRef<'_>| {
            // SAFETY: the predicate is only ever shown nodes from this store's table.
            node.hash() == hash && key.equivalent(unsafe { node.key::<K, V>() })
        }
    }

    #[inline]
    pub(crate) fn draft(&self, visit: &Visit<'_>, hash: u32, key: K) -> Draft<'_, K, V> {
        self.shaped_draft(visit, hash, key, self.is_timed)
    }

    #[inline]
    fn shaped_draft(&self, visit: &Visit<'_>, hash: u32, key: K, timed: bool) -> Draft<'_, K, V> {
        // SAFETY: the kind was made for these types, and the visit is to this store's lanes.
        unsafe { Draft::new(self.engine.lanes.kind(), visit.pool(), hash, key, timed) }
    }

    /// Asks users' rules for an entry's weight, and starts the clock on a node that is not live
    /// yet. Also returns the time, if the node has a deadline.
    #[inline]
    fn measure(
        &self,
        node: NodeRef<'_>,
        key: &K,
        value: &V,
        lifetime: Option<Duration>,
    ) -> (u64, Option<u64>) {
        let rules = &self.rules;
        let weight = rules
            .weigher
            .as_ref()
            .map_or(1, |weigher| weigher(key, value));
        let Some(times) = node.times() else {
            return (weight, None);
        };
        let by_rule = || rules.expire_after.as_ref()?(key, value);
        let lifetime = match lifetime {
            Some(lifetime) => nanoseconds(lifetime),
            None => by_rule().map_or(NEVER, nanoseconds).min(rules.time_to_live),
        };
        let now = self.engine.clock.now();
        times.start(now, lifetime, rules.time_to_idle);
        (weight, (times.deadline() != NEVER).then_some(now))
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn validate(&self) -> Result<(), String> {
        if !self.flights.is_empty() {
            return Err("a finished load is still registered".to_owned());
        }
        self.engine.validate()
    }
}
