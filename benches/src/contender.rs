//! A filled cache, ready to run a workload on a team of threads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Barrier, LazyLock};
use std::time::{Duration, Instant};

use core_affinity::CoreId;

use crate::items::{Files, Items, Numbers, REQUESTS, zipf};
use crate::subject::{
    Features, Foyer, Larder, Moka, MokaFuture, Papaya, QuickCache, Setup, Subject, TinyUfo,
};
use crate::workload::{Pattern, Workload, insert};

/// The names of the contenders, larder first.
pub const NAMES: [&str; 6] = [
    "larder",
    "quick_cache",
    "moka",
    "foyer",
    "TinyUFO",
    "papaya",
];

/// Threads take requests from one sequence, this many at a time, so that they finish together and
/// any number of them asks for the same things.
const CHUNK: u64 = 2048;

/// What one run did.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    /// The requests served.
    pub requests: u64,
    /// From the first thread's start to the last one's end.
    pub elapsed: Duration,
    /// The requests that began with a lookup.
    pub lookups: u64,
    /// The lookups that found a value.
    pub hits: u64,
}

/// A cache in one configuration, with its workload.
pub trait Contender {
    /// Which cache this is.
    fn entrant(&self) -> Entrant;
    /// Serves at least this many more requests.
    fn run(&mut self, requests: u64) -> Sample;
    /// The weight held, as a share of the capacity.
    fn fullness(&self) -> Option<f64>;
}

struct Runner<I, S> {
    name: &'static str,
    cache: S,
    setup: Setup,
    workload: Workload,
    items: Arc<I>,
    sequence: Arc<[u32]>,
    served: u64,
}

impl<I: Items, S: Subject<I>> Contender for Runner<I, S> {
    fn entrant(&self) -> Entrant {
        (self.name, self.setup.shards)
    }

    fn run(&mut self, requests: u64) -> Sample {
        let requests = requests.max(1).next_multiple_of(CHUNK);
        let next = AtomicU64::new(self.served);
        self.served += requests;
        let start = Barrier::new(self.workload.threads);
        let work = |thread: usize| {
            pin_to_core(thread);
            start.wait();
            let (began, mut lookups, mut hits) = (Instant::now(), 0, 0);
            let firsts = std::iter::repeat_with(|| next.fetch_add(CHUNK, Relaxed));
            for first in firsts.take_while(|&first| first < self.served) {
                let chunk =
                    &self.sequence[first as usize % self.sequence.len()..][..CHUNK as usize];
                let pattern = self.workload.pattern;
                let counts = pattern.serve(&self.cache, &*self.items, chunk, first);
                (lookups, hits) = (lookups + counts.0, hits + counts.1);
            }
            (began, Instant::now(), lookups, hits)
        };
        let (began, ended, lookups, hits) = std::thread::scope(|scope| {
            let team: Vec<_> = (0..self.workload.threads)
                .map(|thread| scope.spawn(move || work(thread)))
                .collect();
            team.into_iter()
                .map(|thread| thread.join().expect("no cache panics"))
                .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2, a.3 + b.3))
                .expect("a workload has a thread")
        });
        Sample {
            requests,
            elapsed: ended - began,
            lookups,
            hits,
        }
    }

    fn fullness(&self) -> Option<f64> {
        Some(self.cache.held()? as f64 / self.setup.capacity as f64)
    }
}

/// Deals threads out to the cores in turn. Left to itself, a scheduler may keep two on one core
/// for much of a short round.
pub fn pin_to_core(thread: usize) {
    static CORES: LazyLock<Vec<CoreId>> =
        LazyLock::new(|| core_affinity::get_core_ids().unwrap_or_default());
    if !CORES.is_empty() {
        core_affinity::set_for_current(CORES[thread % CORES.len()]);
    }
}

/// A cache's name, and its number of shards where that is not its default.
pub type Entrant = (&'static str, Option<usize>);

/// The caches that can run a workload. One that has shards enters twice. quick_cache enters them
/// all, though it has no expiry and runs without statistics.
pub fn entrants(workload: Workload) -> impl Iterator<Item = Entrant> {
    let Workload {
        pattern,
        features,
        entries,
        ..
    } = workload;
    let is_usual = features == Features::None && entries <= 100_000;
    let is_plain =
        is_usual && !pattern.loads() && !matches!(pattern, Pattern::Batches | Pattern::SinglePins);
    let only_reads = is_plain
        && !pattern.evicts()
        && !matches!(pattern, Pattern::Overwrites | Pattern::Removals);
    let [larder, quick_cache, moka, foyer, tiny_ufo, papaya] = NAMES;
    let all = [
        (larder, None, true),
        (quick_cache, None, true),
        (quick_cache, Some(64), true),
        (moka, None, true),
        (foyer, None, is_plain),
        (foyer, Some(64), is_plain),
        (tiny_ufo, None, is_plain),
        (papaya, None, only_reads),
    ];
    all.into_iter()
        .filter_map(|(name, shards, is_able)| is_able.then_some((name, shards)))
}

/// The `wanted` entrants in a workload, filled and warm.
pub fn contenders(workload: Workload, wanted: impl Fn(Entrant) -> bool) -> Vec<Box<dyn Contender>> {
    let entrants = entrants(workload).filter(|&entrant| wanted(entrant));
    let keys = workload.entries * if workload.pattern.evicts() { 10 } else { 1 };
    if workload.files {
        let field = Field::new(workload, Files::new(keys), keys);
        entrants.map(|entrant| field.enter(entrant)).collect()
    } else {
        let field = Field::new(workload, Numbers, keys);
        entrants.map(|entrant| field.enter(entrant)).collect()
    }
}

/// What the contenders in one workload share.
struct Field<I> {
    workload: Workload,
    items: Arc<I>,
    sequence: Arc<[u32]>,
}

impl<I: Items> Field<I> {
    fn new(workload: Workload, items: I, keys: usize) -> Self {
        let sequence = match workload.pattern {
            Pattern::HotKey | Pattern::NewKeys => vec![0; REQUESTS].into(),
            // The keys of a sequence must be far more than fit, or its next round would only hit.
            pattern if pattern.evicts() => zipf(keys, REQUESTS.max(keys.next_power_of_two())),
            _ => zipf(keys, REQUESTS),
        };
        Self {
            workload,
            items: Arc::new(items),
            sequence,
        }
    }

    fn enter(&self, entrant: Entrant) -> Box<dyn Contender> {
        match entrant.0 {
            "larder" => self.fill::<Larder<I>>(entrant),
            "quick_cache" => self.fill::<QuickCache<I>>(entrant),
            "moka" if self.workload.pattern == Pattern::AsyncLoads => {
                self.fill::<MokaFuture<I>>(entrant)
            }
            "moka" => self.fill::<Moka<I>>(entrant),
            "foyer" => self.fill::<Foyer<I>>(entrant),
            "TinyUFO" => self.fill::<TinyUfo<I>>(entrant),
            "papaya" => self.fill::<Papaya<I>>(entrant),
            other => unreachable!("{other} is no entrant"),
        }
    }

    fn fill<S: Subject<I>>(&self, (name, shards): Entrant) -> Box<dyn Contender> {
        let Workload {
            pattern, entries, ..
        } = self.workload;
        // Where all reads are to hit, no shard may overflow.
        let room = if pattern.evicts() {
            entries
        } else {
            entries / 2 * 3
        };
        let setup = Setup {
            entries: room,
            capacity: room as u64 * self.items.mean_weight(),
            features: self.workload.features,
            shards,
        };
        let cache = S::build(setup);
        (0..entries as u64).for_each(|item| insert(&cache, &*self.items, item));
        cache.settle();
        let mut runner = Runner {
            name,
            cache,
            setup,
            workload: self.workload,
            items: Arc::clone(&self.items),
            sequence: Arc::clone(&self.sequence),
            served: (entries as u64).next_multiple_of(CHUNK),
        };
        let warm_up = if pattern.evicts() {
            10 * entries
        } else {
            2 * entries
        };
        runner.run(warm_up.min(REQUESTS) as u64);
        Box::new(runner)
    }
}
