//! Async loads that are dropped at each of their awaits, in every order of polls.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use larder::{Cache, ManualClock};

use crate::ledger::{Ledger, Token};
use crate::parts::{Id, Key};

const TASKS: usize = 3;
const AWAITS: usize = 2;
const STALE: usize = usize::MAX;

type Value = (usize, Token);

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

struct Task<'a> {
    future: Option<Pin<Box<dyn Future<Output = Option<Value>> + 'a>>>,
    woken: Arc<Woken>,
    result: Option<usize>,
}

impl Task<'_> {
    /// Polls only after a wake, as an executor does, and tells whether it did.
    fn poll(&mut self) -> bool {
        let Some(future) = self
            .future
            .as_mut()
            .filter(|_| self.woken.0.swap(false, Relaxed))
        else {
            return false;
        };
        let waker = Waker::from(Arc::clone(&self.woken));
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            self.result = Some(value.expect("no loader fails").0);
            self.future = None;
        }
        true
    }
}

/// Marks a loader as running until it ends or is dropped.
struct Running<'a>(&'a Cell<bool>);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.set(false);
    }
}

async fn load(task: usize, is_running: &Cell<bool>, ledger: &Arc<Ledger>) -> Value {
    assert!(!is_running.replace(true), "two loads of one key at once");
    let _running = Running(is_running);
    let value = (task, ledger.token());
    let mut awaits = 0..AWAITS;
    let pause = |context: &mut Context<'_>| {
        awaits.next().map_or(Poll::Ready(()), |_| {
            context.waker().wake_by_ref();
            Poll::Pending
        })
    };
    poll_fn(pause).await;
    value
}

/// Each digit of `schedule` polls a task or cancels one. The survivors then run to their ends.
fn play(mut schedule: usize, digits: u32, is_refresh: bool) {
    let (ledger, clock) = (&Arc::<Ledger>::default(), ManualClock::new());
    let age = Duration::from_secs(1);
    let cache = Cache::builder()
        .refresh_after(age)
        .clock(clock.clone())
        .build();
    if is_refresh {
        cache.insert(Key::new(0, ledger), (STALE, ledger.token()));
        clock.advance(age);
    }
    let is_running = &Cell::new(false);
    let mut tasks: [Task<'_>; TASKS] = std::array::from_fn(|task| {
        let (cache, key, load) = (&cache, Key::new(0, ledger), load(task, is_running, ledger));
        let call = async move {
            match task {
                0 => Some(cache.get_with_async(key, load).await),
                1 => {
                    cache
                        .optionally_get_with_async(key, async { Some(load.await) })
                        .await
                }
                _ => cache
                    .try_get_with_async::<()>(key, async { Ok(load.await) })
                    .await
                    .ok(),
            }
        };
        Task {
            future: Some(Box::pin(call)),
            woken: Arc::new(Woken(AtomicBool::new(true))),
            result: None,
        }
    });

    for _ in 0..digits {
        let task = &mut tasks[schedule % TASKS];
        if schedule / TASKS % 2 == 0 {
            task.poll();
        } else {
            task.future = None;
        }
        schedule /= 2 * TASKS;
    }
    while tasks.iter_mut().any(Task::poll) {}

    assert!(
        tasks.iter().all(|task| task.future.is_none()),
        "a task is never woken"
    );
    let results = Vec::from_iter(tasks.iter().filter_map(|task| task.result));
    let loaded = results.iter().copied().find(|&result| result != STALE);
    assert!(
        results
            .iter()
            .all(|&result| result == STALE || Some(result) == loaded)
    );
    let kept = cache.get(&Id(0)).map(|value| value.0);
    assert_eq!(kept, loaded.or(is_refresh.then_some(STALE)));
    drop(tasks);
    cache.validate();
    assert_eq!(ledger.alive(), 2 * i64::from(kept.is_some()));
    drop(cache);
    ledger.assert_each_dropped_once();
}

fn play_every_schedule(digits: u32, is_refresh: bool) {
    for schedule in 0..(2 * TASKS).pow(digits) {
        let outcome = std::panic::catch_unwind(|| play(schedule, digits, is_refresh));
        assert!(outcome.is_ok(), "schedule {schedule}");
    }
}

#[test]
fn a_load_cancelled_at_any_await_strands_no_waiter_and_leaks_nothing() {
    play_every_schedule(6, false);
}

#[test]
fn a_refresh_cancelled_at_any_await_keeps_the_old_value() {
    play_every_schedule(5, true);
}
