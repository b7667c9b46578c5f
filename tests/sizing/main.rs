//! `max_bytes`, the hit curve and budgets.

mod budget;
mod bytes;
mod curve;
#[allow(dead_code)]
#[path = "../memory/meter.rs"]
mod meter;
mod published;

use std::hash::{BuildHasherDefault, DefaultHasher};

use larder::CacheBuilder;

/// A fixed hasher makes every run draw the same sample.
type Cache = larder::Cache<u64, u64, BuildHasherDefault<DefaultHasher>>;
type Builder = CacheBuilder<u64, u64>;

fn build(capacity: u64, configure: impl FnOnce(Builder) -> Builder) -> Cache {
    let builder = larder::Cache::builder().max_capacity(capacity);
    configure(builder).build_with_hasher(Default::default())
}

fn recording(capacity: u64, configure: impl FnOnce(Builder) -> Builder) -> Cache {
    build(capacity, |builder| configure(builder.record_hit_curve()))
}

/// Reads, inserts on a miss, and tells whether it was a hit.
fn request(cache: &Cache, key: u64) -> bool {
    cache.get(&key).is_some() || (cache.insert(key, key), false).1
}

fn uniform(keys: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(keys);
    std::iter::repeat_with(move || random.u64(..keys))
}

/// Each key's probability is inversely proportional to its rank.
fn zipf(keys: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(keys);
    std::iter::repeat_with(move || (keys as f64).powf(random.f64()) as u64)
}

/// Serves `count` requests, and returns their hit ratio.
fn serve(cache: &Cache, keys: impl Iterator<Item = u64>, count: usize) -> f64 {
    keys.take(count).filter(|&key| request(cache, key)).count() as f64 / count as f64
}
