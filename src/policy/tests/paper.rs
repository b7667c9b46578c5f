//! The worked examples of the paper, and its rules for choosing victims.
//!
//! The frequencies of the last example are the paper's; the others keep the order that it describes.

use super::*;

const J: u64 = 1;
const K: u64 = 2;
const REST: u64 = 3;
const V: u64 = 4;
const W: u64 = 5;
const B: u64 = 6;

/// A full cache of 1,000 with W, of weight 10, in the window. J and K, of weight 5, are the coldest
/// of the main region.
fn example(policy: Policy, [w, j, k]: [u8; 3]) -> Driver {
    let mut cache = counting(policy);
    for (key, weight) in [(J, 5), (K, 5), (V, 10), (REST, 970), (W, 10)] {
        assert_eq!(cache.insert(key, weight), []);
    }
    for (key, frequency) in [(W, w), (J, j), (K, k)] {
        count_up_to(&mut cache, key, frequency);
    }
    cache
}

/// An empty cache of 1,000 whose sketch is counting, and is large enough not to be cleared.
fn counting(policy: Policy) -> Driver {
    let mut cache = Driver::new(policy, 1000);
    (100..700).for_each(|key| _ = cache.insert(key, 1));
    (100..700).for_each(|key| cache.remove(key));
    cache
}

/// Counts accesses without reordering the entry.
fn count_up_to(cache: &mut Driver, key: u64, frequency: u8) {
    while cache.frequency(key) < frequency {
        cache.count(hash_of(key));
    }
}

fn slru(admission: Admission) -> Policy {
    Policy::paper(admission, Eviction::Slru)
}

#[test]
fn one_insertion_can_push_two_entries_out_of_the_window() {
    let mut cache = Driver::new(slru(Admission::AggregatedVictims), 1000);
    for (key, weight) in [(V, 4), (W, 4), (B, 8)] {
        cache.insert(key, weight);
    }
    let regions = [V, W, B].map(|key| cache.region(key));
    assert_eq!(
        regions,
        [Region::Probation, Region::Probation, Region::Window]
    );
}

#[test]
fn an_entry_heavier_than_the_window_skips_it() {
    let mut cache = Driver::new(slru(Admission::AggregatedVictims), 1000);
    cache.insert(V, 4);
    cache.insert(B, 11);
    assert_eq!(
        [V, B].map(|key| cache.region(key)),
        [Region::Window, Region::Probation]
    );
}

#[test]
fn implicit_victims_evicts_two_after_beating_the_first() {
    let mut cache = example(slru(Admission::ImplicitVictims), [5, 2, 8]);
    assert_eq!(cache.insert(B, 10), [J, K]);
    assert_eq!(cache.region(W), Region::Probation);
}

#[test]
fn queue_of_victims_evicts_the_first_and_then_loses_to_the_second() {
    let mut cache = example(slru(Admission::QueueOfVictims), [5, 2, 8]);
    assert_eq!(cache.insert(B, 10), [J, W]);
    assert_eq!(cache.region(K), Region::Protected);
}

#[test]
fn aggregated_victims_rejects_five_against_six_and_four() {
    for (pruning, examined, k) in [(true, 1, Region::Probation), (false, 2, Region::Protected)] {
        let mut cache = example(
            slru(Admission::AggregatedVictims).early_pruning(pruning),
            [5, 6, 4],
        );
        assert_eq!(cache.insert(B, 10), [W]);
        assert_eq!(cache.evictor.victims_examined(), examined);
        assert_eq!([J, K].map(|key| cache.region(key)), [Region::Protected, k]);
    }
}

#[test]
fn aggregated_victims_compares_with_the_sum_and_admits_a_tie() {
    let policy = slru(Admission::AggregatedVictims);
    assert_eq!(example(policy, [5, 3, 3]).insert(B, 10), [W]);
    assert_eq!(example(policy, [5, 3, 2]).insert(B, 10), [J, K]);
}

#[test]
fn each_sampling_rule_prefers_its_own_victim() {
    // Weight and frequency of four entries, each of which one rule prefers.
    let entries = [(50, 2), (600, 13), (300, 3), (20, 9)];
    let rules = [
        Eviction::SampledFrequency,
        Eviction::SampledSize,
        Eviction::SampledFrequencyPerSize,
        Eviction::SampledNeededSize,
    ];
    for (preferred, eviction) in rules.into_iter().enumerate() {
        let mut first_victims = [0; 4];
        for trial in 0..200 {
            let mut cache = counting(Policy::paper(Admission::ImplicitVictims, eviction));
            // Every trial draws the same positions, so the entries take them in another order.
            let mut keys = [0, 1, 2, 3];
            fastrand::Rng::with_seed(trial).shuffle(&mut keys);
            for key in keys {
                cache.insert(key, entries[key as usize].0);
                count_up_to(&mut cache, key, entries[key as usize].1);
            }
            (0..15).for_each(|_| cache.count(hash_of(9)));
            // 20 are free, so 20 more are needed.
            first_victims[cache.insert(9, 40)[0] as usize] += 1;
        }
        // Five draws from four mostly include a given one.
        assert!(
            first_victims[preferred] > 130,
            "{eviction:?} chose {first_victims:?}"
        );
    }
}
