//! The store, and the few steps that tie its nodes to `K` and `V`.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ops::Deref;

use equivalent::Equivalent;

use super::untyped::{Core, Settings};
use crate::cause::RemovalCause;
use crate::expiry::{Lifespan, Lifetime, NEVER, Rule, Rules, Times, Timing};
use crate::listener::Listen;
use crate::local::Local;
use crate::node::{Arena, Draft, NodeAllocator, NodeRef, Shape};
use crate::policy::Cost;
use crate::reclaim::Guard;
use crate::table::Found;

/// A read extends an idle deadline only once that has fallen behind by this share of the idle time.
const IDLE_SLACK: u64 = 1024;

type TypedListener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

/// The builder's settings that depend on the key and value types.
pub(crate) struct Hooks<K, V> {
    pub(crate) weigher: Option<Rule<K, V, u64>>,
    pub(crate) miss_cost: Option<Rule<K, V, u64>>,
    pub(crate) listener: Option<TypedListener<K, V>>,
    pub(crate) rules: Rules<K, V>,
}

impl<K, V> Default for Hooks<K, V> {
    fn default() -> Self {
        Self {
            weigher: None,
            miss_cost: None,
            listener: None,
            rules: Rules::default(),
        }
    }
}

pub(crate) struct Store<K, V> {
    core: Core,
    /// These also make the store invariant in `K` and `V`.
    hooks: Hooks<K, V>,
    /// The times that a node has as a rule.
    timing: Timing,
    /// Whether any rule needs the clock.
    is_timed: bool,
    is_plain: bool,
    /// How far past the clock's earliest time the deadline and the idle deadline must lie, for a
    /// read to need no closer look.
    margins: (u64, u64),
}

/// What users' functions say of a value.
#[derive(Clone, Copy)]
pub(crate) struct Attributes {
    pub(crate) weight: u64,
    pub(crate) cost: Cost,
    /// `None` if the value needs no times.
    pub(crate) lifespan: Option<Lifespan>,
}

impl Attributes {
    /// Those of every value in a [plain](Store::is_plain) cache.
    pub(super) const PLAIN: Self = Self {
        weight: 1,
        cost: Cost::UNKNOWN,
        lifespan: None,
    };

    /// The time of the write, if the value has need of it.
    #[inline(always)]
    pub(crate) fn now(&self) -> Option<u64> {
        let is_timed = |it: &Lifespan| it.end() != NEVER || it.written_at != 0;
        self.lifespan.filter(is_timed).map(|it| it.written_at)
    }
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

    pub(crate) fn times(&self) -> Times<'g> {
        self.0.times()
    }

    pub(crate) fn lifespan(&self) -> Lifespan {
        self.0.lifespan()
    }
}

impl<K, V> Store<K, V>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    pub(crate) fn new(settings: Settings, mut hooks: Hooks<K, V>) -> Self {
        let timing = Self::usual_timing(&settings, &hooks);
        let listen = hooks.listener.take().map(|listener| -> Listen {
            Box::new(move |node: NodeRef<'_>, cause: RemovalCause| {
                // The core tells only of this store's nodes, and only of those with a value.
                let entry = EntryRef::<K, V>(node, PhantomData);
                listener(entry.key(), entry.value(), cause);
            })
        });
        let (is_weighted, has_costs) = (hooks.weigher.is_some(), hooks.miss_cost.is_some());
        let heaviest = if is_weighted {
            settings.capacity.unwrap_or(u64::MAX)
        } else {
            1
        };
        let nodes = NodeAllocator::of::<K, V>(Shape::new(timing, heaviest));
        let core = Core::new(settings, (is_weighted, has_costs), nodes, listen);
        let (clock, is_timed) = (&core.clock, hooks.rules.timing() != Timing::None);
        if is_timed || core.times_loads() {
            // Where there is no clock, this says so before the first write does.
            clock.now();
        }
        let idle_margin = match hooks.rules.time_to_idle {
            NEVER => 0,
            idle if clock.is_the_systems() => idle - idle / IDLE_SLACK,
            idle => idle.saturating_sub(1),
        };
        Self {
            is_plain: !(is_timed || is_weighted || has_costs || core.listener.is_some())
                && timing == Self::PLAIN_TIMING,
            margins: (clock.lag(), idle_margin.max(clock.lag())),
            core,
            hooks,
            timing,
            is_timed,
        }
    }

    /// The size of a usual node in a cache with a weigher.
    pub(crate) fn node_bytes(settings: &Settings, hooks: &Hooks<K, V>) -> usize {
        let timing = Self::usual_timing(settings, hooks);
        Shape::new(timing, settings.capacity.unwrap_or(u64::MAX)).bytes::<K, V>()
    }

    /// `set_ttl` replaces a node that has no deadline by a copy. Wherever users could tell, nodes
    /// have one from the start.
    fn usual_timing(settings: &Settings, hooks: &Hooks<K, V>) -> Timing {
        match needs_drop::<V>() || hooks.listener.is_some() || settings.records_stats {
            true => hooks.rules.timing().max(Timing::Deadline),
            false => hooks.rules.timing(),
        }
    }
}

impl<K, V> Deref for Store<K, V> {
    type Target = Core;

    #[inline(always)]
    fn deref(&self) -> &Core {
        &self.core
    }
}

impl<K, V> Store<K, V> {
    const PLAIN_TIMING: Timing = match needs_drop::<V>() {
        true => Timing::Deadline,
        false => Timing::None,
    };

    /// Whether an insertion has none of users' functions to ask or tell, and needs no clock.
    #[inline(always)]
    pub(super) fn is_plain(&self) -> bool {
        self.is_plain
    }

    #[inline(always)]
    pub(super) fn plain_shape() -> Shape {
        Shape::new(Self::PLAIN_TIMING, 1)
    }

    #[inline(always)]
    pub(super) fn rules(&self) -> &Rules<K, V> {
        &self.hooks.rules
    }

    #[inline(always)]
    pub(super) fn margins(&self) -> &(u64, u64) {
        &self.margins
    }

    /// # Safety
    /// The node is this store's, and has a value.
    #[inline(always)]
    pub(crate) unsafe fn entry<'g>(&self, node: NodeRef<'g>) -> EntryRef<'g, K, V> {
        EntryRef(node, PhantomData)
    }

    /// A predicate for this store's nodes with the given key.
    #[inline(always)]
    pub(crate) fn has_key<Q>(hash: u32, key: &Q) -> impl Fn(NodeRef<'_>) -> bool + Copy
    where
        Q: Equivalent<K> + ?Sized,
    {
        move |node: NodeRef<'_>| {
            // SAFETY: the predicate is only ever shown nodes from this store's table.
            node.hash() == hash && key.equivalent(unsafe { node.key::<K, V>() })
        }
    }

    /// The key's slot.
    #[inline]
    pub(crate) fn slot<'g, Q>(&self, guard: &'g Guard<'_>, hash: u32, key: &Q) -> Option<Found<'g>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.find_slot(guard, hash, &Self::has_key(hash, key))
    }

    #[inline(always)]
    pub(crate) fn weigh(&self, key: &K, value: &V) -> u64 {
        (self.hooks.weigher.as_ref()).map_or(1, |weigher| weigher(key, value))
    }

    /// Runs users' functions on a value of known weight. `now` is the time, if the caller has just
    /// taken it.
    #[inline(always)]
    pub(crate) fn attributes(
        &self,
        local: Local<'_>,
        (key, value, weight): (&K, &V, u64),
        lifetime: Lifetime,
        now: Option<u64>,
    ) -> Attributes {
        let cost = self.hooks.miss_cost.as_ref();
        let needs_times = self.is_timed || !matches!(lifetime, Lifetime::ByRule);
        let lifespan =
            || (self.rules()).lifespan((key, value), lifetime, (&self.clock, now), local.nonce());
        Attributes {
            weight,
            cost: cost.map_or(Cost::UNKNOWN, |cost| Cost::of(cost(key, value))),
            lifespan: needs_times.then(lifespan).flatten(),
        }
    }

    /// That of a node with room for a deadline if it `may_expire`. `weight` is `None` until the value
    /// is known.
    #[inline(always)]
    pub(crate) fn shape(&self, may_expire: bool, weight: Option<u64>) -> Shape {
        let timing = match may_expire {
            true => Timing::Deadline,
            false => Timing::None,
        };
        // Where the capacity allows for a heavy weight, all nodes have room for one.
        let heaviest = match self.hooks.weigher {
            Some(_) => self.maintenance().max_weight().max(weight.unwrap_or(0)),
            None => 1,
        };
        Shape::new(self.timing.max(timing), heaviest)
    }

    #[inline(always)]
    pub(super) fn shape_of(&self, attributes: &Attributes) -> Shape {
        self.shape(attributes.lifespan.is_some(), Some(attributes.weight))
    }

    /// A node without a value. `local` and `guard` are this store's, and the guard outlasts the draft.
    #[inline(always)]
    pub(crate) fn draft(
        &self,
        (local, guard): (Local<'_>, &Guard<'_>),
        key: (u32, K),
        shape: Shape,
        held: Option<NodeRef<'_>>,
    ) -> Draft<'_, K, V> {
        let take_cell = |arena: &Arena| local.take_cell(guard, arena);
        // SAFETY: the allocator was made for these types, and the stripe is its cache's.
        unsafe { Draft::new((&self.nodes, take_cell), key, shape, held) }
    }

    /// A node that is ready to be linked.
    #[inline(always)]
    pub(super) fn filled_draft(
        &self,
        pinned: (Local<'_>, &Guard<'_>),
        key: (u32, K),
        value: V,
        (shape, attributes): (Shape, &Attributes),
    ) -> Draft<'_, K, V> {
        let mut draft = self.draft(pinned, key, shape, None);
        draft.fill(value, attributes.weight);
        draft.node().start(attributes.lifespan.as_ref());
        draft
    }
}

impl Core {
    pub(super) fn find_slot<'g>(
        &self,
        guard: &'g Guard<'_>,
        hash: u32,
        has_key: &dyn Fn(NodeRef<'_>) -> bool,
    ) -> Option<Found<'g>> {
        self.table.find(guard, hash, |word| has_key(word.node()))
    }

    /// The slot of this entry, unless it has left.
    pub(super) fn find_entry<'g>(
        &self,
        guard: &'g Guard<'_>,
        node: NodeRef<'_>,
    ) -> Option<Found<'g>> {
        (self.table).search(guard, node.hash(), |word| word.entry() == Some(node))
    }

    /// The slot that holds this placeholder, unless a write has detached it.
    #[inline]
    pub(crate) fn find_placeholder<'g>(
        &self,
        guard: &'g Guard<'_>,
        node: NodeRef<'_>,
    ) -> Option<Found<'g>> {
        self.table.search(guard, node.hash(), |word| {
            word.is_placeholder() && word.node() == node
        })
    }
}
