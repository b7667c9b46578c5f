//! Guards and grace periods from crossbeam-epoch.

use std::marker::PhantomData;

use super::Signal;

#[derive(Default)]
pub(crate) struct Collector(crossbeam_epoch::Collector);

impl Collector {
    pub(crate) fn register(&self) -> Participant {
        Participant(self.0.register())
    }
}

/// One thread's way in. The handle uses no thread-local storage, so it passes to another thread
/// along with its lane, and works while a thread exits.
pub(crate) struct Participant(crossbeam_epoch::LocalHandle);

impl Participant {
    pub(crate) fn prepare_thread(&self) {}

    pub(crate) fn is_pinned(&self) -> bool {
        self.0.is_pinned()
    }

    #[inline]
    pub(crate) fn enter(&self, _exiting: bool) -> Pin<'_> {
        Pin(self.0.pin(), PhantomData)
    }
}

/// The back end's guard.
pub(crate) struct Pin<'a>(crossbeam_epoch::Guard, PhantomData<&'a Participant>);

impl Pin<'_> {
    /// Raises `signal` once all current guards are dropped.
    pub(super) fn after_grace(&self, signal: Signal, _threads: usize) {
        self.0.defer(move || signal.raise());
        self.0.flush();
    }

    /// Tries to advance the epoch. A grace period takes two advances, each under its own guard.
    pub(super) fn hasten(&self) {
        self.0.flush();
    }

    /// Ends a guard that has outlived its thread's registration.
    pub(crate) fn drop_late(self) {}
}
