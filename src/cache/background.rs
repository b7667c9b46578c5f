//! The optional thread that runs maintenance on an idle cache.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Stops its thread when dropped, and waits for it.
pub(super) struct Worker(Option<(Sender<()>, JoinHandle<()>)>);

impl Worker {
    pub(super) fn start(interval: Duration, maintain: Box<dyn Fn() + Send>) -> Self {
        let (keep_going, hang_up) = mpsc::channel();
        let interval = interval.max(Duration::from_millis(1));
        let work = move || {
            while hang_up.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                maintain();
            }
        };
        let thread = thread::Builder::new().name("larder".to_owned()).spawn(work);
        let thread = thread.expect("cannot start the cache's maintenance thread");
        Self(Some((keep_going, thread)))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let Some((keep_going, thread)) = self.0.take() else {
            return;
        };
        drop(keep_going);
        // The listener may drop the last handle, on the worker itself.
        if thread.thread().id() != thread::current().id() {
            drop(thread.join());
        }
    }
}
