//! Asking an [`Expiry`], and remembering its answers.
//!
//! larder expires the entries. It keeps one deadline for each, the earlier of the `Expiry`'s and the
//! time to live's. An update restarts only the latter, so the `Expiry`'s is also kept with the value.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::policy::{Expiry, Policy};
use crate::predicates::Epoch;

pub(crate) type BoxedExpiry<K, V> = Box<dyn Expiry<K, V> + Send + Sync>;

/// A value as larder holds it. It has a lifetime if the cache has an `Expiry`.
#[derive(Clone)]
pub(crate) struct Stored<V> {
    pub(crate) value: V,
    pub(crate) lifetime: Option<Arc<Lifetime>>,
    /// The number of the [`Epoch`] in which it was written.
    pub(crate) epoch: u64,
}

impl<V> Stored<V> {
    /// Whether one of the `pending` predicates invalidates it.
    pub(crate) fn matches<K>(&self, key: &K, pending: Option<&Epoch<K, V>>) -> bool {
        pending.is_some_and(|since| since.first_match(key, &self.value, self.epoch).is_some())
    }
}

/// An instant, as nanoseconds since a value was written, or never.
struct Age(AtomicU64);

impl Age {
    const NEVER: u64 = u64::MAX;

    fn new(age: Option<Duration>) -> Self {
        Self(AtomicU64::new(Self::encode(age)))
    }

    fn encode(age: Option<Duration>) -> u64 {
        age.map_or(Self::NEVER, |age: Duration| {
            age.as_nanos().min(u128::from(Self::NEVER - 1)) as u64
        })
    }

    fn get(&self) -> Option<Duration> {
        let nanoseconds = self.0.load(Relaxed);
        (nanoseconds != Self::NEVER).then(|| Duration::from_nanos(nanoseconds))
    }

    fn set(&self, age: Option<Duration>) {
        self.0.store(Self::encode(age), Relaxed);
    }
}

/// The times of one value.
pub(crate) struct Lifetime {
    written_at: Instant,
    /// When the `Expiry` ends it.
    deadline: Age,
    /// When the time to idle ends it.
    idle_deadline: Age,
}

impl Lifetime {
    /// What is left of it `now`, by the `Expiry` and a `limit` on its age.
    pub(crate) fn left(&self, now: Instant, limit: Option<Duration>) -> Option<Duration> {
        let end = earliest(self.deadline.get(), limit)?;
        Some(end.saturating_sub(now - self.written_at))
    }
}

/// An `Expiry`, and the cache's limits that it is told of.
pub(crate) struct Lifetimes<K, V> {
    expiry: BoxedExpiry<K, V>,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
}

impl<K, V> Lifetimes<K, V> {
    pub(crate) fn new(expiry: BoxedExpiry<K, V>, policy: &Policy) -> Self {
        Self {
            expiry,
            time_to_live: policy.time_to_live(),
            time_to_idle: policy.time_to_idle(),
        }
    }

    /// The lifetime of a value that is being written, perhaps over an `old` one.
    pub(crate) fn on_write(&self, key: &K, value: &V, old: Option<&Lifetime>) -> Lifetime {
        let (expiry, now) = (&*self.expiry, Instant::now());
        let deadline = match old {
            None => expiry.expire_after_create(key, value, now),
            Some(old) => {
                let inherited = old.left(now, None);
                let left = earliest(inherited, earliest(self.time_to_live, self.time_to_idle));
                let answer = expiry.expire_after_update(key, value, now, left);
                if answer == left { inherited } else { answer }
            }
        };
        Lifetime {
            written_at: now,
            deadline: Age::new(deadline),
            idle_deadline: Age::new(self.time_to_idle),
        }
    }

    /// Tells whether the read has moved the value's deadline.
    pub(crate) fn on_read(&self, key: &K, value: &V, lifetime: &Lifetime) -> bool {
        let (now, written_at) = (Instant::now(), lifetime.written_at);
        let limit = earliest(self.time_to_live, lifetime.idle_deadline.get());
        let left = lifetime.left(now, limit);
        let answer = (*self.expiry).expire_after_read(key, value, now, left, written_at);

        let from_now = |time: Duration| time.saturating_add(now - written_at);
        if let Some(time_to_idle) = self.time_to_idle {
            lifetime.idle_deadline.set(Some(from_now(time_to_idle)));
        }
        if answer != left {
            lifetime.deadline.set(answer.map(from_now));
        }
        answer != left
    }
}

/// `None` is never.
fn earliest(one: Option<Duration>, other: Option<Duration>) -> Option<Duration> {
    one.into_iter().chain(other).min()
}
