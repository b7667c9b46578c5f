//! Promises 1 and 2: other threads carry on, wherever one thread stops.

use std::ops::Range;
use std::time::Duration;

use larder::{Cache, CacheBuilder, ManualClock, Op};

use crate::freeze::{finishes_within, frozen_at, steps_of};
use crate::parts::Hashes;

type Subject = Cache<u32, u64, Hashes>;

// Each limit is several times what the call takes alone, in these small tables.
const READ: u64 = 400;
const WRITE: u64 = 500;
/// An insertion may also move some chains of a table that is being resized.
const INSERTION: u64 = 4000;
/// A write may run a pass over all that its buffer holds.
const MAINTENANCE: u64 = 20_000;

/// Far more than the weight of a test's writes, so that they meet no back-pressure by weight.
const CAPACITY: u64 = 1 << 20;
/// The key that the frozen thread works on. Other keys below `NEW` hold their own number.
const CONTESTED: u32 = 0;
const NEW: u32 = 1_000_000;

fn filled(builder: CacheBuilder<u32, u64>, hashes: Hashes, keys: Range<u32>) -> Subject {
    let cache = builder.build_with_hasher(hashes);
    keys.for_each(|key| cache.insert(key, key.into()));
    cache.run_pending_tasks();
    cache
}

fn assert_reads_finish(cache: &Subject, keys: Range<u32>, step: u64) {
    for key in keys {
        let read = || match key % 3 {
            0 => assert_eq!(cache.get(&key), Some(key.into()), "at step {step}"),
            1 => assert_eq!(cache.pin().get(&key), Some(&key.into()), "at step {step}"),
            _ => assert_eq!(cache.peek(&key), Some(key.into()), "at step {step}"),
        };
        assert!(finishes_within(READ, read), "a read waits at step {step}");
    }
    for key in [CONTESTED, u32::MAX] {
        let read = || assert!(cache.get(&key).is_none() || key == CONTESTED);
        assert!(finishes_within(READ, read), "a read waits at step {step}");
    }
}

/// Removes, inserts and overwrites a key. Tells whether all that was done without waiting.
fn writes_finish(cache: &Subject, key: u32) -> bool {
    let value = u64::from(key);
    let has_finished = [
        finishes_within(WRITE, || cache.invalidate(&key)),
        finishes_within(INSERTION, || cache.insert(key, value + 1)),
        finishes_within(WRITE, || cache.insert(key, value)),
    ];
    has_finished == [true; 3]
}

/// Freezes `work` at each of its steps in turn, each time on a new cache in which `others` stay.
/// Returns the number of steps, and the number at which a write to one of `others` had to wait.
fn at_each_step(
    make: impl Fn() -> Subject,
    others: Range<u32>,
    work: impl Fn(&Subject) + Sync,
) -> (u64, u64) {
    let mut waits = 0;
    for step in 0.. {
        let cache = make();
        let key = others.start + step as u32 % others.len() as u32;
        let meanwhile = || {
            assert_reads_finish(&cache, others.clone(), step);
            let has_finished = writes_finish(&cache, key);
            assert_reads_finish(&cache, key..key + 1, step);
            has_finished
        };
        let Some(has_finished) = frozen_at(step, || work(&cache), meanwhile) else {
            assert!(step > 10, "the hook is not called");
            return (step, waits);
        };
        waits += u64::from(!has_finished);
        cache.validate();
        assert_reads_finish(&cache, others.clone(), step);
    }
    unreachable!()
}

const WRITES: [fn(&Subject); 5] = [
    |cache| cache.insert(CONTESTED, 7),
    |cache| cache.insert_with_ttl(CONTESTED, 7, Duration::from_secs(3600)),
    |cache| cache.invalidate(&CONTESTED),
    |cache| assert_eq!(cache.compute(CONTESTED, |_| Op::Put(7)), Some(7)),
    |cache| assert!([0, 1, 7].contains(&cache.get_with(CONTESTED, || 7))),
];

/// With the contested key and without, alone in its chain and among others with the same hash.
fn small_caches() -> impl Iterator<Item = impl Fn() -> Subject> {
    let cases = [Hashes::PLENTY, Hashes(1)]
        .into_iter()
        .flat_map(|hashes| [(hashes, 0), (hashes, 1)]);
    cases.map(|(hashes, first)| move || filled(Cache::builder(), hashes, first..8))
}

#[test]
fn reads_and_writes_finish_at_each_step_of_a_write() {
    for make in small_caches() {
        for write in WRITES {
            assert_eq!(at_each_step(&make, 1..8, write).1, 0, "writes waited");
        }
    }
}

#[test]
fn writes_to_the_same_key_finish_at_each_step_of_a_write() {
    for make in small_caches() {
        for write in WRITES {
            for step in 0.. {
                let cache = make();
                match frozen_at(step, || write(&cache), || writes_finish(&cache, CONTESTED)) {
                    Some(has_finished) => assert!(has_finished, "a write waits at step {step}"),
                    None => break,
                }
                cache.validate();
                assert!(matches!(cache.get(&CONTESTED), None | Some(0 | 7)));
                assert_eq!(
                    cache.entry_count(),
                    7 + u64::from(cache.contains_key(&CONTESTED))
                );
            }
        }
    }
}

/// The frozen reader's buffer fills, so it takes the maintenance lock to apply its own hits.
#[test]
fn reads_and_writes_finish_at_each_step_of_a_reader() {
    let make = || {
        let builder = Cache::builder().max_capacity(CAPACITY);
        filled(builder.policy(larder::Policy::lru()), Hashes::PLENTY, 0..8)
    };
    let read = |cache: &Subject| (0..130).for_each(|_| assert!(cache.get(&CONTESTED).is_some()));
    assert_eq!(at_each_step(make, 1..8, read).1, 0, "writes waited");
}

#[test]
fn reads_and_writes_finish_at_each_step_of_maintenance() {
    for listens in [false, true] {
        // The pass has hits, an overwrite, a removal, an expiry and a rejection to deal with.
        let make = || {
            let (clock, second) = (ManualClock::new(), Duration::from_secs(1));
            let mut builder = Cache::builder().max_capacity(CAPACITY).clock(clock.clone());
            builder = builder.weigher(|&key, _| if key == NEW { 2 * CAPACITY } else { 1 });
            if listens {
                builder = builder.eviction_listener(|_, _, _| ());
            }
            let cache = filled(builder, Hashes::PLENTY, 0..12);
            cache.insert_with_ttl(8, 8, second);
            cache.get(&9);
            clock.advance(second);
            cache
        };
        let maintain = |cache: &Subject| {
            cache.insert(10, 0);
            cache.invalidate(&11);
            cache.insert(NEW, 0);
            cache.run_pending_tasks();
        };
        assert_eq!(at_each_step(make, 1..8, maintain).1, 0, "writes waited");
    }
}

#[test]
fn reads_and_writes_finish_at_each_step_of_an_eviction() {
    let make = || {
        let builder = Cache::builder().max_capacity(CAPACITY);
        let builder = builder.weigher(|&key, _| if key >= NEW { CAPACITY / 4 } else { 0 });
        let cache = filled(builder, Hashes::PLENTY, 0..8);
        (0..4).for_each(|key| cache.insert(NEW + key, 0));
        cache
    };
    let evict = |cache: &Subject| {
        cache.insert(NEW + 4, 0);
        cache.run_pending_tasks();
        assert!(cache.weighted_size() <= CAPACITY);
    };
    assert_eq!(at_each_step(make, 1..8, evict).1, 0, "writes waited");
}

/// A write waits only if its chain is one of the few that are being moved.
fn assert_few_writes_wait((steps, waits): (u64, u64)) {
    assert!(waits > 0, "no write met a moving chain in {steps} steps");
    assert!(waits < steps / 5, "{waits} of {steps} writes waited");
}

/// The number of entries, in the range, at which `work` takes the most steps.
fn costliest(sizes: Range<u32>, make: impl Fn(u32) -> Subject, work: impl Fn(&Subject)) -> u32 {
    let steps = |&size: &u32| {
        let cache = make(size);
        steps_of(|| work(&cache))
    };
    sizes.max_by_key(steps).unwrap()
}

#[test]
fn reads_finish_at_each_step_of_growth() {
    let make = |size| filled(Cache::builder(), Hashes::PLENTY, 1..size);
    let grow = |cache: &Subject| {
        cache.insert(CONTESTED, 0);
        cache.run_pending_tasks();
    };
    let size = costliest(100..200, make, grow);
    assert_few_writes_wait(at_each_step(|| make(size), 1..size, grow));
}

#[test]
fn reads_finish_at_each_step_of_shrinking() {
    let make = |size| {
        let cache = filled(Cache::builder(), Hashes::PLENTY, 0..100);
        cache.retain(|&key, _| key < size);
        cache.run_pending_tasks();
        cache
    };
    let shrink = |cache: &Subject| {
        cache.invalidate(&CONTESTED);
        cache.run_pending_tasks();
    };
    let size = costliest(10..100, make, shrink);
    assert_few_writes_wait(at_each_step(|| make(size), 1..size, shrink));
}

/// Maintenance leaves most of a larger table to be moved by writers, who hold no lock.
#[test]
fn reads_finish_at_each_step_of_a_writer_that_moves_chains() {
    let empty = || {
        Cache::builder()
            .record_stats()
            .build_with_hasher(Hashes::PLENTY)
    };
    let insert = |cache: &Subject, key: u32| cache.insert(key, key.into());
    let trial = empty();
    // A pass shows in the statistics, as it counts the overwrite that comes before each insertion.
    let moves_chains = |&key: &u32| {
        insert(&trial, CONTESTED);
        let maintained = trial.stats();
        steps_of(|| insert(&trial, key)) > 300 && trial.stats() == maintained
    };
    let mover = (1..10_000)
        .find(moves_chains)
        .expect("no writer moves chains");
    let make = || {
        let cache = empty();
        let keys = (1..mover)
            .flat_map(|key| [CONTESTED, key])
            .chain([CONTESTED]);
        keys.for_each(|key| insert(&cache, key));
        cache
    };
    assert_few_writes_wait(at_each_step(make, 1..mover, |cache| insert(cache, mover)));
}

/// How many insertions of this weight finish while maintenance is frozen, before one waits.
fn insertions_before_back_pressure(weight: u64) -> u32 {
    let make = || {
        let builder = Cache::builder().max_capacity(CAPACITY).record_stats();
        filled(builder.weigher(move |_, _| weight), Hashes::PLENTY, 0..1)
    };
    let first_wait = |step| {
        let cache = make();
        let waits = |key: &u32| !finishes_within(MAINTENANCE, || cache.insert(NEW + key, 0));
        // A writer who finds the lock free runs maintenance itself, which counts this removal.
        let insert = || {
            cache.invalidate(&0);
            (0..10_000)
                .take_while(|_| cache.stats().invalidations == 0)
                .find(waits)
        };
        let found = frozen_at(step, || cache.run_pending_tasks(), insert);
        cache.validate();
        found.expect("writes are never held back")
    };
    (0..).find_map(first_wait).unwrap()
}

#[test]
fn writes_finish_until_back_pressure_by_count_applies() {
    let insertions = insertions_before_back_pressure(1);
    assert!(
        (100..=1024).contains(&insertions),
        "{insertions} insertions"
    );
}

#[test]
fn writes_finish_until_back_pressure_by_weight_applies() {
    let weight = CAPACITY / 1024;
    let pending = u64::from(insertions_before_back_pressure(weight)) * weight;
    assert!(
        (CAPACITY / 256..=CAPACITY / 16).contains(&pending),
        "{pending} is pending"
    );
}

#[test]
fn a_write_from_inside_clone_does_not_wait_for_its_own_guard() {
    static CACHE: std::sync::LazyLock<Cache<u8, Writer>> = std::sync::LazyLock::new(|| {
        Cache::builder()
            .max_capacity(1_000)
            .weigher(|_, _| 100)
            .build()
    });
    struct Writer(#[allow(dead_code)] Box<u8>);
    impl Clone for Writer {
        fn clone(&self) -> Self {
            CACHE.insert(1, Self(Box::new(1)));
            Self(Box::new(0))
        }
    }
    CACHE.insert(1, Writer(Box::new(1)));
    let calls: [fn(); 2] = [|| drop(CACHE.get(&0)), || drop(CACHE.remove(&0))];
    for call in calls {
        CACHE.insert(0, Writer(Box::new(0)));
        // A wait looks at least a thousand times.
        assert!(steps_of(call) < 1_000);
    }
    CACHE.validate();
}
