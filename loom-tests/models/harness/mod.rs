//! Running a model: a setup on one thread, a race, and checks on one thread again.

mod heard;
mod loading;
mod poison;
mod tracked;

pub use heard::Heard;
pub use loading::{Failure, Loading, numbers};
pub use tracked::Tracked;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::hash::{BuildHasherDefault, Hasher};
use std::io::Write;
use std::rc::Rc;
use std::sync::{Arc, Mutex, Once};

use larder::{CacheBuilder, Policy};
use loom::thread::{self, JoinHandle};

/// Runs `model` in every way that loom finds. The results must be exactly the `expected` ones, so
/// a model also fails if its race stops happening.
pub fn check<T>(expected: impl IntoIterator<Item = T>, model: fn() -> T)
where
    T: Ord + Debug + Send + 'static,
{
    check_to_depth(2, expected, model);
}

/// As [`check`] with one preemption, for a long race whose point is that one thread stalls while the
/// other runs from start to end.
pub fn check_stalls<T>(expected: impl IntoIterator<Item = T>, model: fn() -> T)
where
    T: Ord + Debug + Send + 'static,
{
    check_to_depth(1, expected, model);
}

fn check_to_depth<T>(preemptions: usize, expected: impl IntoIterator<Item = T>, model: fn() -> T)
where
    T: Ord + Debug + Send + 'static,
{
    exit_on_panic();
    let expected = BTreeSet::from_iter(expected);
    let seen = Arc::new(Mutex::new((expected, BTreeSet::new(), 0)));
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 20_000;
    builder.expect_explicit_explore = true;
    builder.check({
        let seen = Arc::clone(&seen);
        move || {
            let outcome = model();
            assert_eq!(Tracked::alive(), 0, "keys or values have leaked");
            let (expected, outcomes, runs) = &mut *seen.lock().unwrap();
            assert!(expected.contains(&outcome), "unlisted outcome {outcome:?}");
            outcomes.insert(outcome);
            *runs += 1;
        }
    });
    let (expected, outcomes, runs) = &*seen.lock().unwrap();
    println!("{runs} executions");
    assert_eq!(outcomes, expected, "seen, expected");
}

/// Ends the process at the first panic. Unwinding would run destructors on a broken execution and
/// abort without the message, and the cache would swallow a panic in a listener or a destructor.
fn exit_on_panic() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|panic| {
            let thread = std::thread::current();
            let model = thread.name().unwrap_or("?");
            // Unlike `eprintln`, this is not captured.
            let _ = writeln!(std::io::stderr(), "\nmodel {model} FAILED: {panic}");
            std::process::exit(101);
        }));
    });
}

/// What the threads of a race share.
pub trait Subject: Clone + 'static {
    /// Sets the calling thread up, so that the race spends no preemption on that.
    fn prepare_thread(&self) {}
}

impl<T: 'static> Subject for Rc<T> {}

impl<V: 'static> Subject for Cache<V> {
    fn prepare_thread(&self) {
        drop(self.pin());
    }
}

/// Runs two threads against each other. Loom explores only this part of a model.
pub fn race<S: Subject, A: 'static, B: 'static>(
    subject: &S,
    a: impl FnOnce(&S) -> A + 'static,
    b: impl FnOnce(&S) -> B + 'static,
) -> (A, B) {
    race_after(subject, (|_| (), |_| ()), a, b)
}

/// What the second racer does before it parks, and what the main thread does after that.
pub type Prelude<S> = (fn(&S), fn(&S));

/// As [`race`], for one that depends on what the racers' own stripes hold.
pub fn race_after<S: Subject, A: 'static, B: 'static>(
    subject: &S,
    (on_b, on_main): Prelude<S>,
    a: impl FnOnce(&S) -> A + 'static,
    b: impl FnOnce(&S) -> B + 'static,
) -> (A, B) {
    let (a, b) = (racer(subject, 0, |_| (), a), racer(subject, 1, on_b, b));
    on_main(subject);
    loom::explore();
    a.thread().unpark();
    b.thread().unpark();
    let results = (a.join().unwrap(), b.join().unwrap());
    loom::stop_exploring();
    results
}

/// Returns a thread that is prepared, and parked.
fn racer<S: Subject, R: 'static>(
    subject: &S,
    number: usize,
    prepare: fn(&S),
    run: impl FnOnce(&S) -> R + 'static,
) -> JoinHandle<R> {
    let (subject, main) = (subject.clone(), thread::current());
    let racer = thread::spawn(move || {
        subject.prepare_thread();
        prepare(&subject);
        main.unpark();
        thread::park();
        larder_loom_atomics::enter_race(number);
        run(&subject)
    });
    thread::park();
    racer
}

/// Lets the other thread run here. It orders no memory.
pub fn step() {
    thread::yield_now();
}

/// Two functions for two threads: the second returns once the first has been called.
pub fn signal() -> (impl FnOnce(), impl FnOnce()) {
    let (sender, receiver) = loom::sync::mpsc::channel();
    (
        move || sender.send(()).unwrap(),
        move || receiver.recv().unwrap(),
    )
}

/// Gives the keys of one decade one hash: 10 and 11 share a chain and a tag, 10 and 20 need not.
#[derive(Default)]
pub struct ByDecade(u64);

impl Hasher for ByDecade {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = (u32::from_ne_bytes(bytes.try_into().unwrap()) / 10).into();
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub type Cache<V = Tracked> = larder::Cache<Tracked, V, BuildHasherDefault<ByDecade>>;
pub type Builder = CacheBuilder<Tracked, Tracked>;

pub fn builder() -> Builder {
    larder::Cache::builder()
}

pub fn lru(capacity: u64) -> Builder {
    builder().max_capacity(capacity).policy(Policy::lru())
}

/// Weighs an entry by its value.
pub fn by_value(builder: Builder) -> Builder {
    builder.weigher(|_, value| value.number().into())
}

/// A cache that holds `keys`, each with the value 1, and has nothing pending.
pub fn holding(builder: Builder, keys: &[u32]) -> Cache {
    let cache = builder.build_with_hasher(BuildHasherDefault::default());
    for &key in keys {
        insert(&cache, key, 1);
    }
    cache.run_pending_tasks();
    // The first walk makes the back end's collector, under a lock that loom does not see.
    cache.iter().next();
    cache
}

pub fn insert(cache: &Cache, key: u32, value: u32) {
    cache.insert(key.into(), value.into());
}

pub fn get(cache: &Cache, key: u32) -> Option<u32> {
    cache.get(&key).map(Tracked::into_number)
}

pub fn remove(cache: &Cache, key: u32) -> Option<u32> {
    cache.remove(&key).map(Tracked::into_number)
}

/// Loads key 10 if it has to.
pub fn get_with(cache: &Cache, value: u32) -> u32 {
    cache.get_with(10.into(), || value.into()).number()
}

/// Removes key 10, and frees it if no guard is in the way.
pub fn remove_and_free(cache: &Cache) {
    cache.invalidate(&10);
    cache.run_pending_tasks();
}

/// Writes under a held guard. The fence of a fresh one would publish the value by itself.
pub fn unfenced<R>(cache: &Cache, write: impl FnOnce() -> R) -> R {
    let _pinned = cache.pin();
    write()
}

/// What the iterator yields, in order.
pub fn entries(cache: &Cache) -> Vec<(u32, u32)> {
    let numbers = |(key, value): (Tracked, Tracked)| (key.number(), value.number());
    let mut entries: Vec<_> = cache.iter().map(numbers).collect();
    entries.sort_unstable();
    entries
}

/// The entries after maintenance. Checks every invariant, and that all else has been dropped.
pub fn settled(cache: &Cache) -> Vec<(u32, u32)> {
    cache.validate();
    let entries = entries(cache);
    assert_eq!(cache.entry_count(), entries.len() as u64, "entry count");
    assert_eq!(Tracked::alive(), 2 * entries.len(), "keys and values held");
    for &(key, value) in &entries {
        assert_eq!(get(cache, key), Some(value));
    }
    entries
}
