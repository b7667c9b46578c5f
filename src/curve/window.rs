//! The results of recent lookups, and the curve that they give.

use std::collections::VecDeque;
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::ops::{Add, Mul};

/// The multiples of the capacity that have a miniature.
pub(crate) const MULTIPLES: [f64; POINTS] = [
    0.25,
    0.5,
    FRAC_1_SQRT_2,
    1.0,
    SQRT_2,
    2.0,
    2.0 * SQRT_2,
    4.0,
    8.0,
    16.0,
    32.0,
];
pub(super) const POINTS: usize = 11;
/// The place of the capacity itself among them.
const PRESENT: usize = 3;

// These count the lookups that a sample of its size gets on average.
const LENGTH: f64 = 16_384.0;
const SHORTEST: f64 = 500.0;
/// A period ends after the first many, or after the second if the capacity changes.
const PERIOD: (f64, f64) = (LENGTH / 8.0, LENGTH / 32.0);

/// The miniature of the present capacity should match the real cache. What it is off by, up to this
/// share of the lookups, is taken to be the error of all miniatures. Any more comes from a cliff in
/// the curve, which the sample has just beside the real one, and says nothing of the others.
const LARGEST_BIAS: f64 = 0.03;

/// Hits beyond the real cache's, and the cost that they save.
#[derive(Clone, Copy, Default)]
pub(super) struct Gain {
    pub(super) hits: f64,
    pub(super) cost: f64,
}

impl Add for Gain {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (hits, cost) = (self.hits + other.hits, self.cost + other.cost);
        Self { hits, cost }
    }
}

impl Mul<f64> for Gain {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        let (hits, cost) = (self.hits * factor, self.cost * factor);
        Self { hits, cost }
    }
}

/// Some lookups at one capacity. All but `sampled` are scaled to the whole cache.
#[derive(Clone, Copy)]
pub(super) struct Period {
    pub(super) capacity: f64,
    pub(super) lookups: f64,
    pub(super) sampled: f64,
    pub(super) hits: f64,
    pub(super) gains: [Gain; POINTS],
}

impl Period {
    fn absorb(&mut self, other: Self, factor: f64) {
        self.lookups += other.lookups * factor;
        self.sampled += other.sampled * factor;
        self.hits += other.hits * factor;
        self.gains = std::array::from_fn(|index| self.gains[index] + other.gains[index] * factor);
    }
}

/// The value at a multiple, on the straight line through its two neighbours.
fn interpolate<T>(multiple: f64, value: impl Fn(usize) -> T) -> T
where
    T: Add<Output = T> + Mul<f64, Output = T>,
{
    let above = (MULTIPLES.partition_point(|&it| it < multiple)).clamp(1, POINTS - 1);
    let (low, high) = (MULTIPLES[above - 1], MULTIPLES[above]);
    let part = ((multiple - low) / (high - low)).min(1.0);
    value(above - 1) * (1.0 - part) + value(above) * part
}

/// The oldest period comes first.
#[derive(Default)]
pub(super) struct Window(VecDeque<Period>);

impl Window {
    fn sum(&self, figure: impl Fn(&Period) -> f64) -> f64 {
        self.0.iter().map(figure).sum()
    }

    pub(super) fn add(&mut self, new: Period) {
        match self.0.back_mut() {
            Some(last) if last.sampled < PERIOD.1 || new.lookups == 0.0 => last.absorb(new, 1.0),
            Some(last) if last.sampled < PERIOD.0 && last.capacity == new.capacity => {
                last.absorb(new, 1.0);
            }
            _ => self.0.push_back(new),
        }
        let mut excess = self.sum(|period| period.sampled) - LENGTH;
        while let Some(oldest) = self.0.front_mut().filter(|_| excess > 0.0) {
            if oldest.sampled > excess {
                return oldest.absorb(*oldest, -excess / oldest.sampled);
            }
            excess -= oldest.sampled;
            self.0.pop_front();
        }
    }

    /// Forgets the periods that say too little about the curve around this capacity.
    pub(super) fn keep_near(&mut self, capacity: f64) {
        (self.0).retain(|period| (0.6..=1.7).contains(&(period.capacity / capacity)));
    }

    /// `held` is the weight that each miniature stands for at present.
    pub(super) fn forecast(
        &self,
        capacity: u64,
        held: [f64; POINTS],
        typical_cost: f64,
    ) -> Option<Forecast> {
        if self.sum(|period| period.sampled) < SHORTEST {
            return None;
        }
        let lookups = self.sum(|period| period.lookups);
        let mean = |gain: &dyn Fn(&Period) -> Gain| {
            self.0.iter().map(gain).fold(Gain::default(), Add::add) * lookups.recip()
        };
        let error = mean(&|period| period.gains[PRESENT]);
        let bias = error * (LARGEST_BIAS / error.hits.abs()).min(1.0);
        let hit_ratio = self.sum(|period| period.hits) / lookups;
        let mut points: [Point; POINTS] = std::array::from_fn(|index| {
            let capacity = capacity as f64 * MULTIPLES[index];
            let gain = mean(&|period| {
                let multiple = match period.capacity {
                    0.0 => MULTIPLES[index],
                    then => capacity / then,
                };
                interpolate(multiple, |index| match index {
                    PRESENT => Gain::default(),
                    _ => period.gains[index] + bias * -period.lookups,
                })
            });
            let possible = (hit_ratio + gain.hits).clamp(0.0, 1.0);
            let kept = ((possible - hit_ratio) / gain.hits).abs().min(1.0);
            Point {
                capacity,
                held: held[index],
                hit_ratio: possible,
                saving: gain.cost * kept,
            }
        });
        // More room is never worse, so a dip is noise.
        for index in (0..PRESENT).rev() {
            points[index].hit_ratio = points[index].hit_ratio.min(points[index + 1].hit_ratio);
            points[index].saving = points[index].saving.min(points[index + 1].saving);
        }
        for index in PRESENT + 1..POINTS {
            points[index].hit_ratio = points[index].hit_ratio.max(points[index - 1].hit_ratio);
            points[index].saving = points[index].saving.max(points[index - 1].saving);
        }
        Some(Forecast {
            capacity,
            points,
            typical_cost,
        })
    }
}

/// What a cache of another capacity would do.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub(crate) capacity: f64,
    /// The weight that it would hold.
    pub(crate) held: f64,
    pub(crate) hit_ratio: f64,
    /// The cost that it would save for each lookup, beyond the real cache. A miss without a cost
    /// counts as 1.
    pub(crate) saving: f64,
}

pub(crate) struct Forecast {
    capacity: u64,
    /// One for each of the [`MULTIPLES`].
    pub(crate) points: [Point; POINTS],
    pub(crate) typical_cost: f64,
}

impl Forecast {
    /// Returns `None` unless the capacity is from a quarter to four times the present one.
    pub(crate) fn hit_ratio_at(&self, capacity: u64) -> Option<f64> {
        let multiple = capacity.max(1) as f64 / self.capacity.max(1) as f64;
        let hit_ratio = || interpolate(multiple, |index| self.points[index].hit_ratio);
        let known = self.capacity / 4..=self.capacity.saturating_mul(4);
        (known.contains(&capacity)).then(|| hit_ratio().clamp(0.0, 1.0))
    }
}
