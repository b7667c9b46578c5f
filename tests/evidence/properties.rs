//! Seeded scripts of the whole API, checked against the [model](crate::model).

use std::ops::Range;
use std::panic::catch_unwind;

use crate::model;

fn check_scripts(seeds: Range<u64>, longest: usize) {
    for seed in seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut script = vec![0; random.usize(..longest)];
        random.fill(&mut script);
        assert!(
            catch_unwind(|| model::check(&script, usize::MAX)).is_ok(),
            "seed {seed}"
        );
    }
}

#[test]
fn short_scripts_agree_with_the_model() {
    check_scripts(0..6000, 200);
}

#[test]
fn long_scripts_agree_with_the_model() {
    check_scripts(1_000_000..1_000_400, 4000);
}
