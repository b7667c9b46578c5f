//! Maintenance: applying the buffered events to the policy, by whichever writer wins a try-lock.
//!
//! [`record`] decides when it runs and who waits for it, and [`drive`] how long one caller goes on.
//! A [`pass`] does the work under the lock, and leaves [`chores`], which are all calls of users'
//! code, for after the unlock.
//!
//! # The memory bound
//!
//! Weight beyond the capacity is in one of three places, and each has a share that the writers
//! divide among them: in the rings (1/64 of the capacity), in a pass (1/64), or retired (1/32).

mod chores;
mod drive;
mod evict;
mod expire;
mod lock;
mod pass;
mod record;
mod state;
mod upkeep;
#[cfg(feature = "_validate")]
mod validate;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use lock::DrainLock;
use state::State;

use crate::RemovalCause;
use crate::buffer::Lanes;
use crate::clock::Clock;
use crate::node::{HEAVY, NodeKind, NodeRef};
use crate::policy::{Evictor, Id, Policy, Ranking};
use crate::sync::{self, AtomicU8, AtomicU64, Mutex};
use crate::table::Table;

pub(crate) type Listener = Box<dyn Fn(NodeRef<'_>, RemovalCause) + Send + Sync>;

/// The parts of the builder's settings that do not depend on the key and value types.
#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) capacity: Option<u64>,
    pub(crate) initial_entries: usize,
    pub(crate) policy: Policy,
    pub(crate) clock: Option<crate::ManualClock>,
    pub(crate) counts: bool,
    pub(crate) is_weighted: bool,
}

/// A cache without its types: the table, the buffers and the policy that maintenance keeps in step.
pub(crate) struct Engine {
    // Read by every operation, and seldom written.
    pub(crate) table: Table,
    pub(crate) lanes: Lanes,
    pub(crate) clock: Clock,
    pub(crate) counts: bool,
    /// A hit on a node with another stamp is recorded. It is never 0, which is a new node's stamp.
    generation: AtomicU8,
    /// Whether recording a hit stamps the node, so that it is recorded once per generation.
    stamps: bool,
    listener: Option<Listener>,
    is_weighted: bool,
    /// Whether removed entries may own memory, and so should not wait long for a batch to fill.
    sweeps_garbage: bool,
    /// The last grace period that a writer gave up waiting for.
    overdue_period: AtomicU64,
    /// The weight that may wait in the rings, and the threads that share it.
    allowance: AtomicU64,
    writers: AtomicU64,
    /// The time from which a write asks for a pass that frees what has expired or was removed.
    next_sweep: AtomicU64,

    // Written by every pass.
    lock: CachePadded<DrainLock>,
    /// Only the holder of `lock` takes this, so it is never contended.
    state: CachePadded<Mutex<State>>,
    totals: CachePadded<Totals>,
}

/// The policy's figures, as of the last pass.
struct Totals {
    entries: AtomicU64,
    weight: AtomicU64,
    capacity: Mutex<Option<u64>>,
}

fn allowance(capacity: Option<u64>) -> u64 {
    capacity.map_or(u64::MAX, |capacity| (capacity / 64).min(HEAVY - 1))
}

impl Engine {
    pub(crate) fn new(settings: Settings, kind: NodeKind, listener: Option<Listener>) -> Self {
        let (table, resizer) = Table::new(settings.initial_entries);
        let (lanes, drainer) = Lanes::new(kind);
        let policy = Evictor::new(settings.policy, settings.capacity);
        let monotonic = || Clock::Monotonic(std::time::Instant::now());
        Self {
            table,
            lanes,
            clock: settings.clock.map_or_else(monotonic, Clock::Manual),
            counts: settings.counts,
            generation: AtomicU8::new(pass::stamp(&policy)),
            stamps: policy.generation().is_some(),
            listener,
            is_weighted: settings.is_weighted,
            // A loom model must not depend on the real time.
            sweeps_garbage: kind.whole_size().is_none() && !cfg!(larder_loom),
            overdue_period: AtomicU64::new(0),
            allowance: AtomicU64::new(allowance(settings.capacity)),
            writers: AtomicU64::new(0),
            next_sweep: AtomicU64::new(0),
            lock: CachePadded::new(DrainLock::new()),
            state: CachePadded::new(Mutex::new(State::new(policy, drainer, resizer))),
            totals: CachePadded::new(Totals {
                entries: AtomicU64::new(0),
                weight: AtomicU64::new(0),
                capacity: Mutex::new(settings.capacity),
            }),
        }
    }

    pub(crate) fn entry_count(&self) -> u64 {
        self.totals.entries.load(Relaxed)
    }

    pub(crate) fn weighted_size(&self) -> u64 {
        self.totals.weight.load(Relaxed)
    }

    pub(crate) fn capacity(&self) -> Option<u64> {
        *sync::lock(&self.totals.capacity)
    }

    /// Whether the node's deadline has passed. This is not an access.
    #[inline]
    pub(crate) fn is_expired(&self, node: NodeRef<'_>) -> bool {
        node.times()
            .is_some_and(|times| !times.survives(self.clock.now(), 0))
    }

    pub(crate) fn set_capacity(&self, capacity: u64) {
        // Earlier writes are judged by the capacity that they were made under.
        self.run_pending_tasks();
        self.with_state(|state| {
            state.policy.set_capacity(Some(capacity));
            self.allowance.store(allowance(Some(capacity)), Relaxed);
            *sync::lock(&self.totals.capacity) = Some(capacity);
        });
        self.run_pending_tasks();
    }

    /// The ids and hashes of the entries that the policy values most.
    pub(crate) fn hottest(&self, count: usize) -> Vec<(Id, u32)> {
        self.run_pending_tasks();
        let mut ranking = Ranking::new(count);
        loop {
            if let Some(ranked) = self.with_state(|state| state.policy.rank(&mut ranking)) {
                return ranked;
            }
        }
    }
}
