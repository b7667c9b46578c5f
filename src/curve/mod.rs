//! The hit curve: what the hit ratio would be at other capacities.
//!
//! The cache's own policy runs in miniature at several multiples of the capacity, on a sample of
//! the keys that is chosen by hash. This follows Waldspurger and others, "Cache Modeling and
//! Optimization using Miniature Simulations".
//!
//! 1. A thread that reads or writes a key of the sample appends an [`Event`] to one shared log.
//!    That is wait-free and allocates nothing. A full log overwrites its oldest events.
//! 2. A writer that wins a try-lock replays up to [`REPLAYED_BY_A_WRITE`] events in the miniatures.
//!    Whoever asks for the curve waits for that lock, and replays the rest. Readers never replay,
//!    since the policy allocates. None of users' code runs under the lock.
//! 3. Each lookup counts for a miniature only where it ends otherwise than in the real cache. Those
//!    differences are scaled up and added to the real hit ratio. So it does not matter whether a
//!    very hot key falls into the sample, and most of such a key's lookups are never logged.
//!
//! | file | job |
//! |---|---|
//! | `event`, `log` | events on their way to the miniatures |
//! | `miniature` | one capacity |
//! | `simulation` | all miniatures, and the size of the sample |
//! | `window` | recent results, and the curve that they give |

mod event;
mod log;
mod miniature;
mod simulation;
mod window;

use std::sync::atomic::Ordering::Relaxed;

pub(crate) use event::{Action, Event};
pub(crate) use window::Forecast;

use crate::policy::Policy;
use crate::sync::{AtomicU32, Mutex, lock};
use log::Log;
use simulation::Simulation;

const REPLAYED_BY_A_WRITE: u64 = 256;
/// A write of a key outside the sample replays once this many events wait.
const BACKLOG: u64 = 32;

/// What the curve needs to know of the real cache.
pub(crate) trait Observed {
    /// `u64::MAX` if there is no bound.
    fn max_weight(&self) -> u64;
    /// The hits and the misses so far.
    fn lookups(&self) -> (u64, u64);
    /// The number of entries, and their weight.
    fn contents(&self) -> (u64, u64);
}

/// The settings that the miniatures share with the real cache.
#[derive(Clone, Copy)]
pub(crate) struct Likeness {
    pub(crate) policy: Policy,
    pub(crate) has_costs: bool,
    pub(crate) time_to_idle: u64,
}

pub(crate) struct Curve {
    /// The highest [`rank`] in the sample.
    last_rank: AtomicU32,
    log: Log,
    simulation: Mutex<Simulation>,
}

/// A key's place in the line for the sample. The product leaves the bits of the sample's hashes as
/// varied as the policy needs them.
#[inline(always)]
fn rank(hash: u32) -> u32 {
    hash.wrapping_mul(0x2c1b_3c6d)
}

impl Curve {
    pub(crate) fn new(likeness: Likeness, capacity: u64) -> Self {
        Self {
            last_rank: AtomicU32::new(u32::MAX),
            log: Log::new(capacity),
            simulation: Mutex::new(Simulation::new(likeness, capacity)),
        }
    }

    #[inline(always)]
    pub(crate) fn samples(&self, hash: u32) -> bool {
        rank(hash) <= self.last_rank.load(Relaxed)
    }

    /// Notes a lookup of a key of the sample. This is wait-free.
    pub(crate) fn note_lookup(&self, event: Event) {
        // A hot key is logged anew each millisecond, so that it goes idle in no miniature.
        let lookup = [event.hash.into(), event.action as u64, event.now >> 20];
        if !self.log.is_repetitive(lookup) {
            self.log.push(event.pack());
        }
    }

    /// Notes a write, which has an event if it concerns the sample.
    pub(crate) fn note_write(&self, event: Option<Event>, cache: &dyn Observed) {
        match event {
            Some(event) => self.log.push(event.pack()),
            None if self.log.backlog() < BACKLOG => return,
            None => {}
        }
        if let Ok(mut simulation) = self.simulation.try_lock() {
            simulation.replay(&self.log, REPLAYED_BY_A_WRITE, cache);
            self.publish_sample(&simulation);
        }
    }

    /// Returns `None` if there have been too few lookups at about the present capacity.
    pub(crate) fn forecast(&self, cache: &dyn Observed) -> Option<Forecast> {
        let mut simulation = lock(&self.simulation);
        simulation.replay(&self.log, u64::MAX, cache);
        simulation.settle(&self.log, cache);
        self.publish_sample(&simulation);
        simulation.forecast()
    }

    /// The events that a [`forecast`](Self::forecast) would have to replay.
    pub(crate) fn backlog(&self) -> u64 {
        self.log.backlog()
    }

    /// Says whether a budget steers by this curve, and returns whether one did before.
    pub(crate) fn set_budgeted(&self, is_budgeted: bool) -> bool {
        lock(&self.simulation).set_budgeted(is_budgeted)
    }

    /// Every lookup loads this line, so it is written only to change it.
    fn publish_sample(&self, simulation: &Simulation) {
        if self.last_rank.load(Relaxed) != simulation.last_rank() {
            self.last_rank.store(simulation.last_rank(), Relaxed);
        }
    }
}
