//! The typed face of the engine: a safe interface over untyped nodes.
//!
//! Every node in a `Store<K, V>`'s table is made by its [`draft`](Store::draft), so it holds a `K`
//! and, once live, a `V`. All `unsafe` in this module rests on that, and on the ownership rules in
//! [`node`](crate::node). The store takes hashes; the cache above it owns the hasher.

#![allow(unsafe_code)]

mod flight;
mod load;
mod protocol;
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
use crate::policy::Id;
use crate::reclaim::Guard;
use crate::table::Word;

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
    /// Whether reads need neither the clock nor the counters.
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
    fn find<'g, Q>(&self, guard: &'g Guard<'_>, hash: u32, key: &Q) -> Option<NodeRef<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let has_key = Self::has_key(hash, key);
        let accept = |word: Word<'_>| word.is_live() && has_key(word.node());
        Some(self.engine.table.find(guard, hash, accept)?.node())
    }

    /// Runs a read under a guard. A cache that nobody has written to has no lanes, and a read
    /// that need not be counted leaves it so.
    #[inline]
    pub(crate) fn read<R>(
        &self,
        read: impl FnOnce(&Visit<'_>, &Guard<'_>) -> Option<R>,
    ) -> Option<R> {
        match self.engine.lanes.revisit() {
            Some(visit) => visit.guarded(
                #[inline(always)]
                |guard| read(&visit, guard),
            ),
            None => self.first_read(read),
        }
    }

    #[cold]
    #[inline(never)]
    fn first_read<R>(&self, read: impl FnOnce(&Visit<'_>, &Guard<'_>) -> Option<R>) -> Option<R> {
        if self.engine.lanes.is_unused() && !self.engine.counts {
            return None;
        }
        let visit = self.engine.lanes.visit();
        read(&visit, &visit.pin())
    }

    /// Returns what `look` makes of a key's entry, as [`get`](Self::get) finds it.
    ///
    /// The usual case calls no function while it holds its guard, so the compiler keeps the guard
    /// in registers instead of storing it for an unwind.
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
        let engine = &self.engine;
        if let Some(visit) = engine.lanes.revisit().filter(|_| self.is_plain) {
            let guard = visit.pin();
            let Some(node) = self.find(&guard, hash, key) else {
                guard.leave();
                return None;
            };
            if node.times().is_none() {
                let has_room = engine.queue_hit(&visit, node);
                let result = look(Entry(node, PhantomData));
                guard.leave();
                if !has_room {
                    engine.apply_own_hits();
                }
                return result;
            }
            guard.leave();
        }
        self.look_up_in_general(hash, key, look)
    }

    #[inline(never)]
    fn look_up_in_general<Q, R>(
        &self,
        hash: u32,
        key: &Q,
        look: impl FnOnce(Entry<'_, K, V>) -> Option<R>,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.read(
            #[inline(always)]
            |visit, guard| look(self.get(visit, guard, hash, key)?),
        )
    }

    /// Looks a key up as an access, and counts the hit or miss.
    #[inline(always)]
    pub(crate) fn get<'g, Q>(
        &self,
        visit: &Visit<'_>,
        guard: &'g Guard<'_>,
        hash: u32,
        key: &Q,
    ) -> Option<Entry<'g, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let node = self
            .find(guard, hash, key)
            .filter(|&node| self.access(visit, node));
        if self.engine.counts {
            count_lookup(visit, node);
        }
        node.map(|node| Entry(node, PhantomData))
    }

    /// Whether a live node is unexpired. If so, this counts as its use.
    #[inline(always)]
    fn access(&self, visit: &Visit<'_>, node: NodeRef<'_>) -> bool {
        let is_alive = node
            .times()
            .is_none_or(|times| times.survives(self.engine.clock.now(), self.extension));
        if is_alive {
            self.engine.record_hit(visit, node);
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
        self.unexpired(self.find(guard, hash, key)?)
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
    fn unexpired<'g>(&self, live: NodeRef<'g>) -> Option<Entry<'g, K, V>> {
        (!self.engine.is_expired(live)).then_some(Entry(live, PhantomData))
    }

    /// Shows `show` the entries of a few chains from `cursor` on, each key once, and returns the
    /// cursor to go on from.
    pub(crate) fn scan(&self, cursor: u32, mut show: impl FnMut(Entry<'_, K, V>)) -> Option<u32>
    where
        K: Eq,
    {
        self.read(|_, guard| {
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
