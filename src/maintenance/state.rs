//! What the maintenance lock protects.

use crate::RemovalCause;
use crate::buffer::{Drainer, Hit, Write};
use crate::node::Unlinked;
use crate::policy::{Evicted, Evictor, Id};
use crate::reclaim::{Limbo, Notices};
use crate::table::{Resizer, Rubble};
use crate::wheel::Wheel;

/// All that belongs to the holder of the lock.
pub(super) struct State {
    pub(super) policy: Evictor,
    pub(super) wheel: Wheel,
    pub(super) drainer: Drainer,
    pub(super) resizer: Resizer,
    pub(super) limbo: Limbo,
    /// Old arrays past their grace period, which are freed a segment at a time.
    pub(super) ruins: Vec<Rubble>,
    /// What a pass inside the listener or a destructor left for one outside.
    pub(super) untold: Vec<Notices>,
    /// Whether the last pass that added entries had to evict for them.
    pub(super) is_evicting: bool,

    // Scratch space, empty between passes.
    pub(super) hits: Vec<Hit>,
    pub(super) writes: Vec<Write>,
    /// Entries that the policy has dropped and the table still links.
    pub(super) evicted: Vec<Evicted>,
    pub(super) notices: Vec<(Unlinked, RemovalCause)>,
}

impl State {
    pub(super) fn new(policy: Evictor, drainer: Drainer, resizer: Resizer) -> Self {
        Self {
            policy,
            wheel: Wheel::new(),
            drainer,
            resizer,
            limbo: Limbo::new(),
            ruins: Vec::new(),
            untold: Vec::new(),
            is_evicting: false,
            hits: Vec::new(),
            writes: Vec::new(),
            evicted: Vec::new(),
            notices: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn release(&mut self, id: Id) {
        if !self.wheel.is_empty() {
            self.wheel.cancel(id);
        }
        self.policy.release(id);
    }
}
