//! Removing invalid entries, a few in each call of the cache.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, TryLockError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use crate::entries::Entries;

/// A read or a write looks at this many entries at most, and at none after this time.
const SHARE: (usize, Duration) = (128, Duration::from_millis(1));

/// One walk over the cache. It is a future that pauses after each entry, because a future can own a
/// handle of the cache together with an iterator that borrows it.
pub(crate) struct Sweep(Pin<Box<dyn Future<Output = ()> + Send + Sync>>);

impl Sweep {
    /// Begins a sweep, if one is needed.
    pub(crate) fn begin<K, V, S>(entries: &Entries<K, V, S>) -> Option<Self>
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static,
    {
        let entries = (entries.invalidations().needs_sweep()).then(|| entries.clone())?;
        Some(Self(Box::pin(async move {
            let goal = entries.invalidations().goal();
            let pending = entries.invalidations().pending();
            for (key, stored) in entries.larder() {
                entries.sweep_up(key, &stored, pending.as_deref());
                drop(stored);
                pause().await;
            }
            entries.invalidations().reach(goal);
        })))
    }

    /// Deals with up to `count` entries. Returns the sweep unless it has finished.
    pub(crate) fn advance(mut self, count: usize) -> Option<Self> {
        let mut context = Context::from_waker(Waker::noop());
        let goes_on = (0..count).all(|_| self.0.as_mut().poll(&mut context).is_pending());
        goes_on.then_some(self)
    }
}

/// Yields once.
pub(crate) async fn pause() {
    let mut has_paused = false;
    poll_fn(|context: &mut Context<'_>| {
        if mem::replace(&mut has_paused, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// The sweep that reads and writes take turns at. Nobody waits for a turn.
#[derive(Default)]
pub(crate) struct Sweeper(Mutex<Option<Sweep>>);

impl Sweeper {
    fn turn(&self) -> Option<MutexGuard<'_, Option<Sweep>>> {
        match self.0.try_lock() {
            Ok(turn) => Some(turn),
            // The sweep that panicked is gone, and the next one starts over.
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// Does one call's share of a sweep.
    #[cold]
    pub(crate) fn help<K, V, S>(&self, entries: &Entries<K, V, S>)
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static,
    {
        let Some(mut turn) = self.turn() else { return };
        let (start, mut sweep) = (Instant::now(), turn.take());
        for _ in 0..SHARE.0 {
            sweep = sweep.or_else(|| Sweep::begin(entries));
            sweep = sweep.and_then(|sweep: Sweep| sweep.advance(1));
            if !entries.invalidations().needs_sweep() {
                return;
            }
            if start.elapsed() >= SHARE.1 {
                break;
            }
        }
        *turn = sweep;
    }

    /// Drops the sweep and the values that it has read ahead, once another has done its work.
    pub(crate) fn abandon(&self) {
        drop(self.turn().and_then(|mut turn| turn.take()));
    }
}
