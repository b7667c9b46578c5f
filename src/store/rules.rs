//! What the builder's settings make of each entry: its weight and its times.

use std::hash::Hash;
use std::time::Duration;

use ahash::RandomState;

use crate::clock::{Clock, NEVER, nanoseconds};
use crate::node::{Lifespan, Timing};

type Rule<K, V, R> = Box<dyn Fn(&K, &V) -> R + Send + Sync>;

/// The builder fills this in. Times are in nanoseconds, or [`NEVER`].
pub(crate) struct Rules<K, V> {
    pub(crate) weigher: Option<Rule<K, V, u64>>,
    pub(crate) expire_after: Option<Rule<K, V, Option<Duration>>>,
    pub(crate) time_to_live: u64,
    pub(crate) time_to_idle: u64,
    pub(crate) refresh_after: u64,
    /// The share by which a lifetime may be shortened, and the source of chance.
    pub(crate) jitter: Option<(f64, RandomState)>,
}

impl<K, V> Default for Rules<K, V> {
    fn default() -> Self {
        Self {
            weigher: None,
            expire_after: None,
            time_to_live: NEVER,
            time_to_idle: NEVER,
            refresh_after: NEVER,
            jitter: None,
        }
    }
}

/// Where a new value's deadline comes from.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    ByRule,
    For(Duration),
    Until(u64),
}

/// The terms on which a value enters the cache.
pub(super) struct Terms {
    pub(super) weight: u64,
    pub(super) lifespan: Lifespan,
    /// The time, if the value has need of it.
    pub(super) now: Option<u64>,
}

impl<K, V> Rules<K, V> {
    /// The times that these rules give every node.
    pub(super) fn timing(&self) -> Timing {
        if self.refresh_after != NEVER {
            Timing::Refresh
        } else if self.time_to_idle != NEVER {
            Timing::Idle
        } else if self.time_to_live != NEVER || self.expire_after.is_some() {
            Timing::Deadline
        } else {
            Timing::None
        }
    }

    #[inline(always)]
    pub(crate) fn weigh(&self, key: &K, value: &V) -> u64 {
        self.weigher
            .as_ref()
            .map_or(1, |weigher| weigher(key, value))
    }

    /// How long the rules let a value live.
    #[inline]
    pub(super) fn lifetime(&self, key: &K, value: &V) -> u64 {
        let by_rule = self.expire_after.as_ref().and_then(|rule| rule(key, value));
        by_rule.map_or(NEVER, nanoseconds).min(self.time_to_live)
    }

    /// Whether a value with this much time left must have been given it by its write.
    pub(crate) fn could_not_give(&self, key: &K, value: &V, left: u64) -> bool {
        let has_no_rule = self.time_to_live == NEVER && self.expire_after.is_none();
        left > self.lifetime(key, value) || has_no_rule && left != NEVER
    }

    /// The end of a lifetime that starts `now`. `nonce` differs from call to call.
    #[inline]
    pub(super) fn deadline(&self, now: u64, lifetime: u64, nonce: impl Hash) -> u64 {
        let Some((share, random)) = self.jitter.as_ref().filter(|_| lifetime != NEVER) else {
            return now.saturating_add(lifetime);
        };
        let chance = (random.hash_one((now, nonce)) >> 11) as f64 / (1_u64 << 53) as f64;
        now.saturating_add(lifetime.saturating_sub((lifetime as f64 * share * chance) as u64))
    }

    /// Asks users' rules about a value. `now` is the time, if the caller has just taken it.
    #[inline]
    pub(super) fn terms(
        &self,
        (key, value): (&K, &V),
        weight: u64,
        lifetime: Lifetime,
        (clock, now): (&Clock, Option<u64>),
        nonce: impl Hash,
    ) -> Terms {
        let time = match lifetime {
            Lifetime::ByRule => self.lifetime(key, value),
            Lifetime::For(duration) => nanoseconds(duration),
            Lifetime::Until(deadline) => deadline,
        };
        if time.min(self.time_to_idle).min(self.refresh_after) == NEVER {
            return Terms::endless(weight);
        }
        let now = now.unwrap_or_else(|| clock.now());
        let lifespan = Lifespan {
            deadline: match lifetime {
                Lifetime::Until(deadline) => deadline,
                _ => self.deadline(now, time, nonce),
            },
            idle_deadline: now.saturating_add(self.time_to_idle),
            refresh_at: now.saturating_add(self.refresh_after),
        };
        Terms {
            weight,
            lifespan,
            now: Some(now),
        }
    }
}

impl Terms {
    #[inline(always)]
    pub(super) fn endless(weight: u64) -> Self {
        Self {
            weight,
            lifespan: Lifespan::ENDLESS,
            now: None,
        }
    }
}
