//! The async forms: step by step, and on two executors. [`Task`] also shows that they are `Send`.

use std::future::pending;
use std::sync::Arc;
use std::thread;

use futures_executor::block_on;
use larder::Cache;
use tokio::runtime;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::support::*;

const TASKS: u64 = 16;

/// Asks for a key whose load lasts until all the tasks have missed.
async fn ask_together(cache: Cache<u64, u64>, task: u64) -> u64 {
    let load = async {
        while cache.stats().misses < TASKS {
            later(()).await;
        }
        task
    };
    match task % 3 {
        0 => cache.get_with_async(1, load).await,
        1 => {
            let load = async { Ok::<_, ()>(load.await) };
            cache.try_get_with_async(1, load).await.unwrap()
        }
        _ => {
            let load = async { Some(load.await) };
            cache.optionally_get_with_async(1, load).await.unwrap()
        }
    }
}

fn assert_one_load(cache: &Cache<u64, u64>, values: &[u64]) {
    assert_eq!(values, [cache.get(&1).unwrap(); TASKS as usize]);
    assert_eq!(cache.stats().loads, 1);
    cache.validate();
}

#[test]
fn tasks_on_tokio_share_one_load() {
    without_hanging(|| {
        let one_thread = runtime::Builder::new_current_thread();
        for mut builder in [one_thread, runtime::Builder::new_multi_thread()] {
            let cache = Cache::builder().record_stats().build();
            let values = builder.worker_threads(3).build().unwrap().block_on(async {
                let tasks = (0..TASKS).map(|task| ask_together(cache.clone(), task));
                JoinSet::from_iter(tasks).join_all().await
            });
            assert_one_load(&cache, &values);
        }
    });
}

#[test]
fn tasks_on_futures_executor_share_one_load() {
    without_hanging(|| {
        let cache = Cache::builder().record_stats().build();
        let values = race(TASKS, |task| block_on(ask_together(cache.clone(), task)));
        assert_one_load(&cache, &values);
    });
}

#[test]
fn a_thread_waits_for_a_tasks_load() {
    without_hanging(|| {
        let cache = Cache::builder().record_stats().build();
        let loader = Task::waiting(cache.get_with_async(1, later(5)));
        thread::scope(|scope| {
            let waiter = scope.spawn(|| cache.get_with(1, no_load));
            wait_until(|| cache.stats().misses == 2);
            assert_eq!((loader.finish(), waiter.join().unwrap()), (5, 5));
        });
        cache.validate();
    });
}

#[test]
fn a_waiter_sleeps_until_the_load_ends_and_then_its_latest_waker_is_called() {
    let cache = Cache::new(10);
    let loader = Task::waiting(cache.get_with_async(1, later(5)));
    let mut waiter = Task::waiting(cache.get_with_async(1, async { no_load() }));
    let first_waker = waiter.wakes.clone();
    assert!(waiter.poll().is_pending());
    (2..100).for_each(|key| assert_eq!(cache.get_with(key, || 0), 0));
    assert_eq!(waiter.wakes.get(), 0);
    assert_eq!(loader.finish(), 5);
    assert_eq!((first_waker.get(), waiter.wakes.get()), (0, 1));
    assert_eq!(waiter.finish(), 5);
    cache.validate();
}

#[test]
fn when_the_loading_future_is_dropped_exactly_one_waiter_takes_over() {
    let cache = Cache::new(10);
    let loader = Task::waiting(cache.get_with_async(1, pending()));
    let leaver = Task::waiting(cache.get_with_async(1, async { no_load() }));
    let mut heir = Task::waiting(cache.get_with_async(1, later(5)));
    let mut other = Task::waiting(cache.get_with_async(1, async { no_load() }));
    drop(loader);
    // Being woken and then dropped must not strand the others.
    drop(leaver);
    assert_eq!((heir.wakes.get(), other.wakes.get()), (1, 1));
    assert!(heir.poll().is_pending() && other.poll().is_pending());
    assert_eq!((heir.finish(), other.finish()), (5, 5));
    cache.validate();
}

#[test]
fn when_the_loading_future_panics_a_waiter_takes_over_before_it_is_dropped() {
    let cache = Cache::new(10);
    let mut loader = Task::waiting(cache.get_with_async(1, async {
        later(()).await;
        panic!("broken")
    }));
    let heir = Task::waiting(cache.get_with_async(1, async { 5 }));
    assert_eq!(panic_of(|| loader.poll()), "broken");
    assert_eq!(heir.finish(), 5);
    cache.validate();
}

#[test]
fn aborting_the_loading_tokio_task_hands_the_load_over() {
    without_hanging(|| {
        let cache = Cache::new(10);
        let runtime = runtime::Builder::new_multi_thread().build().unwrap();
        let (started, has_started) = oneshot::channel();
        let handle = cache.clone();
        let loader = runtime.spawn(async move {
            let load = async {
                started.send(()).unwrap();
                pending().await
            };
            handle.get_with_async(1, load).await
        });
        has_started.blocking_recv().unwrap();
        let heir = Task::waiting(cache.get_with_async(1, async { 5 }));
        loader.abort();
        assert!(runtime.block_on(loader).unwrap_err().is_cancelled());
        assert_eq!(heir.finish(), 5);
        cache.validate();
    });
}

#[test]
fn a_future_that_is_never_polled_claims_nothing() {
    let cache = Cache::new(10);
    let idle = cache.get_with_async(1, async { no_load() });
    assert_eq!(cache.get_with(1, || 5), 5);
    assert_eq!(block_on(idle), 5);
    cache.validate();
}

#[test]
fn a_load_may_move_between_threads() {
    let cache = Cache::new(10);
    let loader = elsewhere(|| Task::waiting(cache.get_with_async(1, later(5))));
    // This thread may inherit the first one's place in the cache, but not its load.
    let waiter = elsewhere(|| Task::waiting(cache.get_with_async(1, async { no_load() })));
    assert_eq!((loader.finish(), elsewhere(|| waiter.finish())), (5, 5));
    cache.validate();
}

#[test]
fn an_async_loader_may_load_other_keys_but_panics_on_its_own() {
    without_hanging(|| {
        let cache = Cache::new(10);
        let nested = |inner| {
            block_on(cache.get_with_async(1, async {
                later(()).await;
                cache.get_with_async(inner, later(5)).await + 1
            }))
        };
        assert!(panic_of(|| nested(1)).contains("its own key"));
        assert_eq!(nested(2), 6);
        cache.validate();
    });
}

#[test]
fn an_async_error_is_returned_and_not_cached() {
    let cache = Cache::new(10);
    let load = |result| block_on(cache.try_get_with_async(1, later(result)));
    assert_eq!(load(Err("down")), Err(Arc::new("down")));
    assert_eq!(load(Ok(5)), Ok(5));
    assert_eq!(load(Err("down")), Ok(5));
    cache.validate();
}

#[test]
fn a_future_is_at_most_512_bytes_larger_than_its_loader() {
    async fn large<T>(result: T) -> T {
        let buffer = [0_u8; 8_192];
        later(()).await;
        std::hint::black_box(&buffer);
        result
    }
    #[track_caller]
    fn assert_small<F: Future, G: Future + Send>(loader: F, call: impl FnOnce(F) -> G) {
        let (least, size) = (size_of::<F>(), size_of_val(&call(loader)));
        assert!(least > 8_192 && size <= least + 512, "{size} for {least}");
    }
    let cache = Cache::<String, String>::new(10);
    let text = String::new;
    let fallible = || large(Ok::<_, ()>(text()));
    assert_small(large(text()), |load| cache.get_with_async(text(), load));
    assert_small(large(text()), |load| cache.get_with_by_ref_async("", load));
    assert_small(fallible(), |load| cache.try_get_with_async(text(), load));
    assert_small(fallible(), |load| cache.try_get_with_by_ref_async("", load));
    assert_small(large(None), |load| {
        cache.optionally_get_with_async(text(), load)
    });
    assert_small(large(None), |load| {
        cache.optionally_get_with_by_ref_async("", load)
    });
    let inner = cache.get_with_async(text(), large(text()));
    assert_small(inner, |load| cache.get_with_async(text(), load));

    let pairs = || [(text(), text())];
    assert_small(large(pairs()), |_| {
        cache.get_all_with_async([text()], |_| large(pairs()))
    });
    let fallible = || large(Ok::<_, ()>(pairs()));
    assert_small(fallible(), |_| {
        cache.try_get_all_with_async([text()], |_| fallible())
    });
    assert!(size_of_val(&cache.entry_async(text())) <= 512);
    cache.validate();
}
