//! Threads that race through the whole API. Every value is the right key's, every entry is
//! reported once and dropped once, and the accounts balance at the end.

use fastrand::Rng;
use larder::Policy;

use crate::harness::{race, without_hanging};
use crate::parts::{Hashes, policies};
use crate::storm::{Storm, Weather};

const CALM: Weather = Weather {
    keys: 64,
    capacity: 32,
    policy: Policy::hit_ratio(),
    hashes: Hashes::PLENTY,
    weighs: false,
    expires: false,
    listens: false,
    has_background_thread: false,
    maintains_on_reads: false,
    delegates_refreshes: false,
    is_steady: false,
};

fn blow(weather: Weather, threads: usize, operations: u32) -> Storm {
    println!("{weather:?}");
    let storm = Storm::new(weather);
    race(threads, |thread| {
        storm.blow(&mut Rng::with_seed(thread as u64), operations);
    });
    storm
}

/// With and without each of weights, expiry and a listener.
fn variants(base: Weather) -> impl Iterator<Item = Weather> {
    (0..8).map(move |bits| Weather {
        weighs: bits & 1 != 0,
        expires: bits & 2 != 0,
        listens: bits & 4 != 0,
        ..base
    })
}

fn weather_all(base: Weather, threads: usize, operations: u32) {
    without_hanging(move || {
        variants(base).for_each(|weather| blow(weather, threads, operations).finish());
    });
}

#[test]
fn accounts_balance_after_a_fight_over_three_keys() {
    let weather = Weather {
        keys: 3,
        capacity: 5000,
        ..CALM
    };
    weather_all(weather, 4, 10_000);
}

#[test]
fn accounts_balance_in_a_tiny_cache() {
    weather_all(
        Weather {
            capacity: 2,
            ..CALM
        },
        4,
        5000,
    );
}

#[test]
fn accounts_balance_when_hashes_collide() {
    for hashes in [Hashes(1), Hashes(5)] {
        let weather = Weather {
            keys: 100,
            capacity: 5000,
            hashes,
            ..CALM
        };
        weather_all(weather, 4, 4000);
    }
}

#[test]
fn accounts_balance_while_the_table_grows_and_shrinks() {
    let weather = Weather {
        keys: 12_000,
        capacity: 8000,
        ..CALM
    };
    weather_all(weather, 4, 40_000);
}

#[test]
fn accounts_balance_under_steady_eviction() {
    let weather = Weather {
        keys: 5000,
        capacity: 1000,
        is_steady: true,
        ..CALM
    };
    weather_all(weather, 4, 15_000);
}

#[test]
fn accounts_balance_beside_background_maintenance() {
    let weather = Weather {
        has_background_thread: true,
        keys: 2000,
        capacity: 1000,
        ..CALM
    };
    weather_all(weather, 3, 8000);
}

#[test]
fn accounts_balance_when_reads_maintain_and_refreshes_are_delegated() {
    let weather = Weather {
        maintains_on_reads: true,
        delegates_refreshes: true,
        capacity: 100,
        ..CALM
    };
    weather_all(weather, 4, 10_000);
}

#[test]
fn accounts_balance_with_hundreds_of_threads() {
    let weather = Weather {
        keys: 2000,
        capacity: 1000,
        listens: true,
        ..CALM
    };
    without_hanging(move || blow(weather, 300, 200).finish());
}

#[test]
fn accounts_balance_under_every_policy() {
    without_hanging(|| {
        let weathers = variants(Weather {
            keys: 600,
            capacity: 300,
            ..CALM
        });
        for (policy, weather) in policies()
            .into_iter()
            .zip(Vec::from_iter(weathers).iter().cycle())
        {
            blow(Weather { policy, ..*weather }, 3, 4000).finish();
        }
    });
}

#[test]
fn a_cache_dropped_with_work_pending_drops_everything_once() {
    without_hanging(|| {
        for operations in (1..40).map(|round| round * round) {
            variants(Weather {
                keys: 3000,
                capacity: 20_000,
                ..CALM
            })
            .for_each(|weather| blow(weather, 2, operations).abandon());
        }
    });
}
