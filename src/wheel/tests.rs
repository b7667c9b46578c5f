use std::collections::BTreeMap;

use super::*;

fn drain(wheel: &mut Wheel, now: u64) -> Vec<Id> {
    let mut budget = usize::MAX;
    let mut due: Vec<Id> = std::iter::from_fn(|| wheel.poll(now, &mut budget)).collect();
    due.sort_unstable();
    due
}

#[test]
fn a_timer_fires_at_its_nanosecond_on_every_level() {
    let powers = (1..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, (1 << bit) + 1]);
    for deadline in powers.chain([u64::MAX]) {
        let mut wheel = Wheel::new();
        wheel.schedule(7, deadline);
        assert_eq!(drain(&mut wheel, deadline / 2), []);
        assert_eq!(drain(&mut wheel, deadline - 1), []);
        assert_eq!(drain(&mut wheel, deadline), [7]);
        assert!(wheel.is_empty() && wheel.levels.iter().all(Option::is_none));
    }
}

#[test]
fn a_crowded_bucket_cascades_within_the_budget() {
    let mut wheel = Wheel::new();
    let start = 1 << 30;
    (0..1000).for_each(|id| wheel.schedule(id, start + 1000 + u64::from(id)));
    wheel.schedule(1000, start);
    for _ in 0..9 {
        let mut budget = 100;
        assert_eq!(wheel.poll(start, &mut budget), None);
        assert_eq!(budget, 0);
    }
    assert_eq!(wheel.poll(start, &mut 100), Some(1000));
    assert_eq!(wheel.validate(), Ok(()));
}

#[test]
fn due_timers_cost_no_budget() {
    let mut wheel = Wheel::new();
    (0..500).for_each(|id| wheel.schedule(id, u64::from(id) << 20));
    assert_eq!(
        std::iter::from_fn(|| wheel.poll(1 << 40, &mut 0)).count(),
        500
    );
}

#[test]
fn random_operations_match_a_map_of_deadlines() {
    let mut cascaded_from = [0; LEVELS];
    for seed in 0..64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut wheel, mut model) = (Wheel::new(), BTreeMap::<Id, u64>::new());
        let mut now = 0u64;
        for step in 0..1500 {
            let id = random.u32(..40) * [1, 50, 9000][random.usize(..3)];
            // The seed sets the scale of the clock's steps, so the seeds together cross every level.
            let stride = random.u64(..) >> random.u64(seed..64);
            match random.u32(..12) {
                0..5 => {
                    let distance = random.u64(..) >> random.u32(..64);
                    let deadline = match random.u32(..4) {
                        0 => now.saturating_sub(distance),
                        1 => now.saturating_add(distance),
                        _ => now.saturating_add(stride),
                    };
                    wheel.schedule(id, deadline);
                    model.insert(id, deadline);
                }
                5 => {
                    wheel.cancel(id);
                    model.remove(&id);
                }
                6 => {
                    let to = random.u32(..40);
                    wheel.relocate(id, to);
                    if let Some(deadline) = model.remove(&id) {
                        model.insert(to, deadline);
                    }
                }
                7..10 => {
                    now = now.saturating_add(stride / 16);
                    let mut budget = random.usize(..3);
                    match wheel.poll(now, &mut budget) {
                        Some(id) => assert!(model.remove(&id).unwrap() <= now),
                        None => assert!(budget == 0 || model.values().all(|&at| at > now)),
                    }
                }
                choice => {
                    let at = if choice == 10 {
                        now
                    } else {
                        now.saturating_sub(stride)
                    };
                    let due: Vec<Id> = model.keys().copied().filter(|id| model[id] <= at).collect();
                    model.retain(|_, deadline| *deadline > at);
                    let levels = |wheel: &Wheel| -> Vec<_> {
                        model
                            .values()
                            .map(|&deadline| wheel.place(deadline).map(|(level, _)| level))
                            .collect()
                    };
                    let before = levels(&wheel);
                    assert_eq!(drain(&mut wheel, at), due, "seed {seed}");
                    for (before, after) in before.into_iter().zip(levels(&wheel)) {
                        if let Some(level) = before.filter(|_| after < before) {
                            cascaded_from[level] += 1;
                        }
                    }
                }
            }
            assert_eq!(
                (wheel.len(), wheel.deadline(id)),
                (model.len(), model.get(&id).copied())
            );
            if step % 16 == 0 {
                assert_eq!(wheel.validate(), Ok(()), "seed {seed}");
            }
        }
    }
    // A timer on the lowest level can only fire.
    assert!(
        cascaded_from[1..].iter().all(|&timers| timers > 0),
        "{cascaded_from:?}"
    );
}
