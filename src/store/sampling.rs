//! What the store tells the hit curve, if it records one.

use super::steps::Newcomer;
use super::untyped::Core;
use crate::curve::{Action, Curve, Event, Forecast, Observed};
use crate::node::NodeRef;
use crate::policy::{Cost, Usage};
use crate::sync::unlikely;

impl Core {
    /// The curve, in a branch that is seldom taken.
    #[inline(always)]
    fn recorded_curve(&self) -> Option<&Curve> {
        self.curve.as_deref().inspect(|_| unlikely())
    }

    fn event(&self, action: Action, hash: u32) -> Event {
        Event::new(action, hash, self.clock.earliest())
    }

    /// This is wait-free, as is the next.
    #[inline(always)]
    pub(super) fn sample_hit(&self, node: NodeRef<'_>) {
        #[inline(never)]
        fn note(core: &Core, curve: &Curve, node: NodeRef<'_>) {
            if curve.samples(node.hash()) {
                curve.note_lookup(Event {
                    weight: node.weight(),
                    cost: Usage(node.usage()).cost(),
                    deadline: node.times().deadline(),
                    ..core.event(Action::Hit, node.hash())
                });
            }
        }
        if let Some(curve) = self.recorded_curve() {
            note(self, curve, node);
        }
    }

    #[inline(always)]
    pub(super) fn sample_miss(&self, hash: u32) {
        if let Some(curve) = self.recorded_curve().filter(|curve| curve.samples(hash)) {
            curve.note_lookup(self.event(Action::Miss, hash));
        }
    }

    /// The node has been linked, or refused for its weight. The caller's guard keeps it.
    #[inline(always)]
    pub(super) fn sample_write(&self, Newcomer(new, weight, cost): Newcomer<'_>) {
        if let Some(curve) = self.recorded_curve() {
            let details = (weight, cost, new.node().times().deadline());
            self.note_write(curve, Action::Write, new.node().hash(), details);
        }
    }

    /// A user removes the key. A larger cache might hold it, even if this one does not.
    #[inline(always)]
    pub(crate) fn sample_removal(&self, hash: u32) {
        if let Some(curve) = self.recorded_curve() {
            self.note_write(curve, Action::Removal, hash, (0, Cost::UNKNOWN, 0));
        }
    }

    /// A user moves the key's deadline.
    pub(super) fn sample_retiming(&self, hash: u32, deadline: u64) {
        if let Some(curve) = self.recorded_curve() {
            self.note_write(curve, Action::Retiming, hash, (0, Cost::UNKNOWN, deadline));
        }
    }

    #[inline(never)]
    fn note_write(&self, curve: &Curve, action: Action, hash: u32, details: (u64, Cost, u64)) {
        let (weight, cost, deadline) = details;
        let event = curve.samples(hash).then(|| Event {
            weight,
            cost,
            deadline,
            ..self.event(action, hash)
        });
        curve.note_write(event, self);
    }

    pub(super) fn purge(&self) -> Purge<'_> {
        Purge(self, [0, 0])
    }

    /// Returns `None` unless the cache has a bound and a curve, and has had enough lookups.
    pub(crate) fn forecast(&self) -> Option<Forecast> {
        self.maintenance().capacity()?;
        self.curve.as_ref()?.forecast(self)
    }
}

/// Counts the entries that a predicate refuses and keeps, and tells the curve as it is dropped.
pub(super) struct Purge<'a>(&'a Core, [u64; 2]);

impl Purge<'_> {
    #[inline]
    pub(super) fn count(&mut self, is_kept: bool) -> bool {
        self.1[usize::from(is_kept)] += 1;
        is_kept
    }
}

impl Drop for Purge<'_> {
    fn drop(&mut self) {
        let Self(core, [refused, kept]) = *self;
        if let Some(curve) = core.recorded_curve() {
            let share = 1.0 - kept as f64 / (refused + kept).max(1) as f64;
            let event = core.event(Action::Purge, (share * f64::from(u32::MAX)) as u32);
            curve.note_write((share > 0.0).then_some(event), core);
        }
    }
}

impl Observed for Core {
    fn max_weight(&self) -> u64 {
        self.maintenance().max_weight()
    }

    fn lookups(&self) -> (u64, u64) {
        let each = self.stripes.counters();
        each.fold((0, 0), |(hits, misses), thread| {
            (hits + thread.hits.get(), misses + thread.misses.get())
        })
    }

    fn contents(&self) -> (u64, u64) {
        self.totals()
    }
}
