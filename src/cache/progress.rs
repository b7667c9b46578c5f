//! The stages of a loading call, which all its forms share. They differ in how they wait.

use std::any::TypeId;
use std::sync::Arc;

use super::shared::Shared;
use crate::latch::{Outcome, Waiter};
use crate::store::{Lifetime, Load, Purpose, Store, Turn};

/// The error of a loader that found nothing.
pub(super) struct Absent;

pub(super) type BorrowedLoad<'a, K, V> = Load<K, V, &'a Store<K, V>>;

pub(super) enum Progress<'a, K, V, E> {
    Done(Result<V, Arc<E>>),
    /// The caller runs its loader, and [`finish`]es.
    Run(BorrowedLoad<'a, K, V>),
    /// The caller waits, and then [resumes](Progress::resume).
    Wait(Waiter, Paused<'a, K, V>),
}

pub(super) enum Paused<'a, K, V> {
    /// It waits for a turn at this key.
    Queued(u32, K),
    /// It has the turn, and waits for the listener.
    Linked(BorrowedLoad<'a, K, V>),
}

impl<'a, K, V, E> Progress<'a, K, V, E>
where
    K: Eq,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    /// Follows a lookup that found no fresh value.
    #[inline]
    pub(super) fn begin<S>(shared: &'a Shared<K, V, S>, hash: u32, key: K) -> Self {
        match shared.store().turn(hash, key, Purpose::Value) {
            Turn::Use(value) => Self::Done(Ok(value)),
            Turn::Wait(waiter, key) => Self::Wait(waiter, Paused::Queued(hash, key)),
            Turn::Load(load) => shared
                .delegate(load)
                .map_or_else(Self::linked, |stale| Self::Done(Ok(stale))),
        }
    }

    #[inline]
    fn linked(load: BorrowedLoad<'a, K, V>) -> Self {
        if !load.has_listener() {
            return Self::Run(load);
        }
        if let Some(waiter) = load.await_listener() {
            return Self::Wait(waiter, Paused::Linked(load));
        }
        // The listener may have loaded the key itself.
        match (!load.is_refresh()).then(|| load.current()).flatten() {
            Some(value) => Self::Done(Ok(value)),
            None => Self::Run(load),
        }
    }

    #[cold]
    pub(super) fn resume<S>(
        shared: &'a Shared<K, V, S>,
        paused: Paused<'a, K, V>,
        outcome: Outcome,
    ) -> Self {
        match paused {
            Paused::Queued(hash, key) => match received(outcome) {
                Some(result) => Self::Done(result),
                None => Self::begin(shared, hash, key),
            },
            Paused::Linked(load) => Self::linked(load),
        }
    }
}

/// A waiter's result, or `None` if it has to ask again.
pub(super) fn received<V, E>(outcome: Outcome) -> Option<Result<V, Arc<E>>>
where
    V: Clone + 'static,
    E: Send + Sync + 'static,
{
    match outcome {
        Outcome::Value(value) => value.downcast_ref().cloned().map(Ok),
        Outcome::Error(error) => error.downcast().ok().map(Err),
        Outcome::Retry => None,
    }
}

/// Ends a load with its loader's result, and returns the caller's. `now` is the time, if known.
#[inline]
pub(super) fn finish<K, V, E>(
    load: BorrowedLoad<'_, K, V>,
    result: Result<V, Arc<E>>,
    now: Option<u64>,
) -> Result<V, Arc<E>>
where
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    match result {
        Ok(value) => {
            let result = value.clone();
            load.commit(value, Lifetime::ByRule, now);
            Ok(result)
        }
        Err(absent) if TypeId::of::<E>() == TypeId::of::<Absent>() => {
            load.remove(Outcome::Error(Arc::<E>::clone(&absent)));
            Err(absent)
        }
        Err(error) => load.fail(&error).ok_or(error),
    }
}

pub(super) fn infallible<V>(result: Result<V, Arc<std::convert::Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}
