//! Nothing of an abandoned load stays in memory.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::task::{Context, Waker};

use larder::Cache;

use crate::meter::Meter;
use crate::{IDLE, KIB};

fn start(future: Pin<&mut impl Future>) {
    let poll = future.poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll.is_pending());
}

/// Abandons loads of many large keys. Their memory must not pile up even without maintenance.
#[track_caller]
fn assert_leaves_nothing(abandon: impl Fn(&Cache<String, u8>, String)) {
    const LOADS: usize = 20_000;
    let meter = Meter::start();
    let cache = Cache::new(1 << 40);
    (0..LOADS).for_each(|n| abandon(&cache, format!("{n:KIB$}")));
    let peak = meter.take_peak();
    assert!(peak <= LOADS * KIB / 4, "{peak}");
    cache.run_pending_tasks();
    assert!(meter.held() <= IDLE, "{}", meter.held());
    cache.validate();
}

#[test]
fn a_cancelled_load_and_its_cancelled_waiters_leave_nothing() {
    assert_leaves_nothing(|cache, key| {
        let ask = || Box::pin(cache.get_with_async(key.clone(), pending()));
        let mut callers = [ask(), ask(), ask()];
        callers.iter_mut().for_each(|caller| start(caller.as_mut()));
        let [loader, early_leaver, late_leaver] = callers;
        drop((early_leaver, loader, late_leaver));
    });
}

#[test]
fn a_failed_load_leaves_nothing() {
    assert_leaves_nothing(|cache, key| {
        assert!(
            cache
                .try_get_with_by_ref(&key, || Err(key.clone()))
                .is_err()
        );
    });
}

#[test]
fn keys_that_a_bulk_load_leaves_out_leave_nothing() {
    assert_leaves_nothing(|cache, key| assert!(cache.get_all_with([key], |_| []).is_empty()));
}

#[test]
fn a_panicking_load_leaves_nothing() {
    assert_leaves_nothing(|cache, key| {
        // This skips the panic hook, whose output the test harness would keep in memory.
        let load = || cache.get_with(key, || resume_unwind(Box::new(())));
        assert!(catch_unwind(AssertUnwindSafe(load)).is_err());
    });
}

#[test]
fn many_loads_that_are_cancelled_together_leave_nothing() {
    let meter = Meter::start();
    let cache = Cache::<usize, u8>::new(10);
    let ask = |n: usize| Box::pin(cache.get_with_async(n / 2, pending()));
    let mut callers = Vec::from_iter((0..40_000).map(ask));
    callers.iter_mut().for_each(|caller| start(caller.as_mut()));
    drop(callers);
    cache.run_pending_tasks();
    assert!(meter.held() <= IDLE, "{}", meter.held());
    cache.validate();
}

#[test]
fn waiters_that_give_up_on_a_load_that_never_ends_leave_nothing() {
    let meter = Meter::start();
    let cache = Cache::<u8, u8>::new(10);
    let mut loader = Box::pin(cache.get_with_async(1, pending()));
    start(loader.as_mut());
    for _ in 0..20_000 {
        start(pin!(cache.get_with_async(1, pending())));
    }
    assert!(meter.held() <= IDLE, "{}", meter.held());
    drop(loader);
    cache.validate();
}
