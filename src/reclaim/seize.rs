//! The back end on seize.
//!
//! It takes only owned guards. Each has a seize id to itself from start to end, so none shares
//! state with another guard, of this thread or of one that has exited.

use std::ptr::NonNull;

use seize::Guard;

pub(super) use seize::OwnedGuard;

#[derive(Default)]
pub(super) struct Collector(seize::Collector);

impl Collector {
    pub(super) fn enter(&self) -> OwnedGuard<'_> {
        self.0.enter_owned()
    }

    /// Has some thread call `signal` after all current guards, about `guards` of them, are dropped.
    pub(super) fn defer<F: FnOnce() + Send + 'static>(&self, guards: usize, signal: F) {
        unsafe fn call<F: FnOnce()>(signal: *mut F, _: &seize::Collector) {
            // SAFETY: the pointer is the box made below, and seize passes it once.
            let signal = unsafe { Box::from_raw(signal) };
            signal();
        }
        fn ignore(_: *mut u8, _: &seize::Collector) {}

        let guard = self.enter();
        // SAFETY: nobody else has the box, and `ignore` does not touch its pointer.
        unsafe {
            guard.defer_retire(Box::into_raw(Box::new(signal)), call::<F>);
            // seize holds a batch back until it has an entry for each guard, ours included.
            for _ in 0..guards {
                guard.defer_retire(NonNull::dangling().as_ptr(), ignore);
            }
        }
        guard.flush();
    }
}
