//! Runs `workloads.rs` on moka and on larder-moka in turn, and prints the medians.
//!
//! `cargo bench -p larder-moka [-- WORD]` runs the workloads whose names contain the word.

#![allow(clippy::duplicate_mod)]

mod harness;

#[path = "."]
mod on_moka {
    use moka as subject;
    pub mod workloads;
}

#[path = "."]
mod on_larder {
    use larder_moka as subject;
    pub mod workloads;
}

use harness::Workload;

const ROUNDS: usize = 5;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this too, without the flag.
    if !arguments
        .iter()
        .any(|argument: &String| argument == "--bench")
    {
        return;
    }
    let word = arguments
        .iter()
        .find(|argument: &&String| !argument.starts_with('-'));

    println!("| Million calls a second | moka | larder-moka | ratio |\n|---|--:|--:|--:|");
    for (&(name, theirs), &(_, ours)) in on_moka::workloads::ALL
        .iter()
        .zip(on_larder::workloads::ALL)
    {
        if word.is_none_or(|word: &String| name.contains(word)) {
            let [theirs, ours] = medians([theirs(), ours()]);
            println!(
                "| {name} | {theirs:.2} | {ours:.2} | {:.1} |",
                ours / theirs
            );
        }
    }
}

/// Interleaves the rounds, after one that warms the caches up.
fn medians(workloads: [Workload; 2]) -> [f64; 2] {
    let rounds: Vec<[f64; 2]> = (0..=ROUNDS)
        .map(|_| workloads.each_ref().map(|round: &Workload| round()))
        .collect();
    [0, 1].map(|side: usize| {
        let mut rates: Vec<f64> = rounds[1..]
            .iter()
            .map(|round: &[f64; 2]| round[side])
            .collect();
        rates.sort_by(f64::total_cmp);
        rates[ROUNDS / 2]
    })
}
