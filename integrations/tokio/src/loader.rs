//! Calling users' loaders.

use std::collections::{HashMap, HashSet};
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use crate::batch::Batcher;
use crate::engine::{Key, Shareable, Value};
use crate::error::LoadError;
use crate::flights::Outcome;
use crate::job::Job;

/// A loader, without the types of its closure and its future.
pub(crate) type Load<A, T, E> =
    Arc<dyn Fn(A) -> Pin<Box<dyn Future<Output = Result<T, E>> + Send>> + Send + Sync>;

pub(crate) enum Loader<K: Key, V: Value, E: Shareable> {
    Single(Load<K, V, E>),
    Batched(Load<Vec<K>, HashMap<K, V>, E>, Batcher<Job<K, V, E>>),
}

pub(crate) async fn load_one<K: Key, V: Value, E: Shareable>(
    load: Load<K, V, E>,
    job: Job<K, V, E>,
    timeout: Option<Duration>,
) {
    _ = job.flight.task.set(tokio::task::id());
    let outcome = call(load, job.flight.key.clone(), timeout).await;
    job.finish(outcome);
}

pub(crate) async fn load_batch<K: Key, V: Value, E: Shareable>(
    load: Load<Vec<K>, HashMap<K, V>, E>,
    jobs: Vec<Job<K, V, E>>,
    timeout: Option<Duration>,
) {
    let (mut keys, mut seen) = (Vec::new(), HashSet::new());
    for job in &jobs {
        _ = job.flight.task.set(tokio::task::id());
        // A key that is invalidated during a long wait for its batch can have two jobs in it.
        if seen.insert(&job.flight.key) {
            keys.push(job.flight.key.clone());
        }
    }
    drop(seen);
    let loaded = call(load, keys, timeout).await;
    for job in jobs {
        let outcome = match &loaded {
            Ok(values) => (values.get(&job.flight.key).cloned()).ok_or(LoadError::Missing),
            Err(error) => Err(error.clone()),
        };
        job.finish(outcome);
    }
}

/// The loader's future has been dropped when this returns, so a key's next load cannot overlap it.
async fn call<A, T, E>(
    load: Load<A, T, E>,
    argument: A,
    timeout: Option<Duration>,
) -> Outcome<T, E> {
    let mut loading = pin!(async {
        let loaded = within(timeout, load(argument)).await?;
        loaded.map_err(|error: E| LoadError::Failed(Arc::new(error)))
    });
    poll_fn(|context| {
        let polled = catch_unwind(AssertUnwindSafe(|| loading.as_mut().poll(context)));
        polled.unwrap_or(Poll::Ready(Err(LoadError::Panicked)))
    })
    .await
}

pub(crate) async fn within<T, E>(
    timeout: Option<Duration>,
    work: impl Future<Output = T>,
) -> Outcome<T, E> {
    match timeout {
        Some(limit) => (tokio::time::timeout(limit, work).await).map_err(|_| LoadError::TimedOut),
        None => Ok(work.await),
    }
}
