//! What is cached, and in which order it is asked for.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

/// The usual length of a request sequence, which then repeats.
pub const REQUESTS: usize = 1 << 23;

/// Keys and values, each known by a number.
pub trait Items: Send + Sync + 'static {
    /// The cache's key type.
    type Key: Hash + Eq + Clone + Send + Sync + 'static;
    /// The cache's value type.
    type Value: Clone + Send + Sync + 'static;
    /// Whether the cache is bounded by weight rather than by count.
    const WEIGHTED: bool;

    /// Lends the key of an item.
    fn with_key<R>(&self, item: u64, borrow: impl FnOnce(&Self::Key) -> R) -> R;
    /// Makes the value of an item.
    fn value(&self, item: u64) -> Self::Value;
    /// The weight of a value. It fits in the `u16` that TinyUFO takes.
    fn weight(value: &Self::Value) -> u16;
    /// Reads a little of a value.
    fn look_at(value: &Self::Value) -> u16;
    /// The mean weight of the items.
    fn mean_weight(&self) -> u64;
}

/// Spreads consecutive numbers over all of `u64`, one to one.
#[inline]
pub fn scatter(item: u64) -> u64 {
    item.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23)
}

/// `u64` keys and values.
pub struct Numbers;

impl Items for Numbers {
    type Key = u64;
    type Value = u64;
    const WEIGHTED: bool = false;

    #[inline(always)]
    fn with_key<R>(&self, item: u64, borrow: impl FnOnce(&u64) -> R) -> R {
        borrow(&scatter(item))
    }

    #[inline]
    fn value(&self, item: u64) -> u64 {
        item
    }

    #[inline]
    fn weight(_: &u64) -> u16 {
        1
    }

    #[inline]
    fn look_at(value: &u64) -> u16 {
        *value as u16
    }

    fn mean_weight(&self) -> u64 {
        1
    }
}

/// Paths as `String` keys, with `Arc<[u8]>` values of 64 bytes to 64 KiB, log-uniform.
pub struct Files {
    paths: Vec<String>,
    /// Items share these, so that the benchmark measures the cache rather than `memcpy`.
    contents: Vec<Arc<[u8]>>,
}

impl Files {
    const CONTENTS: usize = 1 << 14;

    /// Makes the items numbered below `count`.
    pub fn new(count: usize) -> Self {
        let mut random = SmallRng::seed_from_u64(3);
        let mut size = || (random.random_range(6.0..16.0_f64).exp2() as usize).min(65_535);
        Self {
            paths: (0..count as u64)
                .map(|item| format!("/assets/{:016x}.webp", scatter(item)))
                .collect(),
            contents: (0..Self::CONTENTS)
                .map(|_| vec![0; size()].into())
                .collect(),
        }
    }
}

impl Items for Files {
    type Key = String;
    type Value = Arc<[u8]>;
    const WEIGHTED: bool = true;

    #[inline(always)]
    fn with_key<R>(&self, item: u64, borrow: impl FnOnce(&String) -> R) -> R {
        borrow(&self.paths[item as usize])
    }

    #[inline]
    fn value(&self, item: u64) -> Arc<[u8]> {
        Arc::clone(&self.contents[item as usize % Self::CONTENTS])
    }

    #[inline]
    fn weight(value: &Arc<[u8]>) -> u16 {
        value.len() as u16
    }

    #[inline]
    fn look_at(value: &Arc<[u8]>) -> u16 {
        value[0].into()
    }

    fn mean_weight(&self) -> u64 {
        let total: usize = self.contents.iter().map(|bytes| bytes.len()).sum();
        (total / Self::CONTENTS) as u64
    }
}

/// `u64` keys, with values that have a destructor and are counted while they are alive.
#[derive(Default)]
pub struct Counted<const WEIGHT: u16> {
    /// Each value holds a clone.
    token: Arc<()>,
    peak: AtomicUsize,
}

impl<const WEIGHT: u16> Counted<WEIGHT> {
    /// The most values that have been alive at once.
    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }
}

impl<const WEIGHT: u16> Items for Counted<WEIGHT> {
    type Key = u64;
    type Value = Arc<Arc<()>>;
    const WEIGHTED: bool = WEIGHT > 1;

    #[inline(always)]
    fn with_key<R>(&self, item: u64, borrow: impl FnOnce(&u64) -> R) -> R {
        borrow(&scatter(item))
    }

    fn value(&self, _: u64) -> Self::Value {
        self.peak.fetch_max(Arc::strong_count(&self.token), Relaxed);
        Arc::new(Arc::clone(&self.token))
    }

    fn weight(_: &Self::Value) -> u16 {
        WEIGHT
    }

    fn look_at(_: &Self::Value) -> u16 {
        0
    }

    fn mean_weight(&self) -> u64 {
        WEIGHT.into()
    }
}

/// Requests for the items below `count`, by Zipf's law with exponent 0.99. Popularity is unrelated
/// to an item's number, so the popular ones are not neighbours in memory.
pub fn zipf(count: usize, length: usize) -> Arc<[u32]> {
    let mut random = SmallRng::seed_from_u64(1);
    let mut by_rank: Vec<u32> = (0..count as u32).collect();
    by_rank.shuffle(&mut random);
    let ranks = Zipf::new(count as f64, 0.99).expect("there is an item");
    let requests = random.sample_iter(ranks).take(length);
    requests.map(|rank| by_rank[rank as usize - 1]).collect()
}
