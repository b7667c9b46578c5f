//! The last handle, and runtimes that come and go.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use larder_tokio::{LoadError, LoadingCache};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::sleep;

use crate::support::*;

fn paused() -> Runtime {
    let mut builder = Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_ends_every_task_and_frees_everything() {
    for backend in Backend::both() {
        let listener = Arc::new(());
        let held = Arc::clone(&listener);
        let cache = cache().eviction_listener(move |_, _, _| _ = Arc::strong_count(&held));
        let builder = LoadingCache::builder(cache.refresh_after(ms(1)));
        let users = backend.serve(builder.retry_after(Duration::MAX));
        users.cache().insert(1, 0);
        backend.set(Mood::Fails);
        assert_eq!(users.get(&2).await, down());
        backend.set(Mood::Hangs);
        assert_eq!(users.get(&1).await, Ok(0));
        users.refresh(&3);
        drop(users.clone());
        sleep(ms(200)).await;
        assert!(backend.under_way() > 0);

        // One load has yet to start, and one waits for a claim.
        let claim = users.cache().entry(5);
        [4, 5].iter().for_each(|key| users.refresh(key));
        drop(users);
        sleep(ms(1)).await;
        assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
        drop(claim);
        assert_eq!((backend.keys_asked(), backend.is_in_use()), (3, false));
        assert_eq!(Arc::strong_count(&listener), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_clone_of_the_inner_cache_keeps_no_load_alive() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()));
        let inner = users.cache().clone();
        backend.set(Mood::Hangs);
        users.refresh(&1);
        sleep(ms(200)).await;
        drop(users);
        assert_eq!(inner.get_with_async(1, async { 9 }).await, 9);
        sleep(ms(1)).await;
        assert!(!backend.is_in_use());
    }
}

#[test]
fn a_shutdown_at_any_stage_ends_the_wait_and_is_not_remembered() {
    for running in [None, Some(ms(1)), Some(ms(50))] {
        for backend in Backend::both() {
            let users = backend.serve(LoadingCache::builder(cache()).retry_after(Duration::MAX));
            let first = paused();
            first.block_on(async { users.refresh(&1) });
            let (mut waiter, mut context) =
                (pin!(users.get(&1)), Context::from_waker(Waker::noop()));
            assert!(waiter.as_mut().poll(&mut context).is_pending());
            running.inspect(|&time| first.block_on(async { sleep(time).await }));
            drop(first);
            let cancelled = Poll::Ready(Err(LoadError::Cancelled));
            assert_eq!(waiter.poll(&mut context), cancelled);
            // This caller has only the runtime that has shut down.
            assert_eq!(pin!(users.get(&1)).poll(&mut context), cancelled);
            assert_eq!(paused().block_on(users.get(&1)), Ok(1));
        }
    }
}

#[test]
fn a_thread_outside_the_runtime_can_start_a_refresh() {
    let (runtime, backend) = (paused(), Backend::new(false));
    let users = runtime.block_on(async { backend.serve(LoadingCache::builder(cache())) });
    users.refresh(&1);
    runtime.block_on(async { sleep(ms(200)).await });
    assert_eq!(users.cache().get(&1), Some(1));
}

#[test]
#[should_panic = "needs a tokio runtime"]
fn a_load_without_any_runtime_says_so() {
    let users = Backend::new(false).serve(LoadingCache::builder(cache()));
    users.refresh(&1);
}

#[test]
fn a_runtime_without_timers_leaves_no_caller_hanging() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let plain = LoadingCache::builder(cache()).build(|key| async move { Ok(key) });
    assert_eq!(runtime.block_on(plain.get(&1)), Outcome::Ok(1));
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()).timeout(ms(1)));
        assert_eq!(runtime.block_on(users.get(&1)), Err(LoadError::Panicked));
    }
}
