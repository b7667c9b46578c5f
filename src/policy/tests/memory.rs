//! Memory follows the entries held.

use super::*;

/// Relocates stragglers until none is named, except those that `stays` picks. Returns how many moved.
fn compact(cache: &mut Driver, stays: impl Fn(u64) -> bool) -> usize {
    let mut moved = 0;
    loop {
        let mut stragglers = Vec::new();
        cache.evictor.stragglers(10, &mut stragglers);
        assert!(stragglers.len() <= 10);
        if stragglers.is_empty() {
            return moved;
        }
        for (from, hash) in stragglers {
            let key = cache.keys[&from];
            assert_eq!(hash, hash_of(key));
            if let Some(to) = cache.evictor.relocate(from, |_| !stays(key)) {
                cache.keys.remove(&from);
                cache.keys.insert(to, key);
                cache.ids.insert(key, (to, None));
                moved += 1;
            }
        }
    }
}

/// 200 entries spread over the slots of 20,000.
fn sparse(policy: Policy) -> Driver {
    let mut cache = Driver::new(policy, 100_000);
    (0..20_000).for_each(|key| _ = cache.insert(key, u64::from(key % 700 != 99)));
    assert_eq!(compact(&mut cache, |_| false), 0);
    (0..20_000)
        .filter(|key| key % 100 != 99)
        .for_each(|key| cache.remove(key));
    (0..20_000)
        .filter(|key| key % 300 == 99)
        .for_each(|key| _ = cache.request(key, 1));
    cache
}

#[test]
fn relocation_packs_a_sparse_slab_and_keeps_the_order() {
    for policy in all_policies() {
        let mut cache = sparse(policy);
        let order = |cache: &Driver| {
            [Region::Window, Region::Probation, Region::Protected].map(|list| {
                let ids = cache.evictor.lists().iter(list);
                ids.map(|id| (cache.keys[&id], cache.evictor.frequency(id)))
                    .collect::<Vec<_>>()
            })
        };
        let before = order(&cache);
        assert_eq!(compact(&mut cache, |_| false), 198);
        assert_eq!(order(&cache), before);
        assert!(cache.keys.keys().all(|&id| id < 256));
        assert!(cache.evictor.lists().get(256).is_none());
        assert_eq!(cache.evictor.allocated(), 200);
    }
}

#[test]
fn entries_that_refuse_to_move_hold_up_no_others() {
    let mut cache = sparse(Policy::hit_ratio());
    assert_eq!(compact(&mut cache, |key| key >= 10_000), 98);
    assert_eq!(
        compact(&mut cache, |_| false),
        0,
        "nothing has changed, so nothing is retried"
    );
    cache.remove(99);
    assert_eq!(compact(&mut cache, |_| false), 100);
}

#[test]
fn an_emptied_cache_gives_back_its_slab_and_sketch_step_by_step() {
    for policy in all_policies().filter(|&policy| policy != Policy::lru()) {
        let mut cache = Driver::new(policy, 10_000);
        (0..10_000).for_each(|key| _ = cache.insert(key, 1));
        (0..10_000).for_each(|key| cache.remove(key));
        let steps = std::iter::repeat_with(|| cache.evictor.tidy())
            .take_while(|&more| more)
            .count();
        assert!((2..20).contains(&steps), "{policy:?}: {steps}");
        assert!(cache.evictor.lists().get(0).is_none());
    }
}

#[test]
fn churn_reuses_slots_and_leaves_the_sketch_its_size() {
    let mut cache = Driver::new(Policy::hit_ratio(), 5000);
    (0..100_000).for_each(|key| _ = cache.insert(key, 1));
    assert!(cache.keys.keys().all(|&id| id <= 5000));
    assert!(!cache.evictor.tidy());
}
