//! Promise 2: a call's work and waits have a bound, whatever other threads have done.

use std::cell::Cell;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use larder::{Cache, ManualClock, Op, Policy, set_step_hook};

use crate::freeze::{steps_of, steps_so_far};

#[test]
fn a_write_costs_no_more_after_a_burst_of_threads_that_exit_or_sit_idle() {
    const THREADS: u64 = 256;
    for (policy, weight, stay) in [
        (Policy::default(), 1, false),
        (Policy::default(), 1, true),
        (Policy::byte_hit_ratio(), 8 << 10, true),
        (Policy::lru(), 8 << 10, false),
    ] {
        let builder = Cache::builder().max_capacity(10_000 * weight);
        let cache = builder.policy(policy).weigher(move |_, _| weight).build();
        let mut keys = THREADS..;
        let mut settled_cost = || {
            let mut write = |count| {
                (keys.by_ref().take(count)).for_each(|key| cache.insert(key, Box::new(key)));
            };
            write(25_000);
            steps_of(|| write(10_000))
        };
        let before = settled_cost();
        let gate = Barrier::new(THREADS as usize + 1);
        let after = thread::scope(|scope| {
            for key in 0..THREADS {
                let (cache, gate) = (&cache, &gate);
                let write_once = move || {
                    cache.insert(key, Box::new(key));
                    gate.wait();
                    stay.then(|| gate.wait());
                };
                let builder = thread::Builder::new().stack_size(256 << 10);
                builder.spawn_scoped(scope, write_once).unwrap();
            }
            gate.wait();
            let after = settled_cost();
            stay.then(|| gate.wait());
            after
        });
        assert!(
            after <= before + before / 8,
            "{policy:?}: {before} steps, then {after}"
        );
        cache.validate();
    }
}

/// With a gate, its `clone` waits there twice, and so keeps a reader inside its call.
struct Value(Option<Arc<Barrier>>);

impl Clone for Value {
    fn clone(&self) -> Self {
        self.0
            .iter()
            .for_each(|gate| _ = [gate.wait(), gate.wait()]);
        Self(None)
    }
}

/// The steps of each of some heavy overwrites. One that gets to `preempted_at` stops there for longer
/// than a writer may wait, as it would on a busy machine.
fn steps_of_overwrites(cache: &Cache<u8, Value>, preempted_at: u64) -> Vec<u64> {
    thread_local!(static STEPS: Cell<(u64, u64)> = const { Cell::new((0, 0)) });
    fn step() {
        let (steps, preempted_at) = STEPS.get();
        STEPS.set((steps + 1, preempted_at));
        if steps == preempted_at {
            thread::sleep(Duration::from_millis(100));
        }
    }
    let overwrite = |_| {
        STEPS.set((0, preempted_at));
        set_step_hook(Some(step));
        cache.insert(1, Value(None));
        set_step_hook(None);
        STEPS.get().0
    };
    (0..20).map(overwrite).collect()
}

#[test]
fn a_guard_that_is_stuck_or_kept_holds_writers_up_once_and_by_the_clock() {
    for is_pinned in [false, true] {
        let builder = Cache::builder().max_capacity(1_000);
        let (cache, gate) = (
            builder.weigher(|_, _| 10).build(),
            Arc::new(Barrier::new(2)),
        );
        cache.insert(0, Value(Some(Arc::clone(&gate))));
        let usual = steps_of_overwrites(&cache, u64::MAX);
        let limit = usual.into_iter().max().unwrap() + 100;
        let steps = thread::scope(|scope| {
            scope.spawn(|| match is_pinned {
                true => drop(cache.pin().get(&0).cloned()),
                false => drop(cache.get(&0)),
            });
            gate.wait();
            let steps = steps_of_overwrites(&cache, limit);
            gate.wait();
            steps
        });
        let waits = Vec::from_iter(steps.iter().filter(|&&steps| steps > limit));
        assert!(waits.len() <= 1, "{steps:?} against {limit}");
        assert!(
            waits.iter().all(|&&it| it < limit + 100),
            "{steps:?} against {limit}"
        );
        cache.validate();
    }
}

/// The thread with the guard is preempted, and runs again only if the writer makes way.
#[test]
fn writers_make_way_for_a_short_pin_or_compute_before_half_the_capacity_waits_for_it() {
    let reads: [fn(&Cache<u8, Value>); 3] = [
        |cache| drop(cache.get(&0)),
        |cache| drop(cache.pin().get(&0).cloned()),
        |cache| drop(cache.compute(0, |_| Op::Keep)),
    ];
    for read in reads {
        let makes_way = || {
            let builder = Cache::builder().max_capacity(1_000);
            let (cache, gate) = (
                builder.weigher(|_, _| 25).build(),
                Arc::new(Barrier::new(2)),
            );
            cache.insert(0, Value(Some(Arc::clone(&gate))));
            let usual = steps_of_overwrites(&cache, u64::MAX);
            let limit = usual.into_iter().max().unwrap() + 100;
            thread::scope(|scope| {
                scope.spawn(|| read(&cache));
                gate.wait();
                let steps = steps_of_overwrites(&cache, limit);
                gate.wait();
                steps.into_iter().any(|steps| steps > limit)
            })
        };
        // A writer that is preempted itself has no need to wait any more, so a try may fail.
        assert!((0..10).any(|_| makes_way()));
    }
}

/// The listener runs outside the lock, so no hold is longer than the gap between two of its calls.
#[test]
fn maintenance_lets_go_of_the_lock_while_it_refiles_many_timers() {
    const ENTRIES: u32 = 50_000;
    const SECOND: Duration = Duration::from_secs(1);
    thread_local!(static CALLS: Cell<(u64, u64)> = const { Cell::new((0, 0)) });
    let note_gap = |_: &u32, _: &(), _| {
        let (last, longest) = CALLS.get();
        CALLS.set((
            steps_so_far(),
            longest.max(steps_so_far().saturating_sub(last)),
        ));
    };
    for (policy, weight, is_idle) in [
        (Policy::default(), 1, true),
        (Policy::default(), 0, false),
        (Policy::lru(), 1, false),
    ] {
        let clock = ManualClock::new();
        let builder = Cache::builder().policy(policy).clock(clock.clone());
        let builder = match is_idle {
            true => builder.time_to_idle(10 * SECOND),
            false => builder.time_to_live(10 * SECOND),
        };
        let builder = builder.weigher(move |_, _| weight);
        let cache = builder.eviction_listener(note_gap).build();
        for key in 0..ENTRIES {
            cache.insert(key, ());
            clock.advance(Duration::from_micros(1));
        }
        clock.advance(5 * SECOND);
        for key in (0..ENTRIES).filter(|key| key % 100 != 0) {
            assert!(match is_idle {
                true => cache.get(&key).is_some(),
                false => cache.set_ttl(&key, 10 * SECOND),
            });
        }
        clock.advance(6 * SECOND);
        CALLS.set((0, 0));
        let all = steps_of(|| cache.run_pending_tasks());
        let longest = CALLS.get().1;
        assert!((1..all / 10).contains(&longest), "{longest} of {all} steps");
        assert_eq!(cache.entry_count(), u64::from(ENTRIES - ENTRIES / 100));
        cache.validate();
    }
}
