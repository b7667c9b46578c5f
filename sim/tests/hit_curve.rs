//! The library's hit curve against real caches, on the traces in the folder `LARDER_TRACES`.

use std::fs::{self, File};
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::path::Path;

use larder_sim::trace::{Request, Trace};

/// A fixed hasher makes every run draw the same sample.
type Cache = larder::Cache<u32, u64, BuildHasherDefault<DefaultHasher>>;

fn hits(cache: &Cache, requests: &[Request]) -> usize {
    let is_hit =
        |it: &&Request| cache.get(&it.id).is_some() || (cache.insert(it.id, it.size), false).1;
    requests.iter().filter(is_hit).count()
}

/// The errors in points, at the end of the trace or of its first 200,000 requests.
fn errors(trace: &Trace) -> [f64; 3] {
    let requests = Vec::from_iter(trace.blocks().flat_map(Result::unwrap).take(200_000));
    let builder = |capacity| {
        larder::Cache::builder()
            .max_capacity(capacity)
            .weigher(|_, size| *size)
    };
    let capacity = trace.unique_bytes() / 20;
    let cache = builder(capacity)
        .record_hit_curve()
        .build_with_hasher(Default::default());
    hits(&cache, &requests);
    let recent = (40 * cache.entry_count() as usize).max(16_384);
    let (earlier, recent) = requests.split_at(requests.len().saturating_sub(recent));
    [capacity / 4, capacity * 3 / 2, capacity * 4].map(|other| {
        let real = builder(other).build_with_hasher(Default::default());
        hits(&real, earlier);
        let real = hits(&real, recent) as f64 / recent.len() as f64;
        100.0 * (cache.hit_ratio_at(other).unwrap() - real).abs()
    })
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_mean_error_is_at_most_one_and_a_half_points_and_the_worst_five() {
    let folder = std::env::var_os("LARDER_TRACES").expect("LARDER_TRACES is not set");
    // Cargo runs tests in the package's folder, and the user stands in the workspace's.
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(folder);
    let mut all = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with("sized-") || name.starts_with("unit-") {
            let file = File::open(entry.path()).unwrap();
            let errors = errors(&Trace::read(&name, file, &Default::default()).unwrap());
            assert!(errors.iter().all(|&it| it <= 5.0), "{name}: {errors:?}");
            all.extend(errors);
        }
    }
    let mean = all.iter().sum::<f64>() / all.len() as f64;
    assert!(mean <= 1.5, "{mean} over {} figures", all.len());
}
