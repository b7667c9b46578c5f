//! AdaptSize (Berger, Sitaraman and Harchol-Balter, NSDI 2017): an LRU that admits an object with
//! probability e^(-size/c), and tunes c from time to time with a Markov model of the cache.

use fastrand::Rng;

use super::{
    list::Lru,
    subject::{Model, Usage},
};
use crate::trace::{Id, Request};

const FIRST_SCALE: f64 = 32_768.0;
const TUNING_INTERVAL: u64 = 30_000;
/// Tuning waits, this many requests at a time, until the objects seen fill the cache three times.
const TUNING_DELAY: u64 = 1_000;
/// The weight of the past in an object's rate.
const DECAY: f32 = 0.3;
/// An object whose rate falls below this is forgotten.
const LOWEST_RATE: f32 = 0.1;
const SEARCH_STEPS: usize = 15;
const FIXED_POINT_STEPS: usize = 20;

#[derive(Clone, Copy, Default)]
struct Popularity {
    /// Smoothed requests per interval, up to the last tuning.
    rate: f32,
    /// Requests since then.
    recent: u32,
}

pub(super) struct AdaptSize<'a> {
    lru: Lru<'a>,
    sizes: &'a [u64],
    popularity: Vec<Popularity>,
    /// The objects with any popularity, and their bytes.
    tracked: Vec<Id>,
    tracked_bytes: u64,
    until_tuning: u64,
    /// The paper's c.
    scale: f64,
    capacity: u64,
    random: Rng,
}

impl<'a> AdaptSize<'a> {
    pub(super) fn new(sizes: &'a [u64], capacity: u64, seed: u64) -> Self {
        Self {
            lru: Lru::new(sizes, capacity),
            sizes,
            popularity: vec![Popularity::default(); sizes.len()],
            tracked: Vec::new(),
            tracked_bytes: 0,
            until_tuning: TUNING_INTERVAL,
            scale: FIRST_SCALE,
            capacity,
            random: Rng::with_seed(seed),
        }
    }

    fn observe(&mut self, request: Request) {
        self.until_tuning -= 1;
        if self.until_tuning == 0 {
            self.until_tuning = TUNING_DELAY;
            if self.tracked_bytes > self.capacity.saturating_mul(3) {
                self.until_tuning = TUNING_INTERVAL;
                self.scale = best_scale(&self.close_interval(), self.capacity as f64);
            }
        }
        let popularity = &mut self.popularity[request.id as usize];
        if popularity.recent == 0 && popularity.rate == 0.0 {
            self.tracked.push(request.id);
            self.tracked_bytes += request.size;
        }
        popularity.recent = popularity.recent.saturating_add(1);
    }

    /// Folds the recent requests into the rates, and returns the objects that still matter.
    fn close_interval(&mut self) -> Vec<Group> {
        let mut objects = Vec::with_capacity(self.tracked.len());
        self.tracked.retain(|&id| {
            let Popularity { rate, recent } = std::mem::take(&mut self.popularity[id as usize]);
            let (recent, size) = (recent as f32, self.sizes[id as usize]);
            let rate = if rate == 0.0 {
                recent
            } else {
                DECAY * rate + (1.0 - DECAY) * recent
            };
            if rate < LOWEST_RATE {
                self.tracked_bytes -= size;
                return false;
            }
            self.popularity[id as usize].rate = rate;
            objects.push((size, rate.to_bits()));
            true
        });
        objects.sort_unstable();
        let group = |alike: &[(u64, u32)]| Group {
            count: alike.len() as f64,
            size: alike[0].0 as f64,
            rate: f32::from_bits(alike[0].1).into(),
        };
        objects
            .chunk_by(|first, second| first == second)
            .map(group)
            .collect()
    }
}

/// Objects of one size and one rate, which the model treats alike.
struct Group {
    count: f64,
    size: f64,
    rate: f64,
}

/// The hits per interval that the model expects with `scale`.
///
/// Where an untouched object lasts for a time T, one with rate r and admission probability a is
/// cached with odds a(e^(rT) - 1). T is the time for which the expected bytes fill the cache.
fn expected_hits(groups: &[Group], capacity: f64, scale: f64) -> f64 {
    let admitted: Vec<f64> = groups
        .iter()
        .map(|group| (-group.size / scale).exp())
        .collect();
    let sum = |term: &dyn Fn(&Group, f64) -> f64| -> f64 {
        groups
            .iter()
            .zip(&admitted)
            .map(|(group, &chance)| group.count * term(group, chance))
            .sum()
    };
    let presence = |group: &Group, chance: f64, lifetime: f64| {
        let exponent = group.rate * lifetime;
        if exponent > 150.0 {
            return 1.0;
        }
        let odds = chance * exponent.exp_m1();
        odds / (1.0 + odds)
    };
    let inflow = sum(&|group, chance| group.rate * chance * group.size);
    if inflow <= 0.0 {
        return 0.0;
    }
    let mut lifetime = capacity / inflow;
    for _ in 0..FIXED_POINT_STEPS {
        if lifetime > 1e70 {
            break;
        }
        lifetime *= capacity / sum(&|group, chance| group.size * presence(group, chance, lifetime));
    }
    sum(&|group, chance| group.rate * hit_chance(group.rate * lifetime, chance))
}

/// The same odds as a probability, with e^x as its [4/3] Padé approximant, as the authors score
/// hits. The exact form favours a tiny scale, whose steady state no trace is long enough to reach.
fn hit_chance(exponent: f64, admitted: f64) -> f64 {
    let polynomial = |terms: &[f64]| terms.iter().rfold(0.0, |sum, term| sum * exponent + term);
    let above = polynomial(&[840.0, 480.0, 120.0, 16.0, 1.0]);
    let below = polynomial(&[840.0, -360.0, 60.0, -4.0]);
    let cached = admitted * (above - below);
    let chance = cached / (below + cached);
    if chance.is_finite() {
        chance.clamp(0.0, 1.0)
    } else {
        0.0
    }
}

/// Scans the scale's logarithm coarsely, since the curve has several peaks, then narrows in on
/// the best one by golden sections.
fn best_scale(groups: &[Group], capacity: f64) -> f64 {
    const SECTION: f64 = 0.381_966_011_250_105;
    let probe = |exponent: f64| (exponent, expected_hits(groups, capacity, exponent.exp2()));
    let (mut low, mut high) = (0.0, capacity.log2());
    let coarse = (2..high.ceil() as u32)
        .step_by(4)
        .map(|exponent| probe(exponent.into()));
    let mut best = coarse.fold(
        (high, 0.0),
        |best, next| if next.1 > best.1 { next } else { best },
    );
    for _ in 0..=SEARCH_STEPS {
        let far_end = if high - best.0 > best.0 - low {
            high
        } else {
            low
        };
        let mut other = probe(best.0 + SECTION * (far_end - best.0));
        if other.1 > best.1 {
            std::mem::swap(&mut best, &mut other);
        }
        *if other.0 < best.0 {
            &mut low
        } else {
            &mut high
        } = other.0;
    }
    best.0.exp2()
}

impl Model for AdaptSize<'_> {
    fn serve(&mut self, request: Request) -> bool {
        self.observe(request);
        let is_hit = self.lru.touch(request.id);
        if !is_hit && self.random.f64() < (-(request.size as f64) / self.scale).exp() {
            self.lru.insert(request);
        }
        is_hit
    }

    fn usage(&self) -> Usage {
        self.lru.usage()
    }
}

#[cfg(test)]
mod tests {
    use super::{super::subject::play, *};

    #[test]
    fn a_large_object_stays_out_of_an_empty_cache() {
        let sizes = [1, 10 << 20];
        let mut cache = AdaptSize::new(&sizes, 1 << 30, 0);
        assert_eq!(play(&mut cache, &sizes, &[0, 1, 0, 1, 1]), "..h..");
    }

    #[test]
    fn tuning_shuts_out_the_objects_that_flush_the_small_ones() {
        // Both sizes are far below the first scale, so at first everything is admitted.
        let sizes: Vec<u64> = (0..2_000)
            .map(|id| if id < 1_000 { 10 } else { 1_000 })
            .collect();
        let mut random = Rng::with_seed(1);
        let mut cache = AdaptSize::new(&sizes, 12_000, 0);
        let mut hits_in_an_interval = || {
            let ids: Vec<_> = (0..TUNING_INTERVAL).map(|_| random.u32(..2_000)).collect();
            play(&mut cache, &sizes, &ids).matches('h').count()
        };
        let (before, after) = (hits_in_an_interval(), hits_in_an_interval());
        assert!(after > 10 * before.max(100), "{before} hits, then {after}");
    }
}
