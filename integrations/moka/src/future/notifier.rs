//! Awaits an async listener, with no task of its own.
//!
//! larder's listener only queues a call. The cache's async methods then await the calls, each
//! as an [`Errand`].

use std::cell::RefCell;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash, RandomState};
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::{mem, ptr};

use super::calls::KeyHash;
use super::errand::{Duty, Errand, State};
use crate::listener::{Fuse, Listener};
use crate::notification::{ListenerFuture, RemovalCause};

thread_local! {
    /// The notifiers whose listeners this thread is polling.
    static LISTENING: RefCell<Vec<*const Notifier>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Notifier {
    state: Mutex<State>,
    /// Whether there are calls. It spares reads the lock, and publishes nothing.
    is_busy: AtomicBool,
    hasher: RandomState,
}

impl Notifier {
    /// Returns the notifier, and the listener that feeds it.
    pub(super) fn new<K, V>(
        listener: Listener<K, V, ListenerFuture>,
        cache_name: Option<String>,
    ) -> (Arc<Self>, Listener<K, V>)
    where
        K: Hash + Send + Sync + 'static,
        V: Send + 'static,
    {
        let notifier = Arc::new(Self {
            state: Mutex::default(),
            is_busy: AtomicBool::new(false),
            hasher: RandomState::new(),
        });
        let (queue, listener) = (
            Arc::clone(&notifier),
            Arc::new((listener, Fuse::new(cache_name))),
        );
        let enqueue = move |key: Arc<K>, value: V, cause: RemovalCause| {
            let (hash, listener) = (queue.hasher.hash_one(&key), Arc::clone(&listener));
            let call = Box::pin(async move {
                let (listener, fuse) = &*listener;
                let Some(mut work) = fuse.start(|| listener(key, value, cause)) else {
                    return;
                };
                poll_fn(|context: &mut Context<'_>| {
                    let progress = fuse.watch(|| work.as_mut().poll(context));
                    progress.unwrap_or(Poll::Ready(()))
                })
                .await;
            });
            queue.with_state(|state: &mut State| state.calls.push(hash, call));
        };
        (notifier, Box::new(enqueue))
    }

    fn with_state<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let result = change(&mut state);
        self.is_busy.store(!state.calls.is_empty(), Relaxed);
        result
    }

    #[inline]
    pub(super) fn is_busy(&self) -> bool {
        self.is_busy.load(Relaxed)
    }

    /// Keeps a key's calls for the write that is about to cause them.
    pub(super) fn begin_write<Q: Hash + ?Sized>(&self, key: &Q) -> Write<'_> {
        let key = self.hasher.hash_one(key);
        self.with_state(|state: &mut State| state.begin_write(key));
        Write(self, key)
    }

    /// Awaits the calls of this `duty` that have been queued so far, and a few others.
    pub(super) async fn deliver(&self, duty: Duty) {
        let is_nested = LISTENING
            .try_with(|listening| listening.borrow().contains(&ptr::from_ref(self)))
            .unwrap_or(false);
        let errand = self.with_state(|state: &mut State| Errand::begin(state, duty, is_nested));
        let mut running = Running(self, errand);
        let errand = &mut running.1;
        let mut next = |context: &mut Context<'_>| {
            let taken = self.with_state(|state: &mut State| errand.take(state, context.waker()));
            taken.map(|taken| taken.map(|(key, call)| Delivery::new(self, key, call)))
        };
        while let Some(delivery) = poll_fn(&mut next).await {
            delivery.await;
        }
        errand.set_done();
    }
}

/// An errand under way. Dropping it ends the errand, done or not.
struct Running<'a>(&'a Notifier, Errand);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let _waker = self.0.with_state(|state: &mut State| self.1.end(state));
    }
}

/// A write to a key, from before it changes the cache until its calls have finished.
pub(super) struct Write<'a>(&'a Notifier, KeyHash);

impl Write<'_> {
    pub(super) fn duty(&self) -> Duty {
        Duty::Key(self.1)
    }
}

impl Drop for Write<'_> {
    fn drop(&mut self) {
        self.0
            .with_state(|state: &mut State| state.end_write(self.1));
    }
}

/// A call that a task has taken. Dropping it gives the call back, finished or not.
struct Delivery<'a> {
    notifier: &'a Notifier,
    key: KeyHash,
    /// The mutex is never locked. It keeps the cache's futures `Sync`.
    call: Mutex<Option<ListenerFuture>>,
}

impl<'a> Delivery<'a> {
    fn new(notifier: &'a Notifier, key: KeyHash, call: ListenerFuture) -> Self {
        let call = Mutex::new(Some(call));
        Self {
            notifier,
            key,
            call,
        }
    }

    fn call(&mut self) -> &mut Option<ListenerFuture> {
        self.call.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Future for Delivery<'_> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Some(mut call) = self.call().take() else {
            return Poll::Ready(());
        };
        // The call contains its panics. A thread that is exiting has no list.
        _ = LISTENING.try_with(|listening| listening.borrow_mut().push(self.notifier));
        let progress = call.as_mut().poll(context);
        _ = LISTENING.try_with(|listening| listening.borrow_mut().pop());
        *self.call() = progress.is_pending().then_some(call);
        progress
    }
}

impl Drop for Delivery<'_> {
    fn drop(&mut self) {
        let call = self.call().take();
        let waiting = self.notifier.with_state(|state: &mut State| {
            state.calls.give_back(self.key, call);
            mem::take(&mut state.waiting)
        });
        waiting.into_values().for_each(Waker::wake);
    }
}
