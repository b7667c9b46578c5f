//! Stops a thread before a chosen atomic operation, and counts the steps of the others.
//!
//! Waiting is told by counting steps, never by time: a call that waits goes on taking them.

use std::cell::{Cell, RefCell};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use larder::set_step_hook;

thread_local! {
    static STEPS: Cell<u64> = const { Cell::new(0) };
    static LIMIT: Cell<u64> = const { Cell::new(0) };
    /// In the thread to be frozen: how it says that it is, and how it hears of the thaw.
    static FREEZER: RefCell<Option<(Sender<()>, Receiver<()>)>> = const { RefCell::new(None) };
    /// In the thread that looks on: dropping this thaws the other.
    static THAW: RefCell<Option<Sender<()>>> = const { RefCell::new(None) };
}

fn step() {
    if STEPS.replace(STEPS.get() + 1) != LIMIT.get() {
        return;
    }
    drop(THAW.take());
    if let Some((frozen, thaw)) = FREEZER.take() {
        frozen.send(()).unwrap();
        // Only a call that blocks, and so takes no steps, runs into this.
        if thaw.recv_timeout(Duration::from_secs(120)) == Err(RecvTimeoutError::Timeout) {
            eprintln!("a call is blocked by the frozen thread");
            std::process::abort();
        }
    }
}

fn count_up_to<R>(limit: u64, call: impl FnOnce() -> R) -> (R, u64) {
    STEPS.set(0);
    LIMIT.set(limit);
    set_step_hook(Some(step));
    let result = call();
    set_step_hook(None);
    (result, STEPS.get())
}

/// Inside [`steps_of`], the steps that its call has taken.
pub fn steps_so_far() -> u64 {
    STEPS.get()
}

pub fn steps_of(call: impl FnOnce()) -> u64 {
    count_up_to(u64::MAX, call).1
}

/// Tells whether `call` finished within `limit` steps. If not, the frozen thread is thawed there,
/// so that the call can still finish.
pub fn finishes_within(limit: u64, call: impl FnOnce()) -> bool {
    count_up_to(limit, call).1 <= limit
}

/// Runs `meanwhile` while another thread is frozen before the given step of `work`, and then lets
/// that finish. Returns `None` if the work has fewer steps.
pub fn frozen_at<R>(
    step: u64,
    work: impl FnOnce() + Send,
    meanwhile: impl FnOnce() -> R,
) -> Option<R> {
    struct Thaw;
    impl Drop for Thaw {
        fn drop(&mut self) {
            drop(THAW.take());
        }
    }

    let ((frozen, is_frozen), (thaw, thawed)) = (mpsc::channel(), mpsc::channel());
    thread::scope(|scope| {
        let _thaw = Thaw;
        THAW.set(Some(thaw));
        scope.spawn(move || {
            FREEZER.set(Some((frozen, thawed)));
            count_up_to(step, work);
            drop(FREEZER.take());
        });
        is_frozen.recv().ok().map(|()| meanwhile())
    })
}
