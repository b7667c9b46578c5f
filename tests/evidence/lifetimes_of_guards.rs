//! A guard protects its borrows wherever it is kept or leaked, and takes no other guard's
//! protection with it, in whatever order a thread's destructors run.

use std::cell::RefCell;
use std::mem;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex, Weak};

use fastrand::Rng;
use larder::{Cache, Pinned};

use crate::harness::{race, without_hanging};
use crate::ledger::{Ledger, Token};

/// A weak reference shows a value that is dropped too soon, also without a sanitizer.
type Subject = Cache<u32, Arc<Token>>;

#[derive(Default)]
struct AtExit(RefCell<Vec<Box<dyn FnOnce()>>>);

impl AtExit {
    fn add(&self, work: impl FnOnce() + 'static) {
        self.0.borrow_mut().push(Box::new(work));
    }
}

impl Drop for AtExit {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|work| work());
    }
}

// A thread touches one of these before it uses a cache and the other after. So whichever way the
// platform orders destructors, one runs before the cache's own and one after.
thread_local! {
    static EARLY: AtExit = AtExit::default();
    static LATE: AtExit = AtExit::default();
}

/// Whether a value that is borrowed from the guard outlives its removal.
fn protects(pinned: &Pinned<'_, u32, Arc<Token>>, cache: &Subject, key: u32) -> bool {
    let Some(borrowed) = pinned.get(&key) else {
        return true;
    };
    let watch = Arc::downgrade(borrowed);
    cache.invalidate(&key);
    cache.run_pending_tasks();
    borrowed.touch();
    watch.strong_count() > 0
}

#[test]
fn a_thread_local_destructor_can_borrow_from_its_guard_and_remove_the_value() {
    static CACHE: LazyLock<Subject> = LazyLock::new(Subject::default);
    static SUCCESSES: AtomicU32 = AtomicU32::new(0);
    let ledger = Arc::<Ledger>::default();
    for holder in [&EARLY, &LATE] {
        CACHE.insert(1, ledger.token().into());
        race(1, |_| {
            EARLY.with(|_| ());
            let pinned = CACHE.pin();
            holder.with(|exit| {
                exit.add(move || {
                    let is_sound = CACHE.contains_key(&1) && protects(&pinned, &CACHE, 1);
                    SUCCESSES.fetch_add(is_sound.into(), Relaxed);
                });
            });
        });
        CACHE.validate();
        ledger.assert_each_dropped_once();
    }
    assert_eq!(SUCCESSES.load(Relaxed), 2);
}

#[test]
fn a_guard_that_an_exited_thread_leaked_takes_no_protection_from_later_threads() {
    static CACHE: LazyLock<Subject> = LazyLock::new(Subject::default);
    let ledger = Arc::<Ledger>::default();
    for holder in [&EARLY, &LATE] {
        CACHE.insert(1, ledger.token().into());
        race(1, |_| {
            EARLY.with(|_| ());
            mem::forget(CACHE.pin());
            holder.with(|exit| exit.add(|| _ = CACHE.contains_key(&1)));
        });
        // Enough threads at once that one of them takes the exited thread's place.
        race(16, |thread| {
            CACHE.insert(thread as u32, ledger.token().into());
            assert!(protects(&CACHE.pin(), &CACHE, thread as u32));
        });
    }
    ledger.assert_none_dropped_twice();
}

/// What the threads of one round share. A panic in a thread-local's destructor would abort, so
/// faults are counted.
#[derive(Default)]
struct Round {
    /// A leaked guard stops all freeing, which would hide other faults. So the first has none.
    caches: [Subject; 3],
    ledger: Arc<Ledger>,
    /// What was borrowed from leaked guards. Through `Box::leak`, a program can keep that for ever.
    borrowed_for_ever: Mutex<Vec<Weak<Token>>>,
    checks: AtomicU32,
    faults: AtomicU32,
}

impl Round {
    fn check(&self, holds: bool) {
        self.checks.fetch_add(1, Relaxed);
        self.faults.fetch_add((!holds).into(), Relaxed);
    }

    /// Makes a few calls, and may leave a guard to `later`.
    fn act(&'static self, random: &mut Rng, later: &AtExit) {
        for _ in 0..random.u8(..8) {
            let (number, key) = (random.usize(..self.caches.len()), random.u32(..3));
            let (cache, value) = (&self.caches[number], || Arc::new(self.ledger.token()));
            let borrow = || {
                cache.insert(key, value());
                let pinned = cache.pin();
                let watch = pinned.get(&key).map(Arc::downgrade);
                (pinned, watch)
            };
            match random.u8(..16) {
                0 if number > 0 => {
                    let (pinned, watch) = borrow();
                    self.borrowed_for_ever.lock().unwrap().extend(watch);
                    mem::forget(pinned);
                }
                0..4 => {
                    let (pinned, watch) = borrow();
                    later.add(move || {
                        self.check(protects(&pinned, cache, key));
                        self.check(watch.is_none_or(|watch| watch.strong_count() > 0));
                    });
                }
                4..7 => self.check(protects(&borrow().0, cache, key)),
                7 => {
                    // Guards end in any order.
                    let ((first, _), (second, _)) = (borrow(), borrow());
                    drop(first);
                    self.check(protects(&second, cache, key));
                }
                8 => cache.get_with(key, value).touch(),
                9 => _ = cache.entry(key).insert(value()),
                10 => cache.iter().for_each(|(_, token)| token.touch()),
                11 => cache.retain(|other, _| *other != key),
                12 => cache.run_pending_tasks(),
                13 => _ = cache.contains_key(&key),
                _ => cache.invalidate(&key),
            }
        }
    }

    fn live_a_thread(&'static self, mut random: Rng) {
        for holder in [&EARLY, &LATE] {
            let mut last_acts = random.fork();
            holder.with(|exit| exit.add(move || self.act(&mut last_acts, &AtExit::default())));
            // Some threads first use a cache in a destructor.
            if random.u8(..4) > 0 {
                let holder = if random.bool() { holder } else { &EARLY };
                holder.with(|exit| self.act(&mut random, exit));
            }
        }
    }
}

#[test]
fn any_mix_of_leaked_guards_thread_exits_and_calls_from_destructors_is_sound() {
    without_hanging(|| {
        for seed in 0..24 {
            let owner = Box::into_raw(Box::<Round>::default());
            // SAFETY: the box is freed below, after every use of this reference.
            let round: &'static Round = unsafe { &*owner };
            for wave in 0..8 {
                let seed = |thread| seed << 16 | (wave as u64) << 8 | thread as u64;
                race(1 + wave % 4, |thread| {
                    round.live_a_thread(Rng::with_seed(seed(thread)))
                });
            }
            round.caches.iter().for_each(Cache::invalidate_all);
            round.caches[0].validate();
            for watch in round.borrowed_for_ever.lock().unwrap().iter() {
                round.check(watch.strong_count() > 0);
            }
            assert!(round.checks.load(Relaxed) > 0, "seed {seed}");
            assert_eq!(round.faults.load(Relaxed), 0, "seed {seed}");

            // A leaked guard leaks nothing beyond its cache's life, so a leak checker finds nothing.
            let ledger = Arc::clone(&round.ledger);
            // SAFETY: the threads that had the reference were joined, their destructors included.
            drop(unsafe { Box::from_raw(owner) });
            ledger.assert_each_dropped_once();
        }
    });
}
