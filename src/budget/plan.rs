//! Divides a total among tenants by their curves. This is arithmetic, and touches no cache.
//!
//! Each tenant starts at its floor. Then whoever gains most for each unit of room takes its next
//! step, which may span several points of its curve and so cross a plateau. This is the lookahead of
//! Qureshi and Patt, "Utility-Based Cache Partitioning".

use std::collections::BinaryHeap;

use crate::curve::Forecast;

/// No tenant gets less than this part of an equal share.
const FLOOR: f64 = 0.1;
/// A cache may keep this multiple of the weight that it holds, so that growth can show.
const HEADROOM: f64 = 1.15;
/// A cache that holds this part of its capacity is full.
const FULL: f64 = 0.9;
/// The part of a forecast gain that counts, so that noise does not outbid a tenant's present room.
const TRUST: f64 = 0.85;
/// What present room is worth even on a flat curve, as a share of the mean tenant's traffic for an
/// equal share of room. Its hits count for the lowest cost that is typical of any tenant.
const INERTIA: f64 = 0.004;
/// A stretch of a curve that is this many times as steep as the one before is a cliff, of which a
/// part is worth nothing.
const CLIFF: f64 = 4.0;
/// The part of the way to the best division that one rebalancing goes.
const STEP: f64 = 0.3;

/// What is known of one tenant.
pub(super) struct Bid<'a> {
    pub(super) capacity: f64,
    pub(super) weight: f64,
    /// Its recent lookups.
    pub(super) traffic: f64,
    /// `None` if it has never had enough lookups.
    pub(super) forecast: Option<&'a Forecast>,
}

/// Capacities and what they are worth, both rising. Room beyond the last is of no use.
struct Utility(Vec<(f64, f64)>);

impl Utility {
    fn new(bid: &Bid<'_>, inertia: f64) -> Self {
        let used = bid.capacity.min(HEADROOM * bid.weight);
        let mut line: Vec<(f64, f64)> = Vec::new();
        let mut extend = |room: f64, worth: f64| {
            let worth = worth + inertia * room.min(used);
            match line.last_mut() {
                Some(last) if room <= last.0 => last.1 = last.1.max(worth),
                _ => line.push((room, worth)),
            }
        };
        for point in bid.forecast.iter().flat_map(|it| &it.points) {
            let room = point.capacity.min(HEADROOM * point.held.max(bid.weight));
            let trust = if point.saving > 0.0 { TRUST } else { 1.0 };
            extend(room, bid.traffic * point.saving * trust);
        }
        if bid.forecast.is_none() {
            extend(0.0, 0.0);
            extend(used, 0.0);
        }
        Self(line)
    }

    /// The steepest step from a capacity, of at most `most`: its slope and where it ends.
    fn best_step(&self, from: f64, most: f64) -> Option<(f64, f64)> {
        let (base, end) = (self.at(from), from + most);
        let ends = self.0.iter().map(|&(room, _)| room.min(end));
        let steps =
            (ends.filter(|&to| to > from)).map(|to| ((self.at(to) - base) / (to - from), to));
        steps
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|step| step.0 > 0.0)
    }

    fn at(&self, room: f64) -> f64 {
        let line = &self.0;
        let slope = |to: usize| (line[to].1 - line[to - 1].1) / (line[to].0 - line[to - 1].0);
        match line.partition_point(|point| point.0 <= room) {
            0 => line[0].1,
            next if next == line.len() => line[next - 1].1,
            next if next > 1 && slope(next) > CLIFF * slope(next - 1) => {
                // The top of a cliff is known only to within the headroom.
                line[next - usize::from(HEADROOM * room < line[next].0)].1
            }
            next => line[next - 1].1 + (room - line[next - 1].0) * slope(next),
        }
    }
}

/// The next capacity of each tenant. Their present ones add up to at most `total`.
pub(super) fn plan(total: f64, bids: &[Bid<'_>]) -> Vec<f64> {
    let floor = (FLOOR * total / bids.len() as f64).ceil();
    let floor = floor.min((total / bids.len() as f64).floor());
    let targets = best_division(total, floor, bids);
    let towards = |(bid, target): (&Bid<'_>, &f64)| {
        // Rounding towards the target lets a tiny cache arrive.
        let step = STEP * (target - bid.capacity).round();
        bid.capacity + step.abs().ceil().copysign(step)
    };
    let mut next = Vec::from_iter(bids.iter().zip(&targets).map(towards));
    // Room that nobody has needs no caution.
    let wanted = Vec::from_iter(
        next.iter()
            .zip(&targets)
            .map(|(next, to)| (to - next).max(0.0)),
    );
    share_out(total, &mut next, |index| wanted[index], f64::INFINITY);
    next
}

fn best_division(total: f64, floor: f64, bids: &[Bid<'_>]) -> Vec<f64> {
    let traffic: f64 = bids.iter().map(|bid| bid.traffic).sum();
    let costs = bids
        .iter()
        .filter_map(|bid| Some(bid.forecast?.typical_cost));
    let inertia =
        INERTIA * costs.reduce(f64::min).unwrap_or(1.0) * traffic.max(1.0) / total.max(1.0);
    let utilities = Vec::from_iter(bids.iter().map(|bid| Utility::new(bid, inertia)));
    // Below its first point, nothing is known of a curve.
    let start = |(it, bid): (&Utility, &Bid<'_>)| it.0[0].0.min(bid.capacity / 2.0).max(floor);
    let mut shares = Vec::from_iter(utilities.iter().zip(bids).map(start));
    let mut left = total - shares.iter().sum::<f64>();

    // Positive floats have the order of their bits.
    let offer = |index: usize, from: f64, most: f64| {
        let (slope, to) = utilities[index].best_step(from, most)?;
        Some((slope.to_bits(), index, to.to_bits()))
    };
    let first = |index: usize| offer(index, shares[index], left);
    let mut offers = BinaryHeap::from_iter((0..bids.len()).filter_map(first));
    while let Some((_, index, to)) = offers.pop().filter(|_| left >= 0.5) {
        let to = f64::from_bits(to);
        if to <= shares[index] + left {
            left -= to - std::mem::replace(&mut shares[index], to);
        }
        offers.extend(offer(index, shares[index], left));
    }

    // Room that buys nothing goes to the caches that are full, or else stays where it is.
    let is_full = |index: usize| bids[index].weight >= FULL * bids[index].capacity;
    let if_full = |index: usize| f64::from(u8::from(is_full(index)));
    share_out(total, &mut shares, if_full, f64::INFINITY);
    let lost =
        Vec::from_iter((bids.iter().zip(&shares)).map(|(it, to)| (it.capacity - to).max(0.0)));
    share_out(total, &mut shares, |index| lost[index], 1.0);
    share_out(total, &mut shares, |_| 1.0, f64::INFINITY);
    shares
}

/// Adds what the shares lack of `total` in proportion to their claims, at most `most` for each unit.
fn share_out(total: f64, shares: &mut [f64], claim: impl Fn(usize) -> f64, most: f64) {
    let claims: f64 = (0..shares.len()).map(&claim).sum();
    if claims > 0.0 {
        let rate = ((total - shares.iter().sum::<f64>()) / claims).clamp(0.0, most);
        (shares.iter_mut().enumerate()).for_each(|(index, share)| *share += rate * claim(index));
    }
}
