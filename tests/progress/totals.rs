//! Promise 5: the totals hold, wherever the thread that asks for them is interrupted.

use std::sync::mpsc;
use std::thread;

use larder::Cache;

use crate::freeze::frozen_at;

const CAPACITY: u64 = 1_000;

/// Each value is its entry's weight.
fn weighed() -> Cache<u64, u64> {
    Cache::builder()
        .max_capacity(CAPACITY)
        .weigher(|_, weight| *weight)
        .build()
}

/// What `ask` answers if it is frozen at each of its steps in turn, while `meanwhile` runs.
fn answers<T>(
    prepare: impl Fn(&Cache<u64, u64>) -> T,
    ask: fn(&Cache<u64, u64>) -> u64,
    meanwhile: impl Fn(&Cache<u64, u64>, T),
) -> Vec<u64> {
    let answer_at = |step| {
        let (cache, mut answer) = (weighed(), 0);
        let prepared = prepare(&cache);
        frozen_at(
            step,
            || answer = ask(&cache),
            || meanwhile(&cache, prepared),
        )?;
        Some(answer)
    };
    let answers = Vec::from_iter((0..).map_while(answer_at));
    assert!(!answers.is_empty());
    answers
}

#[test]
fn an_interrupted_count_stays_within_the_capacity() {
    // At first the table holds one entry too many.
    let counts = answers(
        |cache| {
            (0..CAPACITY).for_each(|key| cache.insert(key, 1));
            cache.run_pending_tasks();
            cache.insert(CAPACITY, 1);
        },
        Cache::entry_count,
        |cache, ()| cache.invalidate_all(),
    );
    assert!(counts.iter().all(|&count| count <= CAPACITY), "{counts:?}");
}

#[test]
fn interrupted_totals_are_right_though_one_thread_removes_what_another_inserts() {
    // Each order of the two threads' counters errs the other way.
    for is_remover_first in [false, true] {
        for (ask, right) in [
            (Cache::entry_count as fn(&_) -> _, 10),
            (Cache::weighted_size, 20),
        ] {
            let prepare = |cache: &Cache<u64, u64>| {
                if !is_remover_first {
                    cache.insert(0, 2);
                }
                let (cache_there, (orders, ordered)) = (cache.clone(), mpsc::channel());
                let (done, is_done) = mpsc::channel();
                thread::spawn(move || {
                    for key in ordered {
                        cache_there.insert(0, 2);
                        cache_there.invalidate(&key);
                        done.send(()).unwrap();
                    }
                });
                let remove = move |key: u64| (orders.send(key).unwrap(), is_done.recv().unwrap()).0;
                remove(u64::MAX);
                (1..10).for_each(|key| cache.insert(key, 2));
                remove
            };
            let totals = answers(prepare, ask, |cache, remove| {
                for key in 10..40 {
                    cache.insert(key, 2);
                    remove(key);
                }
            });
            assert!(totals.iter().all(|&total| total == right), "{totals:?}");
        }
    }
}
