//! Tests of the policies through the interface that maintenance uses.

mod properties;

use std::collections::HashMap;

use super::{Admission, Evicted, Eviction, Evictor, Id, Policy};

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
