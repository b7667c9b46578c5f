//! The workloads.

use std::hint::black_box;

use crate::items::Items;
use crate::subject::{Subject, count_hits};

/// What the threads do with each request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pattern {
    /// `get`, over keys that are all present.
    Reads,
    /// `get` of one key.
    HotKey,
    /// `get` under one guard per chunk of requests.
    PinnedReads,
    /// `get` where every entry has an hour to live.
    TimedReads,
    /// Three `get`s to each overwrite.
    Overwrites,
    /// `get`, and `insert` on a miss, over ten times the keys that fit.
    Churn,
    /// The same through the cache's loading call.
    Loads,
    /// `insert` of keys that were never seen.
    NewKeys,
}

impl Pattern {
    /// Whether the cache has to evict.
    pub fn evicts(self) -> bool {
        matches!(self, Self::Churn | Self::Loads | Self::NewKeys)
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
            Self::Reads | Self::HotKey | Self::TimedReads => (count, read(cache, items, requests)),
            Self::PinnedReads => (count, cache.get_pinned(items, requests)),
            Self::Overwrites => (count / 4 * 3, overwrite(cache, items, requests)),
            Self::Churn => (count, churn(cache, items, requests)),
            Self::Loads => (count, load(cache, items, requests)),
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

#[inline(never)]
fn load<I: Items>(cache: &impl Subject<I>, items: &I, requests: &[u32]) -> u64 {
    let mut misses = 0;
    for &item in requests {
        let loader = || {
            misses += 1;
            items.value(item.into())
        };
        black_box(items.with_key(item.into(), |key| cache.get_with(key, loader)));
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
        }
    }

    const fn on_files(self) -> Self {
        Self {
            files: true,
            ..self
        }
    }

    const fn small(self) -> Self {
        Self {
            entries: 1_000,
            ..self
        }
    }

    /// The name with the number of threads.
    pub fn label(&self) -> String {
        let plural = if self.threads == 1 { "" } else { "s" };
        format!("{}, {} thread{plural}", self.name, self.threads)
    }
}

/// The standard suite.
pub const SUITE: [Workload; 19] = [
    Workload::new("reads", Pattern::Reads, 1),
    Workload::new("reads", Pattern::Reads, 2),
    Workload::new("reads", Pattern::Reads, 8),
    Workload::new("one hot key", Pattern::HotKey, 2),
    Workload::new("reads under one pin", Pattern::PinnedReads, 2),
    Workload::new("reads with a time to live", Pattern::TimedReads, 2),
    Workload::new("25% overwrites", Pattern::Overwrites, 2),
    Workload::new("insert on a miss", Pattern::Churn, 1),
    Workload::new("insert on a miss", Pattern::Churn, 2),
    Workload::new("insert on a miss", Pattern::Churn, 8),
    Workload::new("get_with", Pattern::Loads, 2),
    Workload::new("new keys", Pattern::NewKeys, 1),
    Workload::new("new keys", Pattern::NewKeys, 2),
    Workload::new("files: reads", Pattern::Reads, 2).on_files(),
    Workload::new("files: insert on a miss", Pattern::Churn, 1).on_files(),
    Workload::new("files: insert on a miss", Pattern::Churn, 2).on_files(),
    Workload::new("files: get_with", Pattern::Loads, 2).on_files(),
    Workload::new("1,000 entries: insert on a miss", Pattern::Churn, 2).small(),
    Workload::new("1,000 files: insert on a miss", Pattern::Churn, 2)
        .on_files()
        .small(),
];
