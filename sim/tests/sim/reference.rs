//! Checks on real traces against other implementations. `LARDER_TRACES` names a folder with
//! `sized-*.txt.zst`, `unit-*.txt.zst`, their `reference.csv`, samples in `native/`, and three
//! more traces in `more/`.
//!
//! A cell is one trace at 1%, 5% or 20% of its unique bytes.

use std::{
    collections::{BTreeMap, HashMap},
    fs,
    path::PathBuf,
    sync::{LazyLock, Mutex, PoisonError},
};

use indicatif::ProgressBar;
use larder_sim::{
    experiment::{Experiment, Figures, Row},
    trace::Trace,
};

use crate::{listing, read};

fn folder() -> PathBuf {
    let folder =
        PathBuf::from(std::env::var_os("LARDER_TRACES").expect("LARDER_TRACES is not set"));
    // Cargo runs tests in the package's folder, and the user stands in the workspace's.
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(folder)
}

fn open(subfolder: &str, prefix: &str) -> Vec<Trace> {
    let entries = fs::read_dir(folder().join(subfolder))
        .unwrap()
        .map(Result::unwrap);
    let chosen = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let paths: Vec<_> = chosen.map(|entry| entry.path()).collect();
    assert!(
        !paths.is_empty(),
        "there is no {prefix}* in {}",
        folder().display()
    );
    Trace::open_all(&paths, &Default::default(), &ProgressBar::hidden()).unwrap()
}

/// Gives 70% of the objects a cost of 1, 25% one of 10 and 5% one of 100. A blind policy does not
/// notice, so its runs serve the checks of hits and of costs alike.
fn with_made_up_costs(mut traces: Vec<Trace>) -> Vec<Trace> {
    for trace in &mut traces {
        let mut random = fastrand::Rng::with_seed(0);
        trace.set_costs(|_| match random.u32(..100) {
            ..70 => 1,
            70..95 => 10,
            _ => 100,
        });
    }
    traces
}

static SIZED: LazyLock<Vec<Trace>> = LazyLock::new(|| with_made_up_costs(open("", "sized-")));
static UNIT: LazyLock<Vec<Trace>> = LazyLock::new(|| with_made_up_costs(open("", "unit-")));
/// Wikimedia's text cache, with each object's time to the first byte.
static TIMED: LazyLock<Vec<Trace>> = LazyLock::new(|| open("more", "costs-wiki-text"));
/// An LLM prefix cache, whose keys return after long pauses.
static MOONCAKE: LazyLock<Vec<Trace>> = LazyLock::new(|| open("more", "unit-mooncake"));
/// A data server with runs of tiny objects between huge ones.
static NASA: LazyLock<Vec<Trace>> = LazyLock::new(|| open("more", "sized-nasa"));

fn run(traces: &[Trace], policy: &str, capacities: &[&str], threads: usize) -> Vec<Row> {
    // Each experiment fills the cores by itself.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let experiment = Experiment {
        capacities: capacities
            .iter()
            .map(|capacity| capacity.parse().unwrap())
            .collect(),
        policies: vec![policy.parse().unwrap()],
        threads,
        seed: 0,
        timed_runs: 0,
    };
    experiment.run(traces, &ProgressBar::hidden()).unwrap()
}

/// Computed once, whichever tests ask.
fn cells(traces: &[Trace], policy: &str) -> Vec<Row> {
    static KNOWN: Mutex<BTreeMap<(String, String), Vec<Row>>> = Mutex::new(BTreeMap::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let rows = known
        .entry((traces[0].name.clone(), policy.into()))
        .or_insert_with(|| run(traces, policy, &["1%", "5%", "20%"], 1));
    rows.clone()
}

fn sized_mean(policy: &str) -> Figures {
    Figures::mean(&cells(&SIZED, policy))
}

/// The default policy's sized cells, then its unit cells.
fn default_cells() -> [Vec<Row>; 2] {
    [&SIZED, &UNIT].map(|traces| cells(traces, "hit-ratio"))
}

/// The reference's hit ratio and byte hit ratio for `policy` in the row's cell. The look-up is by
/// capacity in bytes, so it also checks what the percentage came to.
fn reference(row: &Row, policy: &str) -> (f64, f64) {
    type Key = (String, u64, String);
    static TABLE: LazyLock<HashMap<Key, (f64, f64)>> = LazyLock::new(|| {
        let mut reader = csv::Reader::from_path(folder().join("reference.csv")).unwrap();
        let entry = |(trace, _percent, capacity, policy, hits, bytes): (_, f64, _, _, _, _)| {
            ((trace, capacity, policy), (hits, bytes))
        };
        reader
            .deserialize()
            .map(|record| entry(record.unwrap()))
            .collect()
    });
    let key = (row.trace.clone(), row.capacity, policy.into());
    *TABLE
        .get(&key)
        .unwrap_or_else(|| panic!("the reference has no {key:?}"))
}

#[track_caller]
fn assert_near_reference(traces: &[Trace], policy: &str, allowed: f64) {
    let rows = cells(traces, policy);
    let distance = |row: &Row| (row.figures.hit_ratio - reference(row, policy).0).abs();
    let mean = rows.iter().map(distance).sum::<f64>() / rows.len() as f64;
    println!("{policy} differs from the reference by {mean:.2} points on average");
    assert!(mean <= allowed, "{policy} may differ by {allowed}");
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn lru_matches_the_reference_to_its_last_digit() {
    for traces in [&SIZED, &UNIT] {
        for row in ["lru", "model-lru"]
            .iter()
            .flat_map(|policy| cells(traces, policy))
        {
            let (hits, bytes) = reference(&row, "lru");
            let errors = [
                row.figures.hit_ratio - hits,
                row.figures.byte_hit_ratio - bytes,
            ];
            assert!(
                errors.iter().all(|error| error.abs() < 0.00501),
                "{row:?}: {errors:?}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_models_are_near_libcachesim() {
    for (policy, allowed) in [
        ("gdsf", 0.2),
        ("lhd", 1.5),
        ("s3-fifo", 1.5),
        ("belady-size", 1.5),
    ] {
        assert_near_reference(&SIZED, policy, allowed);
        assert_near_reference(&UNIT, policy, allowed);
    }
    assert_near_reference(&SIZED, "adaptsize", 1.5);
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_papers_policies_are_near_its_authors_simulator() {
    for policy in ["iv-slru", "qv-slru", "av-slru"] {
        assert_near_reference(&SIZED, policy, 0.6);
    }
}

/// The verdicts of `docs/hit-ratio.md` that do not depend on the machine.
#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_papers_claims_fare_as_documented() {
    let [iv, qv, av, unpruned] =
        ["iv-slru", "qv-slru", "av-slru", "av-slru-unpruned"].map(sized_mean);
    assert!(av.hit_ratio > qv.hit_ratio.max(iv.hit_ratio) + 2.0);
    assert!(qv.byte_hit_ratio > av.byte_hit_ratio + 2.0);
    assert!((qv.byte_hit_ratio - iv.byte_hit_ratio).abs() < 0.5);

    let saving = unpruned.victims.unwrap() / av.victims.unwrap();
    assert!((2.0..3.0).contains(&saving), "{saving:.1} times");
    assert!(av.hit_ratio > unpruned.hit_ratio - 0.1);

    let space = |policy| Figures::mean(&run(&SIZED, policy, &["100%"], 1)).space_used;
    assert!(space("adaptsize") < 50.0 && space("av-slru") > 99.0);
}

#[test]
#[cfg(feature = "peers")]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_peers_do_as_well_as_in_the_reference() {
    for policy in ["moka", "quick_cache"] {
        for rows in [&SIZED, &UNIT].map(|traces| cells(traces, policy)) {
            let lead = |row: &Row| row.figures.hit_ratio - reference(row, policy).0;
            let mean = rows.iter().map(lead).sum::<f64>() / rows.len() as f64;
            assert!(mean > -0.3, "{policy} leads its reference by {mean:.2}");
        }
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_default_policy_reaches_its_three_means() {
    let [sized, unit] = default_cells().each_ref().map(Figures::mean);
    let means = [sized.hit_ratio, sized.byte_hit_ratio, unit.hit_ratio];
    assert!(
        means[0] >= 33.84 && means[1] >= 25.93 && means[2] >= 45.85,
        "{means:.2?}"
    );
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_default_policy_is_nowhere_more_than_a_point_below_lru() {
    for row in default_cells().iter().flatten() {
        let lru = reference(row, "lru").0;
        assert!(row.figures.hit_ratio >= lru - 1.0, "LRU has {lru}: {row:?}");
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_default_policy_is_within_two_points_of_lru_on_the_hard_traces() {
    for traces in [&MOONCAKE, &NASA] {
        for (ours, lru) in cells(traces, "hit-ratio").iter().zip(cells(traces, "lru")) {
            let lru = lru.figures.hit_ratio;
            assert!(
                ours.figures.hit_ratio >= lru - 2.0,
                "LRU has {lru}: {ours:?}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn more_capacity_never_costs_over_half_a_point() {
    let finer = run(&NASA, "hit-ratio", &["1%", "2%", "3%", "5%", "10%"], 1);
    for rows in default_cells()
        .into_iter()
        .chain([cells(&MOONCAKE, "hit-ratio"), finer])
    {
        for pair in rows
            .windows(2)
            .filter(|pair| pair[0].trace == pair[1].trace)
        {
            assert!(pair[0].capacity <= pair[1].capacity);
            assert!(
                pair[1].figures.hit_ratio >= pair[0].figures.hit_ratio - 0.5,
                "{pair:?}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn the_byte_hit_ratio_policy_reaches_its_mean() {
    let mean = sized_mean("byte-hit-ratio").byte_hit_ratio;
    assert!(mean >= 28.51, "{mean:.2}");
}

fn cost_saved(sets: &[&[Trace]], policy: &str) -> f64 {
    let rows = Vec::from_iter(sets.iter().flat_map(|traces| cells(traces, policy)));
    let saved = Figures::mean(&rows).cost_saved.unwrap();
    println!(
        "{policy} saves {saved:.2}% of the cost in {} cells",
        rows.len()
    );
    saved
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn weighing_real_costs_saves_its_share_of_them() {
    let [_, ours, gdsf] =
        ["hit-ratio", "miss-cost", "gdsf-cost"].map(|policy| cost_saved(&[&TIMED], policy));
    assert!((gdsf - 20.1).abs() < 0.3, "GDSF saves {gdsf:.2}");
    assert!(ours >= 14.5, "{ours:.2}");
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn weighing_made_up_costs_saves_eight_points_more_than_being_blind() {
    let [blind, ours] =
        ["hit-ratio", "miss-cost"].map(|policy| cost_saved(&[&SIZED, &UNIT], policy));
    assert!(ours >= blind + 8.0, "{ours:.2} against {blind:.2}");
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn every_trace_runs_on_two_threads_with_a_comparable_hit_ratio() {
    for (traces, alone) in [&SIZED, &UNIT].into_iter().zip(default_cells()) {
        let rows = run(traces, "hit-ratio", &["20%"], 2);
        for (row, trace) in rows.iter().zip(traces.iter()) {
            assert_eq!((row.requests, row.threads), (trace.requests(), 2));
            assert!(row.figures.space_used <= 100.0, "{row:?}");
        }
        let alone = Figures::mean(alone.iter().filter(|row| row.asked == rows[0].asked)).hit_ratio;
        let shared = Figures::mean(&rows).hit_ratio;
        assert!(
            (alone - shared).abs() < 3.0,
            "{alone:.2} on one thread, {shared:.2} on two"
        );
    }
}

#[test]
#[cfg_attr(not(larder_traces), ignore = "needs LARDER_TRACES")]
fn published_files_read_as_the_start_of_their_converted_traces() {
    let native = |name, arguments| {
        listing(
            &read(
                fs::read(folder().join("native").join(name)).unwrap(),
                arguments,
            )
            .unwrap(),
        )
    };
    let cases = [
        ("arc_p3.lis", "", "sized-arc-p3", 2000),
        (
            "cloudphysics.csv",
            "--key-column lbn,size",
            "sized-cloudphysics",
            2000,
        ),
        ("gli.lirs", "", "unit-gli", 2000),
        ("tencent_cbs_1326.csv", "", "sized-tencent-cbs-1326", 2000),
        ("wiki_text.tsv", "", "sized-wiki-text", 1999),
    ];
    for (name, arguments, converted, count) in cases {
        let trace = SIZED
            .iter()
            .chain(&*UNIT)
            .find(|trace| trace.name == converted)
            .unwrap();
        assert!(native(name, arguments) == listing(trace)[..count], "{name}");
    }
    assert!(native("cloudphysics.oracleGeneral.bin", "") == native("cloudphysics.csv", ""));
}
