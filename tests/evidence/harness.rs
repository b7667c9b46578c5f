//! Running threads so that they race, and so that a hang is a failure.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Fails if `test` takes far longer than it does on even a loaded machine.
pub fn without_hanging(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        test();
    });
    let outcome = ended.recv_timeout(Duration::from_secs(300));
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Runs `work` on several threads that start together, and waits until they have exited.
pub fn race<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (start, work) = (&Barrier::new(threads), &work);
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                #[cfg(feature = "_step-hook")]
                larder::set_step_hook(Some(jostle));
                work(index)
            })
        };
        let handles: Vec<_> = (0..threads).map(spawn).collect();
        let results = handles.into_iter().map(|handle| handle.join());
        results
            .map(|result| result.unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

/// Gives up the core at random steps, so that operations overlap on few cores too.
#[cfg(feature = "_step-hook")]
fn jostle() {
    if fastrand::u16(..2000) == 0 {
        thread::sleep(Duration::from_micros(1));
    }
}
