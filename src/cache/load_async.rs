//! Loading in a task.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use super::Cache;
use super::load::{Absent, Stopwatch, finish, infallible, received};
use crate::store::Turn;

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
    pub async fn get_with_async(&self, key: K, load: impl Future<Output = V>) -> V {
        let Ok(value) = infallible(self.load_async(key, load, Ok).await);
        value
    }

    /// The async form of [`try_get_with`](Self::try_get_with).
    ///
    /// # Errors
    /// As for that method.
    pub async fn try_get_with_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        self.load_async(key, load, |result| result).await
    }

    /// The async form of [`optionally_get_with`](Self::optionally_get_with).
    pub async fn optionally_get_with_async(
        &self,
        key: K,
        load: impl Future<Output = Option<V>>,
    ) -> Option<V> {
        self.load_async(key, load, |value| value.ok_or(Absent))
            .await
            .ok()
    }

    async fn load_async<T, E>(
        &self,
        key: K,
        loader: impl Future<Output = T>,
        as_result: fn(T) -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
    {
        let (store, hash) = (self.store(), self.hash(&key));
        if let Some(value) = store.get_fresh(hash, &key) {
            return Ok(value);
        }
        let mut turn = store.first_turn(hash, key);
        let load = loop {
            turn = match turn {
                Turn::Use(value) => return Ok(value),
                Turn::Load(load) => break load,
                Turn::Wait(waiter, draft) => match received(waiter.await) {
                    Some(result) => return result,
                    None => store.turn(draft),
                },
            };
        };

        let mut loader = pin!(loader);
        let mut pending = Some((load, Stopwatch::start(&store.engine)));
        poll_fn(move |context| {
            let visit = store.engine.lanes.visit();
            // Taken out, so that a panic abandons the load even if the future is kept.
            let (load, stopwatch) = pending.take().expect("polled after completion");
            // Between polls, other tasks on this thread may wait for the key.
            load.run_on(Some(&visit));
            if let Poll::Ready(output) = loader.as_mut().poll(context) {
                return Poll::Ready(finish(load, stopwatch.stop(as_result(output))));
            }
            load.run_on(None);
            pending = Some((load, stopwatch));
            Poll::Pending
        })
        .await
    }
}
