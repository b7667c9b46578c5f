//! A cache without its key and value types, which is compiled once for all of them.

use std::ops::{ControlFlow, Deref};

use crate::curve::Curve;
use crate::expiry::Clock;
use crate::listener::{Listen, Listener};
use crate::local::{Local, LocalHandle, Miss, Roster};
use crate::maintenance::{Maintenance, Parts, Runner};
use crate::node::{NodeAllocator, NodeRef};
use crate::policy::{Evictor, Policy, Read, ReadKind, Usage};
use crate::stats::Stats;
use crate::sync::{Latches, unlikely};
use crate::table::Table;

/// A single hit adds no more than this to the statistics.
const HEAVIEST_HIT: u64 = (1 << 48) - 1;

/// The parts of the builder's settings that do not depend on the key and value types.
#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) capacity: Option<u64>,
    pub(crate) initial_entries: usize,
    pub(crate) policy: Policy,
    pub(crate) clock: Clock,
    pub(crate) records_stats: bool,
    pub(crate) maintains_on_reads: bool,
    pub(crate) curve: Option<Box<Curve>>,
}

/// Every `Local` and node passed in is this cache's.
pub(crate) struct Core {
    parts: Parts,
    maintenance: Maintenance,
    /// Whether the policy has to hear of every hit and overwrite.
    is_exact: bool,
    records_stats: bool,
    /// Whether a hit adds to the weight of the hits, and is shown to any curve.
    counts_bytes: bool,
    pub(crate) curve: Option<Box<Curve>>,
    maintains_on_reads: bool,
    times_loads: bool,
    /// Where callers wait for another's load, by the address of its placeholder.
    pub(crate) loads: Latches,
}

impl Deref for Core {
    type Target = Parts;

    #[inline(always)]
    fn deref(&self) -> &Parts {
        &self.parts
    }
}

impl Core {
    pub(super) fn new(
        settings: Settings,
        (is_weighted, has_costs): (bool, bool),
        nodes: NodeAllocator,
        listen: Option<Listen>,
    ) -> Self {
        let (table, resizer) = Table::new(settings.initial_entries);
        // SAFETY: the two stay together in this cache.
        let (stripes, roster) = unsafe { Roster::new() };
        let parts = Parts {
            table,
            clock: settings.clock,
            stripes,
            nodes,
            listener: listen.map(|listen| Box::new(Listener::new(listen))),
        };
        let policy = Evictor::new(settings.policy, settings.capacity, has_costs);
        Self {
            is_exact: policy.is_exact(),
            maintenance: Maintenance::new(
                &parts,
                (roster, resizer),
                policy,
                settings.capacity,
                is_weighted,
            ),
            parts,
            records_stats: settings.records_stats,
            counts_bytes: settings.records_stats && is_weighted || settings.curve.is_some(),
            curve: settings.curve,
            maintains_on_reads: settings.maintains_on_reads,
            times_loads: settings.policy.times_loads(),
            loads: Latches::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn maintenance(&self) -> &Maintenance {
        &self.maintenance
    }

    #[inline(always)]
    pub(crate) fn runner<'a>(&'a self, local: Local<'a>) -> Runner<'a> {
        // SAFETY: the stripe is this cache's.
        unsafe { Runner::new(&self.maintenance, &self.parts, local) }
    }

    #[inline(always)]
    pub(crate) fn local(&self) -> LocalHandle<'_> {
        self.stripes.local()
    }

    #[inline(always)]
    pub(super) fn is_exact(&self) -> bool {
        self.is_exact
    }

    #[inline(always)]
    pub(crate) fn records_stats(&self) -> bool {
        self.records_stats
    }

    #[inline(always)]
    pub(crate) fn times_loads(&self) -> bool {
        self.times_loads
    }

    pub(crate) fn stats(&self) -> Stats {
        if !self.records_stats {
            return Stats::default();
        }
        let mut stats = Stats::sum(self.maintenance.counters(), self.stripes.counters());
        if !self.counts_bytes {
            stats.bytes_hit = stats.hits;
        }
        stats
    }

    /// The number of entries and their weight, less what is about to be evicted.
    pub(crate) fn totals(&self) -> (u64, u64) {
        self.stripes.totals().within(self.maintenance.capacity())
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        // Earlier writes are judged by the capacity that they were made under.
        self.run_pending_tasks();
        self.runner(*self.local()).set_capacity(capacity);
        self.run_pending_tasks();
    }

    pub(crate) fn run_pending_tasks(&self) {
        self.run_pending_tasks_with(&mut |_| ControlFlow::Continue(()));
    }

    /// See [`Runner::run_pending_tasks`].
    pub(crate) fn run_pending_tasks_with(&self, between: &mut dyn FnMut(bool) -> ControlFlow<()>) {
        if !self.stripes.is_empty() {
            self.runner(*self.local()).run_pending_tasks(between);
        }
    }

    /// Runs maintenance that is overdue, if reads are to. The caller holds no guard of its own.
    #[inline(always)]
    pub(crate) fn maintain_for_read(&self) {
        #[inline(never)]
        fn maintain(core: &Core) {
            if core.maintenance.is_flush_due(core.clock.earliest()) && !core.stripes.is_empty() {
                core.runner(*core.local()).expire_for_read();
            }
        }
        if self.maintains_on_reads {
            unlikely();
            maintain(self);
        }
    }

    /// Counts a lookup that found an entry. This is wait-free, as are the three that follow.
    #[inline(always)]
    pub(super) fn count_hit(&self, local: Local<'_>, node: NodeRef<'_>) {
        if self.counts_bytes {
            (local.counters().bytes_hit).add(node.weight().min(HEAVIEST_HIT));
            self.sample_hit(node);
        }
        if local.count_hit() || !Usage(node.usage()).is_current(self.maintenance.epoch()) {
            unlikely();
            self.record_hit(local, node);
        }
    }

    /// Records a use that is no lookup, unless one has been recorded in this generation.
    #[inline(always)]
    pub(super) fn count_use(&self, local: Local<'_>, node: NodeRef<'_>) {
        if !Usage(node.usage()).is_current(self.maintenance.epoch()) {
            self.record_hit(local, node);
        }
    }

    /// Most misses are followed by an insertion of the key, whose ticket then tells the policy of
    /// both. Any other miss is recorded at the thread's next one.
    #[inline(always)]
    pub(super) fn count_miss(&self, local: Local<'_>, hash: u32, will_load: bool) {
        #[inline(never)]
        fn record(core: &Core, local: Local<'_>, earlier: Option<Miss>, miss: Miss) {
            // A caller who looks before it loads has made one request, not two.
            let is_its_look = |it: Miss| it.hash == miss.hash && !it.will_load && miss.will_load;
            if !earlier.is_some_and(is_its_look) {
                core.sample_miss(miss.hash);
                earlier.inspect(|earlier| core.record_miss(local, earlier.hash));
            }
        }
        local.counters().misses.change(1);
        let miss = Miss { hash, will_load };
        let earlier = local.keep_miss(miss);
        if earlier.is_some() || self.curve.is_some() {
            record(self, local, earlier, miss);
        }
    }

    #[inline]
    pub(crate) fn record_miss(&self, local: Local<'_>, hash: u32) {
        if self.maintenance.is_curious() {
            self.record(local, Read::miss(hash));
        }
    }

    #[inline(never)]
    fn record_hit(&self, local: Local<'_>, node: NodeRef<'_>) {
        let (usage, chance) = (Usage(node.usage()), local.plan_sample());
        let mut kind = ReadKind::Hit;
        if !self.is_exact {
            node.set_usage(usage.hit(self.maintenance.epoch(), chance).0);
            if usage.is_referenced() || !self.maintenance.is_curious() {
                // The low bits have gone into the count.
                if (chance >> 20 ^ node.hash()) % Read::REPEATS != 0 {
                    return;
                }
                kind = ReadKind::Repeat;
            }
        }
        self.record(local, Self::read_of(node, usage, kind));
    }

    /// Lets the key of an entry that a writer has removed keep its requests.
    #[inline]
    pub(super) fn record_removal(&self, local: Local<'_>, node: NodeRef<'_>) {
        let usage = Usage(node.usage());
        if self.maintenance.is_curious() && usage.has_requests() {
            self.record(local, Self::read_of(node, usage, ReadKind::Removal));
        }
    }

    #[inline(always)]
    fn read_of(node: NodeRef<'_>, usage: Usage, kind: ReadKind) -> Read {
        Read {
            kind,
            hash: node.hash(),
            serial: node.serial(),
            weight: node.weight() as f32,
            usage,
        }
    }

    #[inline(always)]
    fn record(&self, local: Local<'_>, read: Read) {
        if local.push_read(read) {
            self.runner(local).apply_own_reads();
        }
    }

    /// Checks a quiet cache, after `run_pending_tasks` and with no guard held.
    #[cfg(feature = "_validate")]
    pub(crate) fn validate(&self) -> Result<(), String> {
        if !self.loads.is_empty() {
            return Err("a finished load is still registered".to_owned());
        }
        self.runner(*self.local()).validate()
    }
}

/// The listener still hears of entries that had left, but not of those that the cache holds.
impl Drop for Core {
    fn drop(&mut self) {
        if self.listener.as_ref().is_some_and(|it| it.has_notices()) {
            let local = self.local();
            self.callbacks(*local).take_on_all();
            self.callbacks(*local).deliver(false);
        }
        // SAFETY: no other thread can reach the cache, and the listener has heard of everything,
        // since it cannot write to a cache that is being dropped.
        unsafe { self.maintenance.destroy_all(&self.parts) };
    }
}
