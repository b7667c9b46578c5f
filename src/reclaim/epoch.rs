//! The back end on crossbeam-epoch.

pub(super) type OwnedGuard<'a> = crossbeam_epoch::Guard;

#[derive(Default)]
pub(super) struct Collector(crossbeam_epoch::Collector);

impl Collector {
    /// The guard keeps its registration, and ends it when dropped.
    pub(super) fn enter(&self) -> OwnedGuard<'_> {
        self.0.register().pin()
    }

    /// Has some thread call `signal` after all current guards are dropped.
    pub(super) fn defer(&self, _guards: usize, signal: impl FnOnce() + Send + 'static) {
        let guard = self.enter();
        guard.defer(signal);
        guard.flush();
    }
}
