//! A made-up, CDN-like workload for a first look without a trace.

use std::f64::consts::TAU;

use anyhow::Result;
use fastrand::Rng;

use crate::{
    read::{Record, Size},
    trace::{Builder, Trace},
};

const CATALOGUE: f64 = 100_000.0;
const ZIPF_EXPONENT: f64 = 0.9;
const ONE_TIME_SHARE: f64 = 0.1;
const TRENDING_SHARE: f64 = 0.2;
/// A new object starts to trend after this many requests.
const REQUESTS_PER_RELEASE: u64 = 50;
/// The mean age of a trending object that is requested, in releases.
const TREND_LIFE: f64 = 200.0;
const MEDIAN_SIZE: f64 = 16_384.0;
/// The standard deviation of the size's natural logarithm.
const SIZE_SPREAD: f64 = 1.5;

/// Mixes a Zipf catalogue, objects that trend and fade, and one-time objects. Sizes are log-normal
/// and independent of popularity.
pub fn cdn(requests: u64, seed: u64) -> Result<Trace> {
    let mut random = Rng::with_seed(seed);
    let mut builder = Builder::default();
    for time in 0..requests {
        let (kind, number) = match random.f64() {
            draw if draw < ONE_TIME_SHARE => (0, time),
            draw if draw < ONE_TIME_SHARE + TRENDING_SHARE => {
                let age = -TREND_LIFE * (1.0 - random.f64()).ln();
                (1, (time / REQUESTS_PER_RELEASE).wrapping_sub(age as u64))
            }
            _ => (2, zipf_rank(&mut random)),
        };
        // Only an object's first size counts, so each request may draw its own.
        let key = (number << 2 | kind).to_le_bytes();
        builder.push(Record {
            key: &key,
            size: Size::Stated(size(&mut random)),
        })?;
    }
    let mut trace = builder.finish("synthetic")?;
    trace.notes = vec!["a synthetic CDN-like workload; name a trace to replay real traffic".into()];
    Ok(trace)
}

/// Inverts the distribution function of a continuous power law.
fn zipf_rank(random: &mut Rng) -> u64 {
    let power = 1.0 - ZIPF_EXPONENT;
    (1.0 + random.f64() * (CATALOGUE.powf(power) - 1.0)).powf(1.0 / power) as u64
}

fn size(random: &mut Rng) -> u64 {
    let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
    (MEDIAN_SIZE * (SIZE_SPREAD * normal).exp()).clamp(64.0, 64e6) as u64
}
