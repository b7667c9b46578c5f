use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use larder::{Budget, BudgetError, Policy};

use crate::*;

fn capacity(cache: &Cache) -> u64 {
    cache.max_capacity().unwrap()
}

fn tenants<const N: usize>(total: u64, configure: fn(Builder) -> Builder) -> (Budget, [Cache; N]) {
    let (budget, caches) = (
        Budget::new(total),
        [0; N].map(|_| recording(total, configure)),
    );
    caches.iter().for_each(|cache| budget.add(cache).unwrap());
    (budget, caches)
}

fn lru(builder: Builder) -> Builder {
    builder.policy(Policy::lru())
}

/// Gives each cache 2,000 requests a round. Returns the first cache's capacity after each round.
fn run(
    budget: &Budget,
    rounds: usize,
    traffic: &mut [(&Cache, &mut dyn Iterator<Item = u64>)],
) -> Vec<u64> {
    let round = |_| {
        traffic
            .iter_mut()
            .for_each(|(cache, keys)| _ = serve(cache, keys, 2000));
        budget.rebalance();
        capacity(traffic[0].0)
    };
    (0..rounds).map(round).collect()
}

fn swing(capacities: &[u64]) -> u64 {
    capacities.iter().max().unwrap() - capacities.iter().min().unwrap()
}

#[test]
fn a_cache_that_cannot_be_steered_is_refused_with_the_reason() {
    let (budget, [cache]) = tenants(100, |it| it);
    let unbounded = larder::Cache::<u8, u8>::builder()
        .record_hit_curve()
        .build();
    let other = Budget::new(10);
    for (result, error, words) in [
        (budget.add(&unbounded), BudgetError::Unbounded, "unbounded"),
        (
            budget.add(&build(5, |it| it)),
            BudgetError::NoHitCurve,
            "record_hit_curve",
        ),
        (
            other.add(&cache),
            BudgetError::InAnotherBudget,
            "another budget",
        ),
    ] {
        assert_eq!(result, Err(error));
        assert!(error.to_string().contains(words));
    }
    assert_eq!((budget.add(&cache), capacity(&cache)), (Ok(()), 100));
    drop(budget);
    assert_eq!((other.add(&cache), capacity(&cache)), (Ok(()), 10));
}

#[test]
fn capacity_goes_where_it_buys_hits_and_returns_with_the_traffic() {
    let (budget, [a, b]) = tenants(400, |it| it);
    run(
        &budget,
        15,
        &mut [(&a, &mut uniform(350)), (&b, &mut (0..))],
    );
    assert!(capacity(&a) >= 345 && capacity(&b) >= 20, "{a:?} {b:?}");
    run(&budget, 25, &mut [(&b, &mut uniform(350))]);
    assert!(capacity(&b) >= 345 && capacity(&a) >= 20, "{a:?} {b:?}");
}

#[test]
fn steady_traffic_leaves_the_shares_steady() {
    let (budget, [a, b]) = tenants(1000, |it| it);
    let shares = run(
        &budget,
        60,
        &mut [(&a, &mut zipf(5000)), (&b, &mut zipf(100_000))],
    );
    assert!(swing(&shares[20..]) <= 80, "{shares:?}");
    assert!(capacity(&a) + capacity(&b) >= 998);
}

#[test]
fn a_loop_gets_all_that_it_needs_even_from_the_floor() {
    let (budget, [looping, other]) = tenants(1000, lru);
    run(&budget, 15, &mut [(&other, &mut zipf(100_000))]);
    assert!(capacity(&looping) < 60);
    let (mut keys, mut others) = ((0..700).cycle(), zipf(100_000));
    let shares = run(
        &budget,
        45,
        &mut [(&looping, &mut keys), (&other, &mut others)],
    );
    assert!(
        shares[25..].iter().all(|it| (700..900).contains(it)),
        "{shares:?}"
    );
}

#[test]
fn a_loop_that_can_never_fit_gets_nothing() {
    let (budget, [looping, other]) = tenants(1000, lru);
    let (mut keys, mut others) = ((0..1300).cycle(), zipf(100_000));
    let shares = run(
        &budget,
        40,
        &mut [(&looping, &mut keys), (&other, &mut others)],
    );
    assert!(shares[20..].iter().all(|&it| it < 100), "{shares:?}");
}

#[test]
fn dear_misses_outbid_cheap_ones() {
    let budget = Budget::new(400);
    let [dear, cheap] = [20, 1].map(|cost| recording(200, |it| it.miss_cost(move |_, _| cost)));
    budget.add(&dear).and(budget.add(&cheap)).unwrap();
    run(
        &budget,
        15,
        &mut [(&dear, &mut uniform(1000)), (&cheap, &mut uniform(300))],
    );
    assert!(capacity(&dear) > 350, "{dear:?}");
}

#[test]
fn unfilled_room_and_a_dropped_caches_share_go_to_the_others() {
    let (budget, [hungry, modest]) = tenants(1000, |it| it);
    run(
        &budget,
        15,
        &mut [(&hungry, &mut (0..)), (&modest, &mut uniform(100))],
    );
    assert!((100..130).contains(&capacity(&modest)), "{modest:?}");

    let value = Arc::new(());
    let owner = larder::Cache::builder()
        .max_capacity(300)
        .record_hit_curve()
        .build();
    budget.add(&owner).unwrap();
    owner.insert("key", Arc::clone(&value));
    drop((owner, modest));
    assert_eq!(Arc::strong_count(&value), 1);
    budget.rebalance();
    assert_eq!(capacity(&hungry), 1000);
}

#[test]
fn the_capacities_fit_in_mid_move_and_a_listener_may_use_the_budget() {
    static ALL: OnceLock<(Budget, [Cache; 3])> = OnceLock::new();
    static MOST: AtomicU64 = AtomicU64::new(0);
    let (budget, caches) = ALL.get_or_init(|| {
        tenants(600, |it| {
            it.eviction_listener(|key, _, _| {
                let (budget, caches) = ALL.get().unwrap();
                MOST.fetch_max(caches.iter().map(capacity).sum(), Relaxed);
                (key % 100 == 0).then(|| budget.set_total(600));
            })
        })
    });
    let [a, b, c] = caches;
    run(
        budget,
        6,
        &mut [(a, &mut uniform(500)), (b, &mut (0..)), (c, &mut zipf(900))],
    );
    assert!(capacity(a) > 300);
    assert_eq!(MOST.load(Relaxed), 600);
}

#[test]
fn any_total_is_kept_and_handed_out() {
    let (budget, caches) = tenants::<40>(4000, |it| it);
    let sum = || {
        caches
            .iter()
            .map(|it| u128::from(capacity(it)))
            .sum::<u128>()
    };
    assert!(sum() <= 4000);
    for total in [1000, 7, 0, 40, u64::MAX, 4000] {
        caches.iter().for_each(|it| _ = serve(it, uniform(50), 100));
        budget.set_total(total);
        assert!(sum() <= total.into());
        assert!(caches.iter().all(|it| it.entry_count() <= capacity(it)));
        budget.rebalance();
        assert!(sum() <= total.into());
        assert!(
            total < 40 || sum() as f64 > 0.97 * total as f64,
            "{} of {total}",
            sum()
        );
    }
    caches[0].set_max_capacity(1 << 40);
    budget.rebalance();
    assert!(sum() <= 4000);
    assert!(caches.iter().all(|it| capacity(it) > 0));
}
