//! Promise 3: histories recorded from racing threads are linearizable, key by key.

mod checker;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use larder::{Cache, CacheBuilder, ManualClock, Op, RemovalCause};

use crate::harness::{race, without_hanging};
use crate::parts::Hashes;
use checker::{Call, Effect, is_linearizable};

const THREADS: usize = 4;
/// The keys whose histories are checked. Those above them are ballast.
const KEYS: u32 = 6;
/// Set in the values that loaders make.
const LOADED: u64 = 1 << 63;

type Subject = Cache<u32, u64, Hashes>;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Compute,
    Load,
}

fn operate(cache: &Subject, key: u32, fresh: u64, random: &mut Rng) -> (Effect, Kind) {
    let effect = match random.u8(..16) {
        0..3 => Effect::Read(cache.get(&key)),
        3 => Effect::Read(cache.pin().get(&key).copied()),
        4 => Effect::Read(cache.peek(&key)),
        5..9 => {
            cache.insert(key, fresh);
            Effect::Write(Some(fresh))
        }
        9 | 10 => Effect::Swap(cache.remove(&key), None),
        11 => {
            cache.invalidate(&key);
            Effect::Write(None)
        }
        12 | 13 => {
            let mut saw = None;
            let left = cache.compute(key, |old| {
                saw = old.copied();
                [Op::Put(fresh), Op::Put(fresh), Op::Remove, Op::Keep][random.usize(..4)]
            });
            if left == saw {
                Effect::Read(saw)
            } else {
                return (Effect::Swap(saw, left), Kind::Compute);
            }
        }
        _ => {
            let value = cache.get_with(key, || fresh | LOADED);
            let is_own = value == fresh | LOADED;
            let effect = if is_own {
                Effect::Swap(None, Some(value))
            } else {
                Effect::Read(Some(value))
            };
            return (effect, Kind::Load);
        }
    };
    (effect, Kind::Plain)
}

/// Records a race in which each thread calls `disturb` between its operations, and checks it.
/// Returns how many values were evicted.
fn check(
    builder: CacheBuilder<u32, u64>,
    hashes: Hashes,
    calls: u64,
    disturb: impl Fn(&Subject, u64, &mut Rng) + Sync,
) -> usize {
    let causes = Arc::new(Mutex::new(HashMap::<u64, RemovalCause>::new()));
    let listener = Arc::clone(&causes);
    let builder = builder.eviction_listener(move |&key, &value, cause| {
        if key < KEYS {
            listener.lock().unwrap().insert(value, cause);
        }
    });
    let cache = builder.build_with_hasher(hashes);
    let time = AtomicU64::new(0);
    let logs = race(THREADS, |thread| {
        let mut random = Rng::with_seed(thread as u64);
        let record = |step: u64| {
            disturb(&cache, step, &mut random);
            let (key, began) = (random.u32(..KEYS), time.fetch_add(1, SeqCst));
            let (effect, kind) = operate(&cache, key, began, &mut random);
            let ended = time.fetch_add(1, SeqCst);
            (
                key,
                kind,
                Call {
                    began,
                    ended,
                    effect,
                },
            )
        };
        (0..calls).map(record).collect::<Vec<_>>()
    });
    cache.validate();
    cache.invalidate_all();

    // By now the listener has heard of every value that was ever in the cache. A loading call
    // that returned any other was overtaken by a write, and all that it did was miss.
    let causes = causes.lock().unwrap();
    let resolve = |&(_, kind, mut call): &(u32, Kind, Call)| {
        if let Effect::Read(Some(value)) | Effect::Swap(_, Some(value)) = call.effect {
            if kind == Kind::Load && value & LOADED != 0 && !causes.contains_key(&value) {
                call.effect = Effect::Read(None);
            }
        }
        // A value can expire in the instant between `compute`'s last look and its write.
        if let Effect::Swap(Some(old), left) = call.effect {
            if causes.get(&old) == Some(&RemovalCause::Expired) && kind == Kind::Compute {
                call.effect = Effect::Write(left);
            }
        }
        call
    };
    let evicted = causes.iter().filter(|(_, cause)| cause.was_evicted());
    let evicted: HashSet<u64> = evicted.map(|(&value, _)| value).collect();
    for key in 0..KEYS {
        let of_key = |log: &Vec<(u32, Kind, Call)>| {
            log.iter()
                .filter(|entry| entry.0 == key)
                .map(resolve)
                .collect()
        };
        let history: Vec<_> = logs.iter().map(of_key).collect();
        assert!(is_linearizable(&history, &evicted), "key {key}, {hashes:?}");
    }
    evicted.len()
}

/// Each thread adds ballast and then removes it, which doubles and halves the table many times.
fn tide(cache: &Subject, step: u64, random: &mut Rng) {
    for key in std::iter::repeat_with(|| KEYS + random.u32(..600)).take(2) {
        match step % 400 {
            0..300 => cache.insert(key, 0),
            300 => cache.retain(|&key, _| key < KEYS),
            _ => cache.invalidate(&key),
        }
    }
}

#[test]
fn contended_keys_are_linearizable() {
    without_hanging(|| {
        for hashes in [Hashes::PLENTY, Hashes(1)] {
            assert_eq!(check(Cache::builder(), hashes, 20_000, |_, _, _| ()), 0);
        }
    });
}

#[test]
fn keys_are_linearizable_while_the_table_grows_and_shrinks() {
    without_hanging(|| {
        for hashes in [Hashes::PLENTY, Hashes(16)] {
            assert_eq!(check(Cache::builder(), hashes, 20_000, tide), 0);
        }
    });
}

#[test]
fn keys_are_linearizable_under_eviction() {
    without_hanging(|| {
        for capacity in [3, 200] {
            let builder = Cache::builder().max_capacity(capacity);
            let builder = builder.weigher(move |&key, value| match key < KEYS {
                true => 1 + value % 3 * capacity / 2,
                false => 1,
            });
            assert!(check(builder, Hashes::PLENTY, 10_000, tide) > 0);
        }
    });
}

#[test]
fn keys_are_linearizable_under_expiry() {
    without_hanging(|| {
        let (clock, tick) = (ManualClock::new(), Duration::from_secs(1));
        let builder = Cache::builder().clock(clock.clone());
        let builder = builder.time_to_idle(tick * 8).time_to_live(tick * 20);
        assert!(
            check(builder, Hashes::PLENTY, 20_000, |_, _, _| clock
                .advance(tick))
                > 0
        );
    });
}
