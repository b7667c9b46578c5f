//! The listener hears of one key's values in order, and before the key is loaded again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, OnceLock};
use std::thread;

use larder::{Cache, ManualClock, Policy};

use crate::forms::*;
use crate::support::*;

#[test]
fn the_listener_has_heard_of_a_keys_last_value_when_its_loader_starts() {
    for policy in POLICIES {
        let (cache, clock, log) =
            timed(|b| b.max_capacity(4).policy(policy).time_to_live(seconds(60)));
        for form in Load::all() {
            let mut endings: Vec<Box<dyn Fn()>> = vec![
                Box::new(|| clock.advance(seconds(60))),
                Box::new(|| _ = cache.set_ttl(&1, seconds(0))),
                Box::new(|| {
                    [0, 4]
                        .into_iter()
                        .for_each(|size| cache.set_max_capacity(size))
                }),
            ];
            let cache = &cache;
            endings.extend(
                Remove::all().map(|remove| Box::new(move || remove.run(cache, 1)) as Box<dyn Fn()>),
            );
            for end in endings {
                cache.insert(1, 10);
                log.take();
                end();
                let loaded = form.get(cache, 1, &|| {
                    assert!(matches!(log.take()[..], [(1, 10, _)]), "{form:?}");
                    11
                });
                assert_eq!(loaded, 11);
            }
        }
        cache.validate();
    }
}

/// Runs `test` while another thread is in the listener for the value 10 of key 1. The closure that
/// it gets lets the listener return.
fn while_the_listener_runs(test: impl FnOnce(&Cache<u64, u64>, &Mutex<Vec<u64>>, &dyn Fn())) {
    let (gate, heard) = (Arc::new(Barrier::new(2)), Arc::<Mutex<Vec<u64>>>::default());
    let (inside, told) = (Arc::clone(&gate), Arc::clone(&heard));
    let cache = Cache::builder()
        .eviction_listener(move |_: &u64, &value: &u64, _| {
            if value == 10 {
                inside.wait();
                inside.wait();
            }
            told.lock().unwrap().push(value);
        })
        .build();
    cache.insert(1, 10);
    let remover = cache.clone();
    let remover = Mutex::new(Some(thread::spawn(move || remover.invalidate(&1))));
    gate.wait();
    test(&cache, &heard, &|| {
        gate.wait();
        remover.lock().unwrap().take().unwrap().join().unwrap();
    });
    cache.validate();
}

#[test]
fn a_task_waits_for_the_listener_without_blocking_its_thread() {
    without_hanging(|| {
        for form in Load::all().filter(|form| form.is_async) {
            while_the_listener_runs(|cache, heard, release| {
                let load = async { Ok(Some(heard.lock().unwrap()[0] + 1)) };
                let task = Task::waiting(form.future(cache, 1, Box::pin(load)));
                assert_eq!(form.get(cache, 2, &|| 20), 20);
                release();
                assert_eq!(task.finish(), Ok(Some(11)), "{form:?}");
            });
        }
    });
}

#[test]
fn later_values_queue_up_behind_a_call_that_is_running() {
    without_hanging(|| {
        while_the_listener_runs(|cache, heard, release| {
            (11..)
                .zip(Write::PLAIN)
                .for_each(|(value, write)| write.run(cache, 1, value));
            cache.invalidate(&1);
            cache.run_pending_tasks();
            assert!(heard.lock().unwrap().is_empty());
            release();
            assert_eq!(*heard.lock().unwrap(), [10, 11, 12, 13, 14, 15]);
        });
    });
}

#[test]
fn a_listener_may_load_its_own_key_in_any_form_while_a_loader_waits_for_it() {
    without_hanging(|| {
        for form in Load::all() {
            let (clock, handle) = (ManualClock::new(), Arc::new(OnceLock::new()));
            let weak = Arc::downgrade(&handle);
            let builder = Cache::builder().clock(clock.clone()).eviction_listener(
                move |&key: &u64, _: &u64, _| {
                    form.get(weak.upgrade().unwrap().get().unwrap(), key, &|| 11);
                },
            );
            let cache = handle.get_or_init(|| builder.build());
            cache.insert_with_ttl(1, 10, seconds(1));
            clock.advance(seconds(1));
            assert_eq!(cache.get_with(1, no_load), 11, "{form:?}");
            cache.validate();
        }
    });
}

#[test]
fn a_listener_may_load_a_key_whose_loader_made_it_run() {
    without_hanging(|| {
        for form in Load::all() {
            let (handle, calls) = (
                Arc::new(OnceLock::<Cache<u64, u64>>::new()),
                Count::default(),
            );
            let (weak, counted) = (Arc::downgrade(&handle), calls.clone());
            let builder = Cache::builder().eviction_listener(move |_, _, _| {
                weak.upgrade().unwrap().get().unwrap().get_with(2, || 20);
                counted.bump();
            });
            let cache = handle.get_or_init(|| builder.build());
            cache.insert(1, 10);
            form.get(cache, 2, &|| {
                cache.invalidate(&1);
                20
            });
            assert_eq!((sorted(cache), calls.get()), (vec![(2, 20)], 1), "{form:?}");
            cache.validate();
        }
    });
}

#[test]
fn the_listeners_of_two_caches_may_load_from_each_other() {
    without_hanging(|| {
        let (tiers, both_inside) = (
            Arc::new(OnceLock::<[Cache<u64, u64>; 2]>::new()),
            Arc::new(Barrier::new(2)),
        );
        let build = |other: usize| {
            let (weak, both_inside) = (Arc::downgrade(&tiers), Arc::clone(&both_inside));
            let builder = Cache::builder().eviction_listener(move |&key, value, _| {
                both_inside.wait();
                weak.upgrade().unwrap().get().unwrap()[other].get_with(key, || value + 1);
            });
            builder.build()
        };
        let tiers = tiers.get_or_init(|| [1, 0].map(build));
        tiers.iter().for_each(|tier| tier.insert(1, 10));
        race(2, |tier| tiers[tier as usize].invalidate(&1));
        assert_eq!(tiers.each_ref().map(|tier| tier.get(&1)), [Some(11); 2]);
        tiers.iter().for_each(Cache::validate);
    });
}

/// One key in the stress test. The cache contains a listener's panics, so it counts its faults.
#[derive(Default)]
struct File {
    /// The last value made, and the last that is sure to have entered. Writers take turns, so
    /// values enter in the order of their numbers. Removals race with them freely.
    written: Mutex<(u64, u64)>,
    heard: AtomicU64,
    is_in_listener: AtomicBool,
    faults: Count,
}

impl File {
    fn hear(&self, value: u64) {
        let overlaps = self.is_in_listener.swap(true, SeqCst);
        if value % 64 == 0 {
            thread::yield_now();
        }
        if overlaps || self.heard.swap(value, SeqCst) >= value {
            self.faults.bump();
        }
        self.is_in_listener.store(false, SeqCst);
    }
}

fn stress(policy: Policy, capacity: u64) {
    let (files, clock) = (Arc::<[File; 6]>::default(), ManualClock::new());
    let told = Arc::clone(&files);
    let cache = Cache::builder()
        .max_capacity(capacity)
        .policy(policy)
        .time_to_live(seconds(3))
        .clock(clock.clone())
        .eviction_listener(move |&key: &u64, &value: &u64, _| told[key as usize].hear(value))
        .build();
    let (loads, removals) = (Vec::from_iter(Load::all()), Vec::from_iter(Remove::all()));
    race(4, |thread| {
        let mut random = fastrand::Rng::with_seed(thread);
        for _ in 0..4_000 {
            let key = random.u64(..6);
            let file = &files[key as usize];
            match random.u8(..10) {
                0..4 => {
                    let mut written = file.written.lock().unwrap();
                    *written = (written.0 + 1, written.0 + 1);
                    random
                        .choice(Write::PLAIN)
                        .unwrap()
                        .run(&cache, key, written.0);
                }
                4..7 => {
                    let mut written = file.written.lock().unwrap();
                    written.0 += 1;
                    let (value, earlier) = *written;
                    let form = random.choice(&loads).unwrap();
                    // An `Entry` may be taken while the key has a value, which may then leave.
                    if form.has_loader() {
                        form.get(&cache, key, &|| {
                            assert!(file.heard.load(SeqCst) >= earlier, "{form:?} began early");
                            assert!(!file.is_in_listener.load(SeqCst), "{form:?} began early");
                            value
                        });
                    } else if cache.entry(key).insert(value) {
                        written.1 = value;
                    }
                }
                7..9 => random.choice(&removals).unwrap().run(&cache, key),
                _ => clock.advance(seconds(1)),
            }
        }
    });
    cache.invalidate_all();
    cache.validate();
    for file in files.iter() {
        assert_eq!(file.faults.get(), 0, "calls out of order or at once");
        assert!(file.heard.load(SeqCst) >= file.written.lock().unwrap().1);
    }
}

#[test]
fn calls_for_one_key_keep_their_order_while_threads_race() {
    without_hanging(|| {
        for policy in POLICIES {
            stress(policy, 3);
            stress(policy, 1_000);
        }
    });
}
