//! Tests of the policies through the interface that maintenance uses.

mod driver;
mod frequency;
mod ghosts;
mod paper;
mod parts;
mod promises;
mod properties;
mod sketch;
mod workloads;

use std::collections::HashMap;

use super::usage::Region;
use super::{Admission, Eviction, Policy};
use driver::Driver;

const ADMISSIONS: [Admission; 3] = [
    Admission::ImplicitVictims,
    Admission::QueueOfVictims,
    Admission::AggregatedVictims,
];
const EVICTIONS: [Eviction; 6] = [
    Eviction::Slru,
    Eviction::SampledFrequency,
    Eviction::SampledSize,
    Eviction::SampledFrequencyPerSize,
    Eviction::SampledNeededSize,
    Eviction::Random,
];
const ADAPTIVE: [Policy; 2] = [Policy::hit_ratio(), Policy::byte_hit_ratio()];
/// The policies that evict only from a cache that is over its capacity.
const THRIFTY: [Policy; 3] = [Policy::hit_ratio(), Policy::byte_hit_ratio(), Policy::lru()];

fn all_policies() -> impl Iterator<Item = Policy> {
    let paper = |admission| EVICTIONS.map(|eviction| Policy::paper(admission, eviction));
    THRIFTY
        .into_iter()
        .chain(ADMISSIONS.into_iter().flat_map(paper))
}

fn hash_of(key: u64) -> u32 {
    let mixed = key.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32) as u32
}

/// A key below `keys`, with a probability inversely proportional to its rank.
fn zipf(random: &mut fastrand::Rng, keys: u64) -> u64 {
    (keys as f64).powf(random.f64()) as u64
}
