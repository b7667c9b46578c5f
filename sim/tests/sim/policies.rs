//! What holds for every policy.

use larder_sim::{
    policy::Policy,
    replay::{self, Outcome, Setup},
    synthetic,
    trace::Trace,
};

use crate::read;

fn run(trace: &Trace, policy: Policy, capacity: u64, threads: usize, seed: u64) -> Outcome {
    replay::run(
        trace,
        policy,
        Setup {
            capacity,
            threads,
            seed,
        },
        &|_| (),
    )
    .unwrap()
}

fn named(name: &str) -> Policy {
    name.parse().unwrap()
}

fn all() -> Vec<Policy> {
    Policy::group("all").unwrap()
}

#[test]
fn the_papers_eighteen_combinations_have_names_and_differ() {
    let trace = synthetic::cdn(10_000, 0).unwrap();
    let mut results = std::collections::HashSet::new();
    for policy in Policy::group("paper").unwrap() {
        assert_eq!(named(&policy.to_string()), policy);
        results.insert(run(&trace, policy, trace.unique_bytes() / 20, 1, 0).hit_bytes);
    }
    assert_eq!(results.len(), 18);
    for spelling in ["av-sampled-frequency/size", "AV_sampled_frequency_size"] {
        assert_eq!(named(spelling), named("av-sampled-frequency-per-size"));
    }
}

#[test]
fn every_policy_stays_within_its_capacity_and_repeats_from_its_seed() {
    let trace = synthetic::cdn(5_000, 0).unwrap();
    let capacity = trace.unique_bytes() / 20;
    for policy in all() {
        let [first, second] = [(); 2].map(|()| run(&trace, policy, capacity, 1, 3));
        assert!(
            first.hits > 0 && (1..=capacity).contains(&first.usage.bytes),
            "{policy}"
        );
        assert_eq!(
            (first.hit_bytes, first.usage),
            (second.hit_bytes, second.usage),
            "{policy}"
        );
    }
}

#[test]
fn another_seed_makes_other_random_choices() {
    let trace = synthetic::cdn(10_000, 0).unwrap();
    for policy in ["av-random", "lhd", "adaptsize"].map(named) {
        let hit_bytes = |seed| run(&trace, policy, trace.unique_bytes() / 20, 1, seed).hit_bytes;
        assert_ne!(hit_bytes(1), hit_bytes(2), "{policy}");
    }
}

#[test]
fn with_room_for_everything_only_first_requests_miss() {
    let trace = read("1 a 1\n2 b 2\n3 a 1\n4 c 3\n5 b 2\n6 c 3\n", "").unwrap();
    for policy in all() {
        let Outcome {
            hits,
            hit_bytes,
            bytes,
            usage,
            ..
        } = run(&trace, policy, 1 << 20, 1, 0);
        assert_eq!(
            (hits, hit_bytes, bytes, usage.bytes),
            (3, 6, 12, 6),
            "{policy}"
        );
        assert_eq!(usage.victims_examined.unwrap_or(0), 0, "{policy}");
    }
}

#[test]
fn an_object_larger_than_the_cache_never_hits() {
    let trace = read("1 a 101\n2 a 101\n3 a 101\n", "").unwrap();
    for policy in all() {
        for capacity in [1, 100] {
            assert_eq!(run(&trace, policy, capacity, 1, 0).hits, 0, "{policy}");
        }
    }
}

#[test]
fn byte_counts_outgrow_64_bits() {
    let size = u64::MAX / 2;
    let trace = read(format!("1 a {size}\n").repeat(5), "").unwrap();
    for policy in ["lru", "gdsf", "lhd", "belady-size"].map(named) {
        assert_eq!(
            run(&trace, policy, u64::MAX - 1, 1, 0).hit_bytes,
            4 * u128::from(size)
        );
    }
}

#[test]
fn the_librarys_lru_matches_the_model() {
    let trace = synthetic::cdn(30_000, 0).unwrap();
    for capacity in [100_000, trace.unique_bytes() / 10] {
        let [real, model] =
            ["lru", "model-lru"].map(|name| run(&trace, named(name), capacity, 1, 0));
        assert_eq!(
            (real.hit_bytes, real.usage.bytes),
            (model.hit_bytes, model.usage.bytes)
        );
    }
}

#[test]
fn without_pruning_more_victims_are_examined() {
    let trace = synthetic::cdn(20_000, 0).unwrap();
    let examined = |name| {
        run(&trace, named(name), trace.unique_bytes() / 20, 1, 0)
            .usage
            .victims_examined
    };
    assert!(examined("av-slru-unpruned") > examined("av-slru"));
}

#[test]
fn threads_serve_each_request_once_and_come_near_one_threads_hit_ratio() {
    let trace = synthetic::cdn(100_000, 0).unwrap();
    let [one, three] =
        [1, 3].map(|threads| run(&trace, Policy::Lru, trace.unique_bytes() / 5, threads, 0));
    assert_eq!((three.requests, three.bytes), (100_000, one.bytes));
    assert!(
        one.hits.abs_diff(three.hits) < 3_000,
        "{} and {} hits",
        one.hits,
        three.hits
    );
}

#[test]
fn the_peers_run_only_with_their_feature() {
    for name in ["moka", "quick_cache"] {
        match name.parse::<Policy>() {
            Ok(policy) => assert!(all().contains(&policy)),
            Err(error) => assert!(error.to_string().contains("--features peers")),
        }
        assert_eq!(name.parse::<Policy>().is_ok(), cfg!(feature = "peers"));
    }
}
