//! Adapts the size of the window to the traffic.
//!
//! A larger window would have kept a rejected candidate that returns, and a smaller one an evicted
//! victim, so each return moves the boundary a step. The arithmetic only steers, so it may round.

use super::choice::Kind;
use super::evictor::Evictor;
use super::ghosts::{Departure, TICKS_PER_CAPACITY};
use super::slot::Region;

/// A ghost that returns within this many ticks moves the window by a whole step.
const RECENT_TICKS: u32 = 4;
/// One that returns within this many counts for a fraction. Without it, a small window never learns
/// of reuse that only a much larger one would catch.
const DISTANT_TICKS: u32 = 12;
const DISTANT_FRACTION: f64 = 0.125;
/// The trend is a moving average over about this many steps.
const TREND_STEPS: f64 = 32.0;
/// A step in entries when the latest steps cancel out, and what is added when they all agree.
const SHORTEST_STEP: f64 = 0.5;
const HASTE: f64 = 8.0;
/// A window with fewer hits for its weight than this, as a multiple of the main region's, is idle.
const IDLE: f64 = 0.25;
/// An idle window grows only if that promises this multiple of the main region's rate.
const PROMISING: f64 = 1.5;
/// A window that had the whole capacity would need returns at this multiple of the main region's rate
/// to grow. A smaller one needs fewer, since it knows less of what it misses.
const WORTHWHILE: f64 = 0.5;

#[derive(Default)]
pub(super) struct Steering {
    /// The weight of recent hits in each list, and of rejected candidates that returned at each
    /// age. Counting hits instead would let a few tiny entries speak for all of probation.
    hits: [u64; 3],
    returns: [u64; DISTANT_TICKS as usize + 1],
    /// The mean direction of the latest steps, from -1 to 1.
    trend: f64,
    /// The fraction of a unit of weight that the window has yet to grow by.
    remainder: f64,
}

impl Steering {
    #[inline(always)]
    pub(super) fn count_hit(&mut self, list: Region, weight: u64) {
        let hits = &mut self.hits[list as usize];
        *hits = hits.saturating_add(weight);
    }

    /// Forgets an eighth of the counts.
    pub(super) fn fade(&mut self) {
        for count in self.hits.iter_mut().chain(&mut self.returns) {
            *count -= count.div_ceil(8);
        }
    }
}

impl Evictor {
    /// Moves the boundary if a key that has just arrived left lately.
    #[inline(never)]
    pub(super) fn adapt_window(&mut self, hash: u32, weight: u64) {
        let ghosts = &mut self.history.ghosts;
        let Some((departure, age)) = ghosts.take(hash).filter(|&(_, age)| age <= DISTANT_TICKS)
        else {
            return;
        };
        let keys = ghosts.scale();
        let is_rejected = departure == Departure::Rejected;
        if is_rejected {
            let returns = &mut self.steering.returns[age as usize];
            *returns = returns.saturating_add(keys.saturating_mul(weight));
        }
        let direction = if is_rejected && self.growth_pays(age) {
            1.0
        } else {
            -1.0
        };
        let share = if age <= RECENT_TICKS {
            1.0
        } else {
            DISTANT_FRACTION
        };
        let entry = if self.policy.kind == Kind::ByteHitRatio {
            weight as f64
        } else {
            rounded(self.regions.total()) / self.regions.weighted_len().max(1) as f64
        };

        let Steering {
            trend, remainder, ..
        } = &mut self.steering;
        *trend += share * (direction - *trend) / TREND_STEPS;
        let step = keys as f64 * entry * (SHORTEST_STEP + HASTE * *trend * *trend);
        let change = *remainder + direction * share * step;
        let whole = change as i64;
        *remainder = (change - whole as f64).clamp(-1.0, 1.0);
        if whole != 0 {
            self.budget.resize_window(whole.into());
            self.equals.unsettle();
        }
    }

    /// Whether a window large enough for a candidate that returned after `age` would be worth the room.
    ///
    /// In a loop a little larger than the cache, every rejected key returns soon, but stays just out
    /// of reach however far the window grows, since the entries that it displaces miss in their turn.
    ///
    /// A large window would also keep itself large. The small main region then evicts so seldom that
    /// few victims can return, however much each is missed.
    fn growth_pays(&self, age: u32) -> bool {
        let hits = |list: Region| self.steering.hits[list as usize] as f64;
        let weight = |list| rounded(self.regions.weight(list));
        let rate = |hits: f64, weight: f64| hits / weight.max(1.0);
        // Probation gives way first, but takes over from a protected list that has gone stale.
        let (probation, protected) = (Region::Probation, Region::Protected);
        let cost = rate(hits(probation), weight(probation)).min(rate(
            hits(probation) + hits(protected),
            weight(probation) + weight(protected),
        ));
        let (served, held) = (hits(Region::Window), weight(Region::Window));
        let tick = rounded(self.budget.capacity) / TICKS_PER_CAPACITY as f64;
        let reach = held + (f64::from(age) + 0.5) * tick;
        let returns = |ages: &[u64]| ages.iter().map(|&weight| weight as f64).sum::<f64>();
        let (all, sooner) = (
            &self.steering.returns,
            &self.steering.returns[..=age as usize],
        );
        let gain = rate(returns(sooner), (f64::from(age) + 1.0) * tick);
        let share = held / rounded(self.budget.capacity);
        let is_in_use = rate(served, held) >= IDLE * cost
            || rate(served + returns(all), reach) >= PROMISING * cost;
        is_in_use && gain >= WORTHWHILE * share.sqrt() * cost
    }
}

/// Goes through 64 bits, which the processor converts without a library call.
fn rounded(weight: u128) -> f64 {
    u64::try_from(weight).unwrap_or(u64::MAX) as f64
}
