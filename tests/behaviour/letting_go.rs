//! A value that has left is dropped soon enough for its file or lock to be taken again.

use std::time::Duration;

use larder::RemovalCause::Expired;
use larder::{Cache, CacheBuilder, ManualClock};

use crate::forms::*;
use crate::support::*;

type Builder = CacheBuilder<u64, Token>;

/// Each policy, small and large, with and without a listener. Values live for a minute.
fn for_each_cache(test: impl Fn(&Cache<u64, Token>, &ManualClock, &Census)) {
    for policy in POLICIES {
        for (capacity, listens) in [(10, false), (10, true), (1 << 30, false), (1 << 30, true)] {
            println!("{policy:?}, capacity {capacity}, listens: {listens}");
            let clock = ManualClock::new();
            let mut builder = Builder::default().max_capacity(capacity).policy(policy);
            if listens {
                builder = builder.eviction_listener(|_, _, _| {});
            }
            let cache = builder
                .time_to_live(seconds(60))
                .clock(clock.clone())
                .build();
            test(&cache, &clock, &Census::default());
            cache.validate();
        }
    }
}

#[test]
fn a_value_is_dropped_before_the_call_that_removes_it_returns() {
    for_each_cache(|cache, _, census| {
        for write in Write::all() {
            for remove in Remove::all() {
                write.run(cache, 1, census.token());
                remove.run(cache, 1);
                assert_eq!(census.alive(), 0, "{write:?}, {remove:?}");
            }
        }
    });
}

#[test]
fn a_value_is_dropped_before_the_call_that_replaces_it_returns() {
    for_each_cache(|cache, _, census| {
        for write in Write::all() {
            for replace in Write::replacing() {
                write.run(cache, 1, census.token());
                replace.run(cache, 1, Token::default());
                assert_eq!(census.alive(), 0, "{write:?}, {replace:?}");
                cache.invalidate(&1);
            }
        }
    });
}

#[test]
fn a_refresh_drops_the_value_that_it_replaces_or_removes() {
    for form in Load::with_loaders() {
        let (census, cache) = (
            Census::default(),
            Builder::default().refresh_after(Duration::ZERO).build(),
        );
        cache.insert(1, census.token());
        form.get(&cache, 1, &Token::default);
        assert_eq!(census.alive(), 0, "{form:?}");
        if form.can_find_nothing() {
            cache.insert(1, census.token());
            assert_eq!(form.run(&cache, 1, &|| Ok(None)), Ok(None));
            assert_eq!(census.alive(), 0, "{form:?}");
        }
        cache.validate();
    }
}

#[test]
fn a_value_that_never_enters_is_dropped_before_its_write_returns() {
    let census = Census::default();
    let (full, open) = (Cache::new(0), Cache::new(10));
    for write in Write::all() {
        write.run(&full, 1, census.token());
        assert_eq!(census.alive(), 0, "{write:?}");
    }
    for form in Load::all() {
        form.get(&open, 1, &|| {
            open.invalidate(&1);
            census.token()
        });
        assert_eq!(census.alive(), 0, "{form:?}");
    }
    full.validate();
    open.validate();
}

#[test]
fn that_holds_for_a_thousand_removals_in_every_second_beside_idle_threads() {
    for_each_cache(|cache, clock, census| {
        race(3, |key| cache.get_with(10 + key, Token::default));
        for _ in 0..4 {
            for removal in 0..1_000 {
                cache.insert(1, census.token());
                cache.invalidate(&1);
                assert_eq!(census.alive(), 0, "removal {removal}");
            }
            clock.advance(seconds(1));
        }
    });
}

#[test]
fn a_flood_of_removals_does_not_use_up_the_next_seconds_share() {
    for_each_cache(|cache, clock, census| {
        (0..10_000).for_each(|_| cache.insert(0, Token::default()));
        clock.advance(seconds(1));
        for removal in 0..1_000 {
            cache.insert(1, census.token());
            cache.invalidate(&1);
            assert_eq!(census.alive(), 0, "removal {removal}");
        }
    });
}

#[test]
fn an_expired_value_is_dropped_before_its_keys_loader_starts() {
    for_each_cache(|cache, clock, census| {
        cache.insert(1, census.token());
        // The first leaves the value to the loading call. In the others something sees it first.
        let looks: [&dyn Fn(); 4] = [
            &|| {},
            &|| assert!(!sightings(cache, 1).contains(&true)),
            &|| cache.insert(2, Token::default()),
            &|| assert!(!cache.set_ttl(&1, seconds(1))),
        ];
        for form in Load::all() {
            for look in looks {
                clock.advance(seconds(60));
                look();
                let loads = Count::default();
                form.get(cache, 1, &|| {
                    assert_eq!((census.alive(), loads.bump()), (0, 1), "{form:?}");
                    census.token()
                });
                assert_eq!(loads.get(), 1);
            }
        }
    });
}

#[test]
fn a_value_that_a_guard_kept_alive_is_dropped_before_its_keys_loader_starts() {
    for_each_cache(|cache, _, census| {
        cache.insert(1, census.token());
        for form in Load::all() {
            let pinned = cache.pin();
            cache.invalidate(&1);
            assert_eq!(census.alive(), 1);
            drop(pinned);
            form.get(cache, 1, &|| {
                assert_eq!(census.alive(), 0, "{form:?}");
                census.token()
            });
        }
    });
}

#[test]
fn an_evicted_value_is_dropped_before_its_keys_loader_starts() {
    for policy in POLICIES {
        for form in Load::all() {
            let cache = Builder::default().max_capacity(3).policy(policy).build();
            let locks: [Census; 8] = Default::default();
            let mut random = fastrand::Rng::with_seed(1);
            for key in (0..100).map(|_| random.usize(..8)) {
                form.get(&cache, key as u64, &|| {
                    assert_eq!(locks[key].alive(), 0, "{policy:?}, {form:?}");
                    locks[key].token()
                });
            }
            cache.validate();
        }
    }
}

#[test]
fn a_lock_can_be_taken_again_on_the_system_clock() {
    let (census, cache) = (Census::default(), Cache::new(100));
    let open = || (census.alive() == 0).then(|| census.token()).ok_or(Down);
    for round in 0..200 {
        assert!(cache.try_get_with(1, open).is_ok(), "round {round}");
        match round % 2 {
            0 => cache.invalidate(&1),
            _ => assert!(cache.set_ttl(&1, Duration::ZERO)),
        }
    }
    cache.validate();
}

#[test]
fn with_maintain_on_reads_a_cache_that_is_only_read_lets_go_of_what_has_expired() {
    type Reader = Box<dyn Fn(&Cache<u64, Token>, u64)>;
    let mut readers = Vec::<(Reader, u64)>::new();
    for read in Read::ALL {
        // A hit, an expired key and an unknown one.
        for key in [0, 1, 5_000] {
            readers.push((Box::new(move |cache, key| _ = read.run(cache, key)), key));
        }
    }
    for form in Load::with_loaders() {
        readers.push((
            Box::new(move |cache, key| _ = form.get(cache, key, &no_load)),
            0,
        ));
    }
    for (number, (read, key)) in readers.iter().enumerate() {
        for policy in POLICIES {
            let (census, clock, calls) = (Census::default(), ManualClock::new(), Count::default());
            let counted = calls.clone();
            let cache = Builder::default()
                .max_capacity(10_000)
                .policy(policy)
                .clock(clock.clone())
                .eviction_listener(move |_, _, cause| {
                    _ = (cause == Expired).then(|| counted.bump())
                })
                .maintain_on_reads()
                .build();
            cache.insert(0, Token::default());
            (1..=1_000).for_each(|key| cache.insert_with_ttl(key, census.token(), seconds(60)));
            clock.advance(seconds(62));
            (0..10).for_each(|_| read(&cache, *key));
            assert_eq!((census.alive(), calls.get()), (0, 1_000), "reader {number}");
            assert_eq!(cache.entry_count(), 1);
            cache.validate();
        }
    }
}

#[test]
fn maintain_on_reads_works_on_the_system_clock_and_from_a_thread_that_never_wrote() {
    let census = Census::default();
    let cache = Builder::default()
        .time_to_idle(Duration::from_millis(20))
        .maintain_on_reads()
        .build();
    (0..1_000).for_each(|key| cache.insert(key, census.token()));
    elsewhere(|| wait_until(|| cache.get(&5_000).is_none() && census.alive() == 0));
    cache.validate();
}

#[test]
fn a_read_that_maintains_keeps_what_is_borrowed_and_lets_the_listener_read() {
    without_hanging(|| {
        let (census, clock) = (Census::default(), ManualClock::new());
        let handle = std::sync::Arc::new(std::sync::OnceLock::<Cache<u64, Token>>::new());
        let (weak, calls) = (std::sync::Arc::downgrade(&handle), Count::default());
        let counted = calls.clone();
        let builder = Builder::default()
            .clock(clock.clone())
            .time_to_live(seconds(1));
        let builder = builder
            .maintain_on_reads()
            .eviction_listener(move |key, _, _| {
                assert!(weak.upgrade().unwrap().get().unwrap().get(key).is_none());
                counted.bump();
            });
        let cache = handle.get_or_init(|| builder.build());
        cache.insert(1, census.token());
        let pinned = cache.pin();
        assert!(pinned.get(&1).is_some());
        clock.advance(seconds(5));
        assert!(cache.get(&1).is_none());
        assert_eq!((census.alive(), calls.get()), (1, 1));
        drop(pinned);
        clock.advance(seconds(1));
        cache.get(&1);
        assert_eq!(census.alive(), 0);
        cache.validate();
    });
}
