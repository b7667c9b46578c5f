//! Random operations under every policy.

use super::*;
use crate::expiry::NEVER;
use crate::policy::Quota;

fn exercise(policy: Policy, capacity: Option<u64>, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut cache = Driver::new(policy.early_pruning(seed % 4 != 3), 0);
    cache.set_capacity(capacity);
    cache.hasher = [|_| 7, |key| hash_of(key % 30), hash_of][seed as usize % 3];
    let (scale, mut limit, mut now) = (capacity.unwrap_or(u64::MAX).max(1), capacity, 0);
    for step in 0..600 {
        let weight = match random.u32(..40) {
            _ if seed % 5 == 4 && step % 200 < 190 => scale.div_ceil(200),
            0 => 0,
            1 => [scale - 1, scale, scale.saturating_add(1), u64::MAX][random.usize(..4)],
            2..5 => random.u64(1..=scale),
            choice => random.u64(1..=(scale >> (3 + choice % 5)).max(1)),
        };
        let (key, room) = (random.u64(..300), limit.map_or(i128::MAX, i128::from));
        match random.u32(..100) {
            0..30 => _ = cache.get(key),
            30..45 => cache.remove(key),
            45 => {
                limit = [capacity, None, Some(0), Some(random.u64(..=scale))][random.usize(..4)];
                cache.set_capacity(limit);
            }
            46..52 => {
                let trims = random.usize(..20);
                assert!(cache.evict(trims).len() <= trims || !THRIFTY.contains(&policy));
                cache.evictor.tidy(&cache.table);
            }
            52..56 => {
                now += random.u64(..20);
                let (for_room, spare, misses) = (0, usize::MAX, usize::MAX);
                (cache.evictor).expire(
                    &mut cache.table,
                    now,
                    &mut Quota {
                        for_room,
                        spare,
                        misses,
                    },
                );
                assert!(cache.table.entries.values().all(|it| it.deadline > now));
                cache.table.left.clear();
            }
            choice => {
                let ceiling = room.max(cache.table.weight);
                let deadline = if random.bool() {
                    NEVER
                } else {
                    now + random.u64(1..100)
                };
                let frequency = (choice == 99 && !cache.holds(key)).then(|| random.u8(..));
                cache.write(key, weight, deadline, frequency);
                cache.table.left.clear();
                let had_room = cache.table.weight <= room;
                let weights = cache.table.entries.values().map(|it| (it.key, it.weight));
                let weights = HashMap::<_, _>::from_iter(weights);
                let left = cache.evict(0);
                assert!(cache.table.weight <= ceiling || cache.evictor.is_trimming());
                assert!(
                    left.iter().all(|key| weights[key] > 0),
                    "a weightless entry is evicted"
                );
                if had_room && THRIFTY.contains(&policy) {
                    assert_eq!(left, [], "{policy:?} evicts with room to spare");
                }
            }
        }
        if step % 20 == 0 {
            cache.validate();
        }
    }
}

#[test]
fn every_policy_keeps_its_accounts_under_random_operations() {
    let capacities = [0, 1, 2, 20, 1000, u64::MAX].map(Some);
    for policy in all_policies() {
        let seeds = if ADAPTIVE.contains(&policy) { 60 } else { 5 };
        for capacity in capacities.into_iter().chain([None]) {
            (0..seeds).for_each(|seed| exercise(policy, capacity, seed));
        }
    }
}

#[test]
fn an_emptied_cache_gives_back_its_sketch_step_by_step() {
    for policy in all_policies().filter(|&policy| policy != Policy::lru()) {
        let mut cache = Driver::new(policy, 10_000);
        (0..10_000).for_each(|key| _ = cache.insert(key, 1));
        assert!(!cache.evictor.tidy(&cache.table));
        (0..10_000).for_each(|key| cache.remove(key));
        let steps = std::iter::repeat_with(|| cache.evictor.tidy(&cache.table));
        let steps = steps.take_while(|&more| more).count();
        assert!((2..20).contains(&steps), "{policy:?}: {steps}");
    }
}

#[test]
fn stale_tickets_and_timers_stay_in_proportion_to_the_entries() {
    for policy in THRIFTY {
        let (mut cache, mut random) = (Driver::new(policy, 1 << 40), fastrand::Rng::with_seed(1));
        for _ in 0..100_000 {
            let key = random.u64(..2_000);
            match random.u8(..3) {
                0 => cache.remove(key),
                _ => cache.write(key, random.u64(..3), random.u64(1 << 40..1 << 41), None),
            }
            cache.evict(0);
        }
        let (tickets, entries) = (cache.evictor.tickets(), cache.table.entries.len());
        assert!(
            tickets <= 3 * entries + 256,
            "{policy:?}: {tickets} for {entries}"
        );
    }
}
