//! The times that the builder's settings give each value.

use std::hash::Hash;
use std::time::Duration;

use ahash::RandomState;

use super::clock::{Clock, NEVER, nanoseconds};
use super::times::{Lifespan, Timing};

/// A function of users' that is asked about each value.
pub(crate) type Rule<K, V, R> = Box<dyn Fn(&K, &V) -> R + Send + Sync>;

/// The builder fills this in. Times are in nanoseconds, or [`NEVER`].
pub(crate) struct Rules<K, V> {
    pub(crate) expire_after: Option<Rule<K, V, Option<Duration>>>,
    pub(crate) refresh_when: Option<Rule<K, V, Option<Duration>>>,
    pub(crate) time_to_live: u64,
    pub(crate) time_to_idle: u64,
    pub(crate) refresh_after: u64,
    /// The share by which a lifetime may be shortened, and the source of chance.
    pub(crate) jitter: Option<(f64, RandomState)>,
}

impl<K, V> Default for Rules<K, V> {
    fn default() -> Self {
        Self {
            expire_after: None,
            refresh_when: None,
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
    /// From the write, which overrides the rules.
    Own(u64),
    /// From the rules, or if they set none, from the write of the value that is being refreshed.
    ByRuleOr(u64),
    /// The caller takes it from the old value.
    Kept,
}

impl Lifetime {
    pub(crate) fn own(duration: Duration) -> Self {
        Self::Own(nanoseconds(duration))
    }
}

/// The shorter of a fixed time and what a rule says.
#[inline]
fn shorter<K, V>(
    fixed: u64,
    rule: &Option<Rule<K, V, Option<Duration>>>,
    key: &K,
    value: &V,
) -> u64 {
    let by_rule = rule.as_ref().and_then(|rule| rule(key, value));
    by_rule.map_or(NEVER, nanoseconds).min(fixed)
}

impl<K, V> Rules<K, V> {
    /// The times that these rules give every node.
    pub(crate) fn timing(&self) -> Timing {
        if self.refreshes() {
            Timing::Refresh
        } else if self.time_to_idle != NEVER {
            Timing::Idle
        } else if self.time_to_live != NEVER || self.expire_after.is_some() {
            Timing::Deadline
        } else {
            Timing::None
        }
    }

    #[inline]
    fn refreshes(&self) -> bool {
        self.refresh_after != NEVER || self.refresh_when.is_some()
    }

    /// How long the rules let a value live.
    #[inline]
    pub(crate) fn lifetime(&self, key: &K, value: &V) -> u64 {
        shorter(self.time_to_live, &self.expire_after, key, value)
    }

    /// The share by which a write's times are shortened. `nonce` differs from call to call.
    #[inline]
    fn cut(&self, nonce: impl Hash) -> f64 {
        self.jitter.as_ref().map_or(0.0, |(share, random)| {
            share * (random.hash_one(nonce) >> 11) as f64 / (1_u64 << 53) as f64
        })
    }

    /// The end of a lifetime that starts `now`.
    pub(crate) fn deadline(&self, now: u64, lifetime: u64, nonce: impl Hash) -> u64 {
        end_of(now, lifetime, self.cut((now, nonce)))
    }

    /// Asks users' rules about a value. `now` is the time, if the caller has just taken it. Returns
    /// `None` if the value needs no times.
    #[inline]
    pub(crate) fn lifespan(
        &self,
        (key, value): (&K, &V),
        lifetime: Lifetime,
        (clock, now): (&Clock, Option<u64>),
        nonce: impl Hash,
    ) -> Option<Lifespan> {
        let (time, own_lifetime) = match lifetime {
            Lifetime::ByRule => (self.lifetime(key, value), None),
            Lifetime::Kept => (NEVER, None),
            Lifetime::Own(own) => (own, Some(own)),
            Lifetime::ByRuleOr(own) => match self.lifetime(key, value) {
                NEVER => (own, Some(own)),
                time => (time, None),
            },
        };
        let age = shorter(self.refresh_after, &self.refresh_when, key, value);
        if time.min(self.time_to_idle) == NEVER && !self.refreshes() {
            return own_lifetime.map(|_| Lifespan {
                own_lifetime,
                ..Lifespan::ENDLESS
            });
        }
        let now = now.unwrap_or_else(|| clock.now());
        // One cut for both keeps the refresh ahead of the deadline.
        let cut = self.cut((now, nonce));
        Some(Lifespan {
            deadline: end_of(now, time, cut),
            idle_deadline: now.saturating_add(self.time_to_idle),
            stale_at: end_of(now, age, cut),
            written_at: now,
            own_lifetime,
        })
    }
}

#[inline(always)]
fn end_of(now: u64, time: u64, cut: f64) -> u64 {
    if cut == 0.0 || time == NEVER {
        return now.saturating_add(time);
    }
    now.saturating_add(time.saturating_sub((time as f64 * cut) as u64))
}
