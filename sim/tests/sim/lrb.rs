//! LRB against libCacheSim's, whose results are in `more/lrb.csv` under `LARDER_TRACES`.

use std::path::PathBuf;

use indicatif::ProgressBar;
use larder_sim::{capacity::Capacity, experiment::Experiment, policy::Policy, trace::Trace};

/// Trace, percent, capacity, policy, hit ratio and byte hit ratio.
type Cell = (String, f64, u64, String, f64, f64);

fn assert_near_reference(is_chosen: fn(&Cell) -> bool) {
    let folder = std::env::var_os("LARDER_TRACES").expect("LARDER_TRACES is not set");
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(folder);
    let mut reader = csv::Reader::from_path(folder.join("more/lrb.csv")).unwrap();
    let cells = reader
        .deserialize::<Cell>()
        .map(Result::unwrap)
        .filter(is_chosen);
    let distances = Vec::from_iter(cells.map(|(name, _, capacity, _, hits, bytes)| {
        let (path, progress) = (
            folder.join(format!("{name}.txt.zst")),
            ProgressBar::hidden(),
        );
        let traces = Trace::open_all(&[path], &Default::default(), &progress).unwrap();
        let experiment = Experiment {
            capacities: vec![Capacity::Absolute(capacity)],
            policies: vec![Policy::Lrb],
            threads: 1,
            seed: 0,
            timed_runs: 0,
        };
        let own = experiment.run(&traces, &progress).unwrap()[0].figures;
        [own.hit_ratio - hits, own.byte_hit_ratio - bytes].map(f64::abs)
    }));
    for (index, ratio) in ["hit ratio", "byte hit ratio"].into_iter().enumerate() {
        let mean = distances.iter().map(|cell| cell[index]).sum::<f64>() / distances.len() as f64;
        println!("lrb's {ratio} differs from the reference by {mean:.2} points on average");
        assert!(mean <= 2.0);
    }
}

/// The shortest run that LRU would fail.
#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn lrb_is_near_the_reference_in_one_cell() {
    assert_near_reference(|(name, percent, ..)| name == "sized-arc-p3" && *percent == 5.0);
}

#[test]
#[ignore = "needs LARDER_TRACES, and is slow without --release"]
fn lrb_is_near_the_reference_in_all_cells() {
    assert_near_reference(|_| true);
}
