//! The workloads.

use std::hint::{black_box, spin_loop};
use std::time::{Duration, Instant};

use crate::items::Items;
use crate::subject::{Features, Subject, block_on, count_hits};

/// What a miss costs in [`Pattern::SlowLoads`].
const SLOW_LOAD: Duration = Duration::from_micros(20);

/// What the threads do with each request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pattern {
    /// `get`, over keys that are all present.
    Reads,
    /// `get` of one key.
    HotKey,
    /// `get` under one guard per chunk of requests.
    PinnedReads,
    /// `pin().get()` for each request.
    SinglePins,
    /// `get_many` of 32 keys at a time.
    Batches,
    /// The cache's loading call, over keys that are all present.
    LoadingHits,
    /// Three `get`s to each overwrite.
    Overwrites,
    /// A removal in every ten requests, and otherwise `get`, and `insert` on a miss. All keys fit.
    Removals,
    /// `get`, and `insert` on a miss, over ten times the keys that fit.
    Churn,
    /// The same through the cache's loading call.
    Loads,
    /// The same with a loader that spins for 20 µs, so that the hit ratio decides the rate.
    SlowLoads,
    /// The same as `Loads` through its async loading call, on tokio.
    AsyncLoads,
    /// `insert` of keys that were never seen.
    NewKeys,
}

impl Pattern {
    /// Whether the cache has to evict.
    pub fn evicts(self) -> bool {
        matches!(
            self,
            Self::Churn | Self::Loads | Self::SlowLoads | Self::AsyncLoads | Self::NewKeys
        )
    }

    /// Whether it needs a loading call.
    pub fn loads(self) -> bool {
        matches!(
            self,
            Self::LoadingHits | Self::Loads | Self::SlowLoads | Self::AsyncLoads
        )
    }

    /// Serves a chunk of requests, the first of which is the `first`th of all. Returns the
    /// lookups and the hits.
    pub fn serve<I: Items>(
        self,
        cache: &impl Subject<I>,
        items: &I,
        requests: &[u32],
        first: u64,
    ) -> (u64, u64) {
        let count = requests.len() as u64;
        match self {
            Self::Reads | Self::HotKey => (count, read(cache, items, requests)),
            Self::PinnedReads => (count, cache.get_pinned(items, requests)),
            Self::SinglePins => (count, read_pinning(cache, items, requests)),
            Self::Batches => (count, read_batches(cache, items, requests)),
            Self::Overwrites => (count / 4 * 3, overwrite(cache, items, requests)),
            Self::Churn => (count, churn(cache, items, requests)),
            Self::Removals => remove_and_refill(cache, items, requests),
            Self::LoadingHits | Self::Loads => (count, load(cache, items, requests, || {})),
            Self::SlowLoads => (count, load(cache, items, requests, spin)),
            Self::AsyncLoads => (count, block_on(load_async(cache, items, requests))),
            Self::NewKeys => {
                (first..first + count).for_each(|item| insert(cache, items, item));
                (0, 0)
            }
        }
    }
}

/// Inserts one item.
#[inline]
pub fn insert<I: Items>(cache: &impl Subject<I>, items: &I, item: u64) {
    cache.insert(items.with_key(item, I::Key::clone), items.value(item));
}

#[inline(never)]
fn read<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    count_hits(items, requests, |key| cache.get(key))
}

#[inline(never)]
fn read_pinning<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    count_hits(items, requests, |key| cache.pin_and_get(key))
}

#[inline(never)]
fn read_batches<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    let batches = requests.chunks_exact(32).map(|batch| {
        let key = |at: usize| items.with_key(batch[at].into(), I::Key::clone);
        let keys: [I::Key; 32] = std::array::from_fn(key);
        cache.get_many(&keys).flatten().map(black_box).count() as u64
    });
    batches.sum()
}

#[inline(never)]
fn overwrite<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    let mut hits = 0;
    for four in requests.chunks_exact(4) {
        hits += count_hits(items, &four[..3], |key| cache.get(key));
        insert(cache, items, four[3].into());
    }
    hits
}

#[inline(never)]
fn churn<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    let mut hits = 0;
    for &item in requests {
        match items.with_key(item.into(), |key| cache.get(key)) {
            Some(value) => {
                black_box(value);
                hits += 1;
            }
            None => insert(cache, items, item.into()),
        }
    }
    hits
}

/// Returns the lookups and the hits.
#[inline(never)]
fn remove_and_refill<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> (u64, u64) {
    let (mut lookups, mut hits) = (0, 0);
    for ten in requests.chunks(10) {
        items.with_key(ten[0].into(), |key| cache.remove(key));
        lookups += ten.len() as u64 - 1;
        hits += churn(cache, items, &ten[1..]);
    }
    (lookups, hits)
}

fn spin() {
    let start = Instant::now();
    while start.elapsed() < SLOW_LOAD {
        spin_loop();
    }
}

/// Each miss does the `work`.
#[inline(never)]
fn load<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32], work: impl Fn()) -> u64 {
    let mut misses = 0;
    for &item in requests {
        let loader = || {
            misses += 1;
            work();
            items.value(item.into())
        };
        black_box(items.with_key(item.into(), |key| cache.get_with(key, loader)));
    }
    requests.len() as u64 - misses
}

async fn load_async<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    let mut misses = 0;
    for &item in requests {
        let loader = async {
            misses += 1;
            items.value(item.into())
        };
        black_box(
            cache
                .get_with_async(items.with_key(item.into(), I::Key::clone), loader)
                .await,
        );
    }
    requests.len() as u64 - misses
}

/// One row of the results.
#[derive(Clone, Copy)]
pub struct Workload {
    /// How tables and the command line name it.
    pub name: &'static str,
    /// What the threads do.
    pub pattern: Pattern,
    /// How many there are.
    pub threads: usize,
    /// The entries in the cache.
    pub entries: usize,
    /// Whether the items are [`Files`](crate::items::Files).
    pub files: bool,
    /// What the caches that have it turn on.
    pub features: Features,
}

impl Workload {
    /// A workload on 100,000 `u64` keys and values.
    pub const fn new(name: &'static str, pattern: Pattern, threads: usize) -> Self {
        Self {
            name,
            pattern,
            threads,
            entries: 100_000,
            files: false,
            features: Features::None,
        }
    }

    const fn on_files(self) -> Self {
        Self {
            files: true,
            ..self
        }
    }

    const fn of(self, entries: usize) -> Self {
        Self { entries, ..self }
    }

    const fn with(self, features: Features) -> Self {
        Self { features, ..self }
    }

    /// As a service configures a cache.
    const fn service(name: &'static str, pattern: Pattern) -> Self {
        Self::new(name, pattern, 2)
            .on_files()
            .with(Features::TimeToLiveAndStats)
    }

    /// The name with the number of threads.
    pub fn label(&self) -> String {
        let plural = if self.threads == 1 { "" } else { "s" };
        format!("{}, {} thread{plural}", self.name, self.threads)
    }
}

/// The standard suite. The chart shows the first nine rows.
pub const SUITE: [Workload; 29] = [
    Workload::service("service: get_with, all hits", Pattern::LoadingHits),
    Workload::service("service: get_with, with misses", Pattern::Loads),
    Workload::service("service: get_with_async, with misses", Pattern::AsyncLoads),
    Workload::new("reads", Pattern::Reads, 2),
    Workload::new("reads, time to live and statistics", Pattern::Reads, 2)
        .with(Features::TimeToLiveAndStats),
    Workload::new("get_many", Pattern::Batches, 2),
    Workload::new("25% overwrites", Pattern::Overwrites, 2),
    Workload::new("insert on a miss", Pattern::Churn, 2),
    Workload::new("new keys", Pattern::NewKeys, 2),
    Workload::service("service: get_with, a miss costs 20 µs", Pattern::SlowLoads),
    Workload::new("10% removals, refilled on a miss", Pattern::Removals, 2),
    Workload::new("reads", Pattern::Reads, 1),
    Workload::new("reads", Pattern::Reads, 8),
    Workload::new("reads, time to idle", Pattern::Reads, 2).with(Features::TimeToIdle),
    Workload::new("one hot key", Pattern::HotKey, 2),
    Workload::new("reads under one pin", Pattern::PinnedReads, 2),
    Workload::new("reads, a pin each", Pattern::SinglePins, 2),
    Workload::new("insert on a miss", Pattern::Churn, 1),
    Workload::new("insert on a miss", Pattern::Churn, 8),
    Workload::new("get_with", Pattern::Loads, 2),
    Workload::new("new keys", Pattern::NewKeys, 1),
    Workload::new("files: reads", Pattern::Reads, 2).on_files(),
    Workload::new("files: reads, a pin each", Pattern::SinglePins, 2).on_files(),
    Workload::new("files: insert on a miss", Pattern::Churn, 2).on_files(),
    Workload::new("1,000 entries: insert on a miss", Pattern::Churn, 2).of(1_000),
    Workload::new("1,000 files: insert on a miss", Pattern::Churn, 2)
        .on_files()
        .of(1_000),
    Workload::new("2 million entries: reads", Pattern::Reads, 2).of(2_000_000),
    Workload::new("2 million entries: get_many", Pattern::Batches, 2).of(2_000_000),
    Workload::new("2 million entries: insert on a miss", Pattern::Churn, 2).of(2_000_000),
];
