//! What recording the hit curve costs in the service workloads.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder::Cache;
use larder_bench::contender::{Contender, Entrant, Sample, pin_to_core};
use larder_bench::items::{Files, Items, REQUESTS, zipf};
use larder_bench::race::race;
use larder_bench::subject::block_on;
use larder_bench::table::{figure, head, row};
use larder_bench::workload::{Pattern, SUITE, Workload};

use crate::Options;

pub fn print(options: &Options) {
    let title = "Millions of requests a second, without and with the hit curve.";
    head(title, ["workload", "without", "with", "ratio"]);
    // A slow loader would only hide the cost.
    let is_wanted = |it: &&Workload| {
        it.name.starts_with("service") && !matches!(it.pattern, Pattern::SlowLoads)
    };
    for &workload in SUITE.iter().filter(is_wanted) {
        let keys = workload.entries * if workload.pattern.evicts() { 10 } else { 1 };
        let traffic = (Arc::new(Files::new(keys)), zipf(keys, REQUESTS));
        let field = [false, true].map(|records| Service::enter(workload, traffic.clone(), records));
        let length = Duration::from_millis(options.milliseconds);
        let outcomes = race(field.into(), options.rounds.into(), length);
        let (without, with) = (&outcomes[0], &outcomes[1]);
        let figures = [without.rate(), with.rate(), with.ratio_to(without, 0.5)];
        row([workload.label()].into_iter().chain(figures.map(figure)));
    }
}

struct Service {
    cache: Cache<String, Arc<[u8]>>,
    workload: Workload,
    traffic: (Arc<Files>, Arc<[u32]>),
    served: usize,
}

impl Service {
    fn enter(
        workload: Workload,
        traffic: (Arc<Files>, Arc<[u32]>),
        records: bool,
    ) -> Box<dyn Contender> {
        let halves = if workload.pattern.evicts() { 2 } else { 3 };
        let builder = Cache::<String, Arc<[u8]>>::builder()
            .max_capacity(workload.entries as u64 * halves / 2 * traffic.0.mean_weight())
            .weigher(|_, value| value.len() as u64)
            .time_to_live(Duration::from_secs(3600))
            .record_stats();
        let cache = if records {
            builder.record_hit_curve()
        } else {
            builder
        }
        .build();
        let mut service = Box::new(Self {
            cache,
            workload,
            traffic,
            served: 0,
        });
        service.run(20 * workload.entries as u64);
        service
    }

    fn serve(&self, first: usize, count: usize) {
        let (files, sequence) = &self.traffic;
        let items = (first..first + count).map(|at| u64::from(sequence[at % REQUESTS]));
        if self.workload.pattern == Pattern::AsyncLoads {
            return block_on(async {
                for item in items {
                    let (key, load) = (files.with_key(item, String::clone), async {
                        files.value(item)
                    });
                    black_box(self.cache.get_with_async(key, load).await);
                }
            });
        }
        for item in items {
            black_box(files.with_key(item, |key| {
                self.cache.get_with_by_ref(key, || files.value(item))
            }));
        }
    }
}

impl Contender for Service {
    fn entrant(&self) -> Entrant {
        ("larder", None)
    }

    fn run(&mut self, requests: u64) -> Sample {
        let (threads, began) = (self.workload.threads, Instant::now());
        let (each, service) = ((requests as usize).div_ceil(threads), &*self);
        std::thread::scope(|scope| {
            for thread in 0..threads {
                scope.spawn(move || {
                    pin_to_core(thread);
                    service.serve(service.served + thread * each, each);
                });
            }
        });
        self.served += threads * each;
        Sample {
            requests: (threads * each) as u64,
            elapsed: began.elapsed(),
            ..Sample::default()
        }
    }

    fn fullness(&self) -> Option<f64> {
        None
    }
}
