//! How much memory a cache holds, by a counting allocator. Promises are numbered as in
//! `docs/guarantees.md`.

mod meter;

mod back_pressure;
mod footprint;
mod giving_back;
mod loads;
mod many_caches;

use larder::Policy;

const POLICIES: [Policy; 3] = [Policy::hit_ratio(), Policy::byte_hit_ratio(), Policy::lru()];

const KIB: usize = 1 << 10;

/// The most that a cache with no entries keeps for itself and the one thread that has used it.
const IDLE: usize = 64 * KIB;
