//! Plays a pattern on a real cache.

use larder::{Cache, Policy};

use crate::patterns::{Pattern, Step};

/// The weights of entries are 1, or from 1 to 63.
#[derive(Clone, Copy, Debug)]
pub enum Weights {
    Equal,
    Mixed,
}

pub fn hasher() -> ahash::RandomState {
    ahash::RandomState::with_seeds(1, 2, 3, 4)
}

/// Says whether each read that counts was a hit, and whether it was one that cannot be refilled.
fn outcomes(steps: &[Step], cache: &Cache<u64, (), ahash::RandomState>) -> Vec<(bool, bool)> {
    let mut outcomes = Vec::new();
    for &step in steps {
        match step {
            Step::Ask(key) => {
                let is_hit = cache.get(&key).is_some();
                if !is_hit {
                    cache.insert(key, ());
                }
                outcomes.push((is_hit, false));
            }
            Step::Look(key) => outcomes.push((cache.get(&key).is_some(), true)),
            Step::Put(key) => cache.insert(key, ()),
            Step::Begin => {
                cache.run_pending_tasks();
                outcomes.clear();
            }
        }
    }
    outcomes
}

/// The percent of hits. If the pattern has reads that cannot be refilled, only those count.
pub fn hit_ratio(pattern: Pattern, size: u64, weights: Weights, policy: Policy) -> f64 {
    let builder = Cache::builder().policy(policy);
    let cache = match weights {
        Weights::Equal => builder.max_capacity(size),
        Weights::Mixed => builder
            .max_capacity(32 * size)
            .weigher(|key: &u64, _: &()| 1 + hasher().hash_one(!key) % 63),
    }
    .build_with_hasher(hasher());
    let mut outcomes = outcomes(&pattern(size, &mut fastrand::Rng::with_seed(1)), &cache);
    if outcomes.iter().any(|&(_, is_look)| is_look) {
        outcomes.retain(|&(_, is_look)| is_look);
    }
    100.0 * outcomes.iter().filter(|&&(is_hit, _)| is_hit).count() as f64 / outcomes.len() as f64
}
