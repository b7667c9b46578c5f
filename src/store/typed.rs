//! The store, and the few steps that tie its nodes to `K` and `V`.

use std::marker::PhantomData;
use std::mem::needs_drop;

use equivalent::Equivalent;

use super::rules::{Lifetime, Rules, Terms};
use crate::buffer::{Local, LocalHandle};
use crate::cause::RemovalCause;
use crate::clock::NEVER;
use crate::maintenance::{Callbacks, Engine, Settings};
use crate::map::{Flights, Listener, Map};
use crate::node::{Draft, Lifespan, NodeAllocator, NodeRef, Timing};
use crate::reclaim::Guard;

/// A read extends an idle deadline only once that has fallen behind by this share of the idle time.
const IDLE_SLACK: u64 = 1024;

pub(crate) type TypedListener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

pub(crate) struct Store<K, V> {
    engine: Engine,
    /// These also make the store invariant in `K` and `V`.
    rules: Rules<K, V>,
    /// The times that a node has as a rule.
    timing: Timing,
    /// Whether any rule needs the clock.
    is_timed: bool,
    /// How far past the clock's earliest time the deadline and the idle deadline must lie, for a
    /// read to need no closer look.
    margins: (u64, u64),
    flights: Flights,
}

/// An entry of a `Store<K, V>`, protected by a guard.
pub(crate) struct EntryRef<'g, K, V>(NodeRef<'g>, PhantomData<&'g (K, V)>);

impl<'g, K, V> EntryRef<'g, K, V> {
    #[inline(always)]
    pub(crate) fn key(&self) -> &'g K {
        // SAFETY: entries are made only of their store's nodes.
        unsafe { self.0.key::<K, V>() }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> &'g V {
        // SAFETY: and only of those that have a value.
        unsafe { self.0.value::<K, V>() }
    }

    pub(crate) fn lifespan(&self) -> Lifespan {
        self.0.times().lifespan()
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
        // `set_ttl` replaces a node that has no deadline by a copy. Wherever users could tell,
        // nodes have one from the start.
        let could_tell = needs_drop::<V>() || listener.is_some() || settings.records_stats;
        let timing = rules.timing().max(if could_tell {
            Timing::Deadline
        } else {
            Timing::None
        });
        let listener = listener.map(|listener| -> Listener {
            Box::new(move |node: NodeRef<'_>, cause: RemovalCause| {
                // The engine tells only of this store's nodes, and only of those with a value.
                let entry = EntryRef::<K, V>(node, PhantomData);
                listener(entry.key(), entry.value(), cause);
            })
        });
        let engine = Engine::new(settings, NodeAllocator::of::<K, V>(timing), listener);
        let (clock, is_timed) = (engine.map().clock(), rules.timing() != Timing::None);
        if is_timed {
            // Where there is no clock, this says so before the first write does.
            clock.now();
        }
        let idle_margin = match rules.time_to_idle {
            NEVER => 0,
            idle if clock.is_manual() => idle.saturating_sub(1),
            idle => idle - idle / IDLE_SLACK,
        };
        Self {
            margins: (clock.lag(), idle_margin.max(clock.lag())),
            engine,
            rules,
            timing,
            is_timed,
            flights: Flights::new(),
        }
    }
}

impl<K, V> Store<K, V> {
    #[inline(always)]
    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    #[inline(always)]
    pub(crate) fn map(&self) -> &Map {
        self.engine.map()
    }

    #[inline(always)]
    pub(crate) fn rules(&self) -> &Rules<K, V> {
        &self.rules
    }

    #[inline(always)]
    pub(crate) fn local(&self) -> LocalHandle<'_> {
        self.map().stripes().local()
    }

    /// Calls the listener for what is ready. A call whose attempt on the table failed owes this even
    /// if it then writes nothing, since its ticket may have stood in the way of a rival's notice.
    pub(super) fn notify(&self, local: Local<'_>) {
        Callbacks::new(self.map(), local).notify();
    }

    /// Whether no thread has ever written, or counted anything.
    #[inline]
    pub(super) fn is_unused(&self) -> bool {
        self.map().stripes().count() == 0
    }

    #[inline(always)]
    pub(super) fn margins(&self) -> &(u64, u64) {
        &self.margins
    }

    pub(super) fn flights(&self) -> &Flights {
        &self.flights
    }

    /// # Safety
    /// The node is this store's, and has a value.
    #[inline(always)]
    pub(super) unsafe fn entry<'g>(&self, node: NodeRef<'g>) -> EntryRef<'g, K, V> {
        EntryRef(node, PhantomData)
    }

    /// A predicate for this store's nodes with the given key.
    #[inline(always)]
    pub(super) fn has_key<Q>(hash: u32, key: &Q) -> impl Fn(NodeRef<'_>) -> bool + Copy
    where
        Q: Equivalent<K> + ?Sized,
    {
        move |node: NodeRef<'_>| {
            // SAFETY: the predicate is only ever shown nodes from this store's table.
            node.hash() == hash && key.equivalent(unsafe { node.key::<K, V>() })
        }
    }

    /// Runs users' rules on a value. `now` is the time, if the caller has just taken it.
    #[inline(always)]
    pub(super) fn terms(
        &self,
        local: Local<'_>,
        (key, value): (&K, &V),
        lifetime: Lifetime,
        now: Option<u64>,
    ) -> Terms {
        let weight = self.rules.weigh(key, value);
        if !self.is_timed && matches!(lifetime, Lifetime::ByRule) {
            return Terms::endless(weight);
        }
        self.rules.terms(
            (key, value),
            weight,
            lifetime,
            (self.map().clock(), now),
            local.nonce(),
        )
    }

    /// A node without a value. `local` and `guard` are this store's.
    #[inline(always)]
    pub(super) fn draft(
        &self,
        (local, guard): (Local<'_>, &Guard<'_>),
        (hash, key): (u32, K),
        needs_deadline: bool,
        held: Option<NodeRef<'_>>,
    ) -> Draft<'_, K, V> {
        let least = if needs_deadline {
            Timing::Deadline
        } else {
            Timing::None
        };
        let memory = (self.map().nodes(), local.magazine(), guard);
        // SAFETY: the allocator was made for these types, and the magazine is this thread's.
        unsafe { Draft::new(memory, hash, key, self.timing.max(least), held) }
    }

    /// A node that is ready to be linked.
    #[inline(always)]
    pub(super) fn filled_draft(
        &self,
        pinned: (Local<'_>, &Guard<'_>),
        key: (u32, K),
        value: V,
        terms: &Terms,
    ) -> Draft<'_, K, V> {
        let mut draft = self.draft(pinned, key, terms.now.is_some(), None);
        draft.fill(value, terms.weight);
        draft
            .node()
            .times()
            .start(&terms.lifespan, terms.now.unwrap_or(0));
        draft
    }

    #[cfg(feature = "_validate")]
    pub(crate) fn validate(&self) -> Result<(), String> {
        if !self.flights.is_empty() {
            return Err("a finished load is still registered".to_owned());
        }
        self.engine.validate()
    }
}
