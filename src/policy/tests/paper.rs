//! The worked examples of the paper, and its rules for choosing victims.
//!
//! The frequencies of the last example are the paper's; the others keep the order that it describes.

use super::*;
use crate::policy::slot::Region;

const J: u64 = 1;
const K: u64 = 2;
const REST: u64 = 3;
const V: u64 = 4;
const W: u64 = 5;
const B: u64 = 6;

/// A full cache of 1,000 with W, of weight 10, in the window. J and K, of weight 5, are the coldest
/// of the main region.
fn example(policy: Policy, [w, j, k]: [u8; 3]) -> Driver {
    let mut cache = Driver::new(policy, 1000);
    for (key, weight) in [(J, 5), (K, 5), (V, 10), (REST, 970), (W, 10)] {
        assert_eq!(cache.insert(key, weight), []);
    }
    cache.evictor.sketch.grow(64, 64);
    cache.evictor.paper.fit_to(384);
    for (key, frequency) in [(W, w), (J, j), (K, k)] {
        while cache.evictor.sketch.frequency(hash_of(key)) < frequency {
            cache.evictor.hit(u32::MAX, hash_of(key));
        }
    }
    cache
}

fn slru(admission: Admission) -> Policy {
    Policy::paper(admission, Eviction::Slru)
}

fn region(cache: &Driver, key: u64) -> Region {
    cache.evictor.regions.slab[cache.ids[&key].0].region
}

#[test]
fn one_insertion_can_push_two_entries_out_of_the_window() {
    let mut cache = Driver::new(slru(Admission::AggregatedVictims), 1000);
    for (key, weight) in [(V, 4), (W, 4), (B, 8)] {
        cache.insert(key, weight);
    }
    let regions = [V, W, B].map(|key| region(&cache, key));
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
        [V, B].map(|key| region(&cache, key)),
        [Region::Window, Region::Probation]
    );
}

#[test]
fn implicit_victims_evicts_two_after_beating_the_first() {
    let mut cache = example(slru(Admission::ImplicitVictims), [5, 2, 8]);
    assert_eq!(cache.insert(B, 10), [J, K]);
    assert_eq!(region(&cache, W), Region::Probation);
}

#[test]
fn queue_of_victims_evicts_the_first_and_then_loses_to_the_second() {
    let mut cache = example(slru(Admission::QueueOfVictims), [5, 2, 8]);
    assert_eq!(cache.insert(B, 10), [J, W]);
    assert_eq!(region(&cache, K), Region::Protected);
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
        assert_eq!(
            [J, K].map(|key| region(&cache, key)),
            [Region::Protected, k]
        );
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
            let mut cache = Driver::new(Policy::paper(Admission::ImplicitVictims, eviction), 1000);
            (0..trial * 5).for_each(|_| _ = cache.evictor.random.below(2));
            (0..)
                .zip(entries)
                .for_each(|(key, (weight, _))| _ = cache.insert(key, weight));
            cache.evictor.sketch.grow(64, 64);
            cache.evictor.paper.fit_to(384);
            for (key, (_, frequency)) in (0..).zip(entries).chain([(9, (0, 15))]) {
                while cache.evictor.sketch.frequency(hash_of(key)) < frequency {
                    cache.evictor.hit(u32::MAX, hash_of(key));
                }
            }
            // 20 are free, so 20 more are needed.
            first_victims[cache.insert(9, 40)[0] as usize] += 1;
        }
        // Five draws from four include a given one 76% of the time.
        assert!(
            first_victims[preferred] > 130,
            "{eviction:?} chose {first_victims:?}"
        );
    }
}
