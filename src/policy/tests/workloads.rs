//! Hit ratios on synthetic traffic, each beside LRU's.

use super::*;

const ENTRIES: u64 = 500;
const REQUESTS: u64 = 60_000;

/// Checks that both adaptive policies lead LRU by `lead` points in their own measure, with equal
/// weights and with weights from 1 to 1,024.
fn assert_lead(lead: f64, key_at: impl Fn(u64, &mut fastrand::Rng) -> u64) {
    for (policy, weighted) in ADAPTIVE.into_iter().flat_map(|p| [(p, false), (p, true)]) {
        let [ours, lru] = [policy, Policy::lru()].map(|contender| {
            let mut cache = Driver::new(contender, if weighted { ENTRIES * 186 } else { ENTRIES });
            let mut random = fastrand::Rng::with_seed(3);
            let (mut served, mut asked) = (0, 0);
            for step in 0..REQUESTS {
                let key = key_at(step, &mut random);
                let weight = if weighted {
                    1 << (hash_of(!key) % 11)
                } else {
                    1
                };
                let worth = if policy == Policy::byte_hit_ratio() {
                    weight
                } else {
                    1
                };
                served += worth * u64::from(cache.request(key, weight));
                asked += worth;
            }
            100.0 * served as f64 / asked as f64
        });
        assert!(
            ours >= lru + lead,
            "{policy:?}, weighted {weighted}: {ours:.1} against {lru:.1}"
        );
    }
}

#[test]
fn skewed_traffic_beats_lru() {
    assert_lead(4.0, |_, random| zipf(random, 50_000));
}

#[test]
fn scans_do_not_flush_the_popular_keys() {
    assert_lead(3.0, |step, random| match step / 1000 % 2 {
        0 => zipf(random, 5000),
        _ => 5000 + step,
    });
}

#[test]
fn part_of_a_loop_larger_than_the_cache_is_kept() {
    assert_lead(25.0, |step, _| step % (2 * ENTRIES));
}

#[test]
fn the_keys_of_a_loop_do_not_displace_each_other() {
    const ROUNDS: u64 = 100;
    for capacity in [200, 600, 700, 850, 950] {
        let mut cache = Driver::new(Policy::hit_ratio(), capacity);
        let hits = (0..1000 * ROUNDS).filter(|step| cache.request(step % 1000, 1));
        // No policy hits more keys in a round than it holds.
        let percent_of_best = 100 * hits.count() as u64 / (capacity * (ROUNDS - 1));
        assert!(percent_of_best >= 93, "{capacity}: {percent_of_best}%");
    }
}

#[test]
fn a_large_window_shrinks_when_a_loop_begins() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut cache = Driver::new(Policy::hit_ratio(), 700);
    (0..50_000)
        .for_each(|step| _ = cache.request(20_000 + step / 4 - zipf(&mut random, 10_000), 1));
    assert!(cache.weight_in(Region::Window) > 200);
    (0..100_000).for_each(|step| _ = cache.request(step % 1000, 1));
    let hits = (0..1000).filter(|&key| cache.request(key, 1)).count();
    assert!(hits > 600, "{hits}");
}

#[test]
fn a_new_working_set_replaces_the_old() {
    assert_lead(-4.0, |step, random| {
        step / 6000 * ENTRIES + random.u64(..ENTRIES * 3 / 4)
    });
}

#[test]
fn the_window_grows_when_only_recency_counts() {
    assert_lead(-4.0, |step, random| {
        10_000 + step / 4 - zipf(random, 10_000)
    });
}

#[test]
fn the_window_grows_when_all_reuse_is_distant() {
    assert_lead(-10.0, |step, _| {
        ENTRIES + step / 2 - step % 2 * (ENTRIES * 3 / 10)
    });
}

#[test]
fn the_window_shrinks_again_once_a_stale_main_region_has_been_replaced() {
    for policy in ADAPTIVE {
        let [cold, stale] = [0, 1_000].map(|dead_keys| {
            let mut cache = Driver::new(policy, 1_000);
            let mut random = fastrand::Rng::with_seed(3);
            for key in 0..dead_keys {
                cache.insert(!key, 1);
            }
            let mut hits = |requests| {
                (0..requests)
                    .filter(|_| cache.request(zipf(&mut random, 10_000), 1))
                    .count()
            };
            hits(100_000);
            hits(100_000)
        });
        assert!(stale + 500 >= cold, "{policy:?}: {stale} against {cold}");
    }
}

/// Like a chat, each key may come back any number of times, but only after a pause.
fn keys_with_pauses(keys: u64, pause: u64) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(4);
    let mut requests = Vec::new();
    for key in 0..keys {
        let mut time = key;
        while time < keys && (time == key || random.u8(..5) < 2) {
            requests.push((time, key));
            time += random.u64(pause / 2..pause * 3 / 2);
        }
    }
    requests.sort_unstable();
    requests.into_iter().map(|(_, key)| key).collect()
}

fn hit_ratio(policy: Policy, capacity: u64, requests: &[(u64, u64)]) -> f64 {
    let mut cache = Driver::new(policy, capacity);
    let hits = requests
        .iter()
        .filter(|&&(key, weight)| cache.request(key, weight));
    100.0 * hits.count() as f64 / requests.len() as f64
}

#[test]
fn keys_that_return_only_after_a_long_pause_are_served_nearly_as_by_lru() {
    let requests: Vec<_> = keys_with_pauses(100_000, 1000)
        .into_iter()
        .map(|key| (key, 1))
        .collect();
    for capacity in [500, 1000, 2000, 3000, 6000] {
        let [ours, lru] = [Policy::hit_ratio(), Policy::lru()]
            .map(|policy| hit_ratio(policy, capacity, &requests));
        // At 2,000 the pauses just fit, and each percent of room is worth half a point. An entry
        // that is hit waits for its turn to move, which takes a little more room than LRU does.
        let allowed = if capacity == 2000 { 4.5 } else { 2.0 };
        assert!(
            ours >= lru - allowed,
            "{capacity}: {ours:.1} against {lru:.1}"
        );
    }
}

#[test]
fn a_burst_of_heavy_entries_does_not_displace_a_run_of_tiny_ones() {
    let tiny = || (0..2000).map(|key| (key, 1));
    // Each heavy key is asked for twice, which makes the window grow.
    let heavy =
        |round: u64| (0..1000).map(move |step| (10_000 * round + step / 2 + step % 2 * 20, 1000));
    let rounds = (1..=10).flat_map(|round| tiny().chain(heavy(round)));
    let requests: Vec<_> = rounds.collect();
    let ratio = |size: u64| hit_ratio(Policy::hit_ratio(), size * 1000, &requests);
    let ratios = [50, 100, 200, 400].map(ratio);
    // The tiny keys alone give 60%.
    assert!(ratios.iter().all(|&ratio| ratio > 70.0), "{ratios:.1?}");
    // Here the heavy keys need all of the cache, or nearly.
    let ratios = [40, 42, 44, 46, 48].map(ratio);
    assert!(ratios.iter().all(|&ratio| ratio > 59.0), "{ratios:.1?}");
}

#[test]
fn a_loop_just_larger_than_the_cache_does_not_trap_it_in_lru() {
    let requests: Vec<_> = (0..50_000).map(|step| (step % 1000, 1)).collect();
    for capacity in [550, 900, 950, 980] {
        let ratio = hit_ratio(Policy::hit_ratio(), capacity, &requests);
        assert!(ratio > 0.085 * capacity as f64, "{capacity}: {ratio:.1}");
    }
}
