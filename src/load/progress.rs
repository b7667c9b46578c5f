//! The stages of a loading call, which all its forms share. They differ in how they wait.

use std::any::TypeId;
use std::sync::Arc;

use super::acquire::{Attempt, Purpose};
use super::claim::{BorrowedClaim, Finish};
use crate::store::Store;
use crate::sync::{Outcome, Waiter};

/// A cache, as a loading call sees it.
pub(crate) trait Loads<K, V> {
    fn store(&self) -> &Store<K, V>;

    /// Hands a refresh to the background and returns the old value, if the cache works that way.
    /// Otherwise the claim stays the caller's.
    fn delegate<'a>(&self, claim: BorrowedClaim<'a, K, V>) -> Result<V, BorrowedClaim<'a, K, V>>;
}

/// The error of a loader that found nothing.
pub(crate) struct Absent;

pub(crate) enum Progress<'a, K, V, E> {
    Done(Result<V, Arc<E>>),
    /// The caller runs its loader, and [`finish`]es.
    Run(BorrowedClaim<'a, K, V>),
    /// The caller waits, and then [resumes](Progress::resume).
    Wait(Waiter, Paused<'a, K, V>),
}

pub(crate) enum Paused<'a, K, V> {
    /// It waits for another's claim on this key.
    Queued(u32, K),
    /// It has the claim, and waits for the listener.
    Linked(BorrowedClaim<'a, K, V>),
}

impl<'a, K, V, E> Progress<'a, K, V, E>
where
    K: Eq,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    /// Follows a lookup that found no fresh value.
    #[inline]
    pub(crate) fn begin(shared: &'a impl Loads<K, V>, hash: u32, key: K) -> Self {
        match shared.store().claim(hash, key, Purpose::Value) {
            Attempt::Use(value) => Self::Done(Ok(value)),
            Attempt::Wait(waiter, key) => Self::Wait(waiter, Paused::Queued(hash, key)),
            Attempt::Load(claim) => shared
                .delegate(claim)
                .map_or_else(Self::linked, |stale| Self::Done(Ok(stale))),
        }
    }

    #[inline]
    fn linked(claim: BorrowedClaim<'a, K, V>) -> Self {
        if !claim.has_notices() {
            return Self::Run(claim);
        }
        if let Some(waiter) = claim.await_listener() {
            return Self::Wait(waiter, Paused::Linked(claim));
        }
        // The listener may have loaded the key itself.
        match (!claim.is_refresh()).then(|| claim.current()).flatten() {
            Some(value) => Self::Done(Ok(value)),
            None => Self::Run(claim),
        }
    }

    #[cold]
    pub(crate) fn resume(
        shared: &'a impl Loads<K, V>,
        paused: Paused<'a, K, V>,
        outcome: Outcome,
    ) -> Self {
        match paused {
            Paused::Queued(hash, key) => match received(outcome) {
                Some(result) => Self::Done(result),
                None => Self::begin(shared, hash, key),
            },
            Paused::Linked(claim) => Self::linked(claim),
        }
    }
}

/// A waiter's result, or `None` if it has to ask again.
pub(crate) fn received<V, E>(outcome: Outcome) -> Option<Result<V, Arc<E>>>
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

/// Ends a load with its loader's result, and returns the caller's.
#[inline]
pub(crate) fn finish<K, V, E>(
    claim: BorrowedClaim<'_, K, V>,
    result: Result<V, Arc<E>>,
    how: Finish,
) -> Result<V, Arc<E>>
where
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    match result {
        Ok(value) => {
            let result = value.clone();
            claim.commit(value, None, how);
            Ok(result)
        }
        Err(absent) if TypeId::of::<E>() == TypeId::of::<Absent>() => {
            claim.remove(Outcome::Error(Arc::<E>::clone(&absent)));
            Err(absent)
        }
        Err(error) => claim.fail(&error).ok_or(error),
    }
}

pub(crate) fn infallible<V>(result: Result<V, Arc<std::convert::Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}
