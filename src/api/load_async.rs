//! Loading in a task.
//!
//! An `async fn` would hold its loader once as an argument and again where it is polled. These
//! futures poll it where it lies.

use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use equivalent::Equivalent;
use pin_project_lite::pin_project;

use super::handle::Cache;
use crate::load::{Absent, BorrowedClaim, Finish, Paused, Progress, Stopwatch, finish, infallible};
use crate::store::Store;
use crate::sync::Waiter;

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Like [`get_with`](Self::get_with), but awaits `load`, or another caller's load, without
    /// blocking the thread. It works on any executor, and is `Send` if `load` is.
    ///
    /// `load` is polled only if this caller is the one to load. If this future is dropped while it
    /// loads, a waiter takes over with its own `load`.
    ///
    /// ```
    /// # futures_executor::block_on(async {
    /// let cache = larder::Cache::new(100);
    /// let name = cache.get_with_async(7, async { "seven".to_owned() }).await;
    /// assert_eq!(cache.get(&7), Some(name));
    /// # });
    /// ```
    #[inline]
    pub fn get_with_async(&self, key: K, load: impl Future<Output = V>) -> impl Future<Output = V> {
        self.load_async(move || self.begin(key), load, Ok, infallible)
    }

    /// The async form of [`get_with_by_ref`](Self::get_with_by_ref).
    #[inline]
    pub fn get_with_by_ref_async<Q>(
        &self,
        key: &Q,
        load: impl Future<Output = V>,
    ) -> impl Future<Output = V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.load_async(move || self.begin_by_ref(key), load, Ok, infallible)
    }

    /// The async form of [`try_get_with`](Self::try_get_with).
    ///
    /// # Errors
    /// As for that method.
    #[inline]
    pub fn try_get_with_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>>
    where
        E: Send + Sync + 'static,
    {
        self.load_async(
            move || self.begin(key),
            load,
            |loaded| loaded,
            |result| result,
        )
    }

    /// The async form of [`try_get_with_by_ref`](Self::try_get_with_by_ref).
    ///
    /// # Errors
    /// As for [`try_get_with`](Self::try_get_with).
    #[inline]
    pub fn try_get_with_by_ref_async<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        self.load_async(
            move || self.begin_by_ref(key),
            load,
            |loaded| loaded,
            |result| result,
        )
    }

    /// The async form of [`optionally_get_with`](Self::optionally_get_with).
    #[inline]
    pub fn optionally_get_with_async(
        &self,
        key: K,
        load: impl Future<Output = Option<V>>,
    ) -> impl Future<Output = Option<V>> {
        self.load_async(
            move || self.begin(key),
            load,
            |value| value.ok_or(Absent),
            Result::ok,
        )
    }

    /// The async form of [`optionally_get_with_by_ref`](Self::optionally_get_with_by_ref).
    #[inline]
    pub fn optionally_get_with_by_ref_async<Q>(
        &self,
        key: &Q,
        load: impl Future<Output = Option<V>>,
    ) -> impl Future<Output = Option<V>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.load_async(
            move || self.begin_by_ref(key),
            load,
            |value| value.ok_or(Absent),
            Result::ok,
        )
    }

    #[inline]
    fn load_async<'a, F: Future, E: Send + Sync + 'static, R>(
        &'a self,
        begin: impl FnOnce() -> Progress<'a, K, V, E>,
        loader: F,
        as_result: impl Fn(F::Output) -> Result<V, E>,
        as_output: impl Fn(Result<V, Arc<E>>) -> R,
    ) -> impl Future<Output = R> {
        let mut stage = Stage::Unpolled(begin);
        let poll = move |mut loader: Pin<&mut F>, context: &mut Context<'_>| loop {
            // Taken out, so that a panic abandons the load even if the future is kept.
            let progress = match mem::replace(&mut stage, Stage::Over) {
                Stage::Unpolled(begin) => begin(),
                Stage::Waiting(mut waiter, paused) => {
                    let Poll::Ready(outcome) = Pin::new(&mut waiter).poll(context) else {
                        stage = Stage::Waiting(waiter, paused);
                        return Poll::Pending;
                    };
                    Progress::resume(self.shared(), paused, outcome)
                }
                Stage::Loading(stopwatch, claim) => {
                    let local = self.store().local();
                    // Between polls, other tasks on this thread may wait for the key.
                    let _running = claim.run_here(*local);
                    let Poll::Ready(loaded) = loader.as_mut().poll(context) else {
                        stage = Stage::Loading(stopwatch, claim);
                        return Poll::Pending;
                    };
                    let result = as_result(loaded).map_err(Arc::new);
                    let now = stopwatch.stop(result.is_ok());
                    Progress::Done(finish(claim, result, Finish::at(now)))
                }
                Stage::Over => panic!("a load was polled after it had ended"),
            };
            stage = match progress {
                Progress::Done(result) => return Poll::Ready(as_output(result)),
                Progress::Run(claim) => Stage::Loading(Stopwatch::start(self.store()), claim),
                Progress::Wait(waiter, paused) => Stage::Waiting(waiter, paused),
            };
        };
        WithLoader { loader, poll }
    }
}

enum Stage<'a, K, V, B> {
    Unpolled(B),
    Waiting(Waiter, Paused<'a, K, V>),
    Loading(Stopwatch<K, V, &'a Store<K, V>>, BorrowedClaim<'a, K, V>),
    Over,
}

pin_project! {
    /// A future that is a function of a pinned loader.
    struct WithLoader<F, P> {
        #[pin]
        loader: F,
        poll: P,
    }
}

impl<F, P, R> Future for WithLoader<F, P>
where
    P: FnMut(Pin<&mut F>, &mut Context<'_>) -> Poll<R>,
{
    type Output = R;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<R> {
        let this = self.project();
        (this.poll)(this.loader, context)
    }
}
