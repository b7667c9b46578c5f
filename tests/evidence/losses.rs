//! No entry is lost to a snapshot, a restore or others' expiry, and none is lost sight of.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use larder::{Cache, ManualClock, Policy, RemovalCause};

use crate::harness::without_hanging;
use crate::parts::{Hashes, OWN_POLICIES, policies};

const SECOND: Duration = Duration::from_secs(1);
const POLICIES: [Policy; 3] = [Policy::hit_ratio(), Policy::byte_hit_ratio(), Policy::lru()];

/// So many new entries bring the serial numbers round.
const SERIALS: u32 = 1 << 16;

#[test]
fn a_snapshot_has_every_untouched_entry_however_the_others_leave() {
    let stays = |key: &u32| key % 10 == 0;
    let others = || (0..10_000).filter(|key| !stays(key));
    for policy in policies().into_iter().take(OWN_POLICIES + 1) {
        for way in 0..4 {
            let clock = ManualClock::new();
            let builder = Cache::builder().max_capacity(1 << 20).policy(policy);
            let builder = builder.weigher(|key, _| u64::from(key % 20));
            let cache = builder.clock(clock.clone()).build();
            (0..10_000)
                .filter(stays)
                .for_each(|key| cache.insert(key, ()));
            others().for_each(|key| cache.insert_with_ttl(key, (), SECOND));
            let mut snapshot = cache.snapshot();
            let first = Vec::from_iter(snapshot.by_ref().take(10));
            match way {
                0 => clock.advance(SECOND),
                1 => cache.retain(|key, _| stays(key)),
                2 => others().for_each(|key| cache.invalidate(&key)),
                _ => others().for_each(|key| cache.insert(key + 10_000, ())),
            }
            cache.run_pending_tasks();
            let keys = first.into_iter().chain(snapshot).map(|saved| *saved.key());
            let mut keys = Vec::from_iter(keys.filter(stays));
            keys.sort_unstable();
            assert!(
                keys.into_iter().eq((0..10_000).filter(stays)),
                "{policy:?}, {way}"
            );
        }
    }
}

#[test]
fn a_restore_beside_other_writes_evicts_none_of_them() {
    let old = Cache::new(2_000);
    (0..2_000).for_each(|key| old.insert(key, ()));
    for policy in POLICIES {
        for (weight, arrival) in [(1, 1), (1, 300), (7, 1)] {
            let builder = Cache::builder().max_capacity(2_000 * weight).policy(policy);
            let new = builder.weigher(move |_, _| weight).record_stats().build();
            let fresh = 10_000..11_600;
            new.restore(old.snapshot().enumerate().map(|(index, saved)| {
                if index == arrival {
                    fresh.clone().for_each(|key| new.insert(key, ()));
                }
                saved
            }));
            assert!(
                fresh.clone().all(|key| new.contains_key(&key)),
                "{policy:?}"
            );
            assert_eq!((new.entry_count(), new.stats().evictions), (2_000, 0));
            new.validate();
        }
    }
}

#[test]
fn a_snapshot_knows_whether_a_time_to_live_was_the_entrys_own() {
    let with_ttl = |seconds| {
        let builder = Cache::builder().clock(ManualClock::new());
        builder.time_to_live(seconds * SECOND).build()
    };
    let old = with_ttl(6_000);
    old.insert_with_ttl("shorter", (), 3_000 * SECOND);
    old.insert_with_ttl("equal", (), 6_000 * SECOND);
    old.insert("set", ());
    old.set_ttl("set", 3_000 * SECOND);
    old.insert_with_ttl("updated", (), 3_000 * SECOND);
    old.compute("updated", |_| larder::Op::Update(()));
    old.insert_with_ttl("overwritten", (), 3_000 * SECOND);
    old.insert("overwritten", ());
    // The second snapshot is of restored entries.
    let (between, new) = (with_ttl(9_000), with_ttl(10));
    between.restore(old.snapshot());
    new.restore(between.snapshot());
    for (key, seconds) in [
        ("shorter", 3_000),
        ("equal", 6_000),
        ("set", 3_000),
        ("updated", 3_000),
        ("overwritten", 10),
    ] {
        let left = new.remaining_ttl(key).unwrap();
        let right = seconds * SECOND * 9 / 10..=seconds * SECOND + SECOND;
        assert!(right.contains(&left), "{key}: {left:?}");
    }
}

#[test]
fn no_live_entry_is_evicted_while_expired_ones_remain() {
    const ENTRIES: u32 = 20_000;
    // Those that expire are the newest, the oldest or scattered.
    let choices: [fn(u32) -> bool; 3] =
        [|key| key >= 16_000, |key| key < 4_000, |key| key % 5 == 0];
    for policy in POLICIES {
        for (expires, weight) in choices.into_iter().zip([1, 2_000, 10]) {
            let (clock, evicted) = (ManualClock::new(), Arc::new(AtomicU64::new(0)));
            let count = Arc::clone(&evicted);
            let cache = Cache::builder()
                .max_capacity(ENTRIES.into())
                .policy(policy)
                .weigher(move |&key, _| if key < ENTRIES { 1 } else { weight })
                .clock(clock.clone())
                .eviction_listener(move |_, _, cause| {
                    count.fetch_add((cause != RemovalCause::Expired).into(), Relaxed);
                })
                .build();
            for key in 0..ENTRIES {
                cache.insert_with_ttl(key, (), if expires(key) { 4_500 } else { 7_200 } * SECOND);
            }
            clock.advance(4_500 * SECOND);
            (0..4_000 / weight as u32).for_each(|key| cache.insert(ENTRIES + key, ()));
            cache.validate();
            assert_eq!(evicted.load(Relaxed), 0, "{policy:?}, {weight}");
        }
    }
}

/// Uses up serial numbers, and leaves no entry.
fn use_serials(cache: &Cache<u32, (), Hashes>, count: u32) {
    for _ in 0..count {
        cache.insert(u32::MAX, ());
        cache.invalidate(&u32::MAX);
    }
}

/// The second half of the entries have the hash and the serial numbers of the first.
#[test]
fn entries_that_share_a_name_each_keep_a_ticket_and_a_timer() {
    for (seed, policy) in policies().into_iter().take(OWN_POLICIES + 1).enumerate() {
        let (clock, mut random) = (ManualClock::new(), fastrand::Rng::with_seed(seed as u64));
        let builder = Cache::builder().max_capacity(1_000).policy(policy);
        let builder = builder.weigher(|key, _| u64::from(key % 7 != 0));
        let cache = builder.clock(clock.clone()).build_with_hasher(Hashes(1));
        let mut insert = |key| cache.insert_with_ttl(key, (), random.u32(1..50) * SECOND);
        // These leave gaps, so that some later entries are found before the earlier ones.
        (100..116).chain(0..32).for_each(&mut insert);
        use_serials(&cache, SERIALS - 32);
        (100..116).for_each(|key| cache.invalidate(&key));
        (32..64).for_each(&mut insert);
        cache.validate();
        for capacity in (25..55).rev() {
            cache.set_max_capacity(capacity);
            cache.validate();
        }
        for _ in 0..50 {
            clock.advance(SECOND);
            cache.run_pending_tasks();
            assert_eq!(
                cache.entry_count(),
                cache.iter().count() as u64,
                "{policy:?}"
            );
        }
        assert_eq!(cache.entry_count(), 0);
    }
}

/// Each key comes back under the serial number that it had, so its stale tickets name it again.
#[test]
fn maintenance_ends_though_stale_tickets_have_come_to_name_live_entries() {
    const KEYS: u32 = 1_024;
    without_hanging(|| {
        // In so roomy a table no write needs a second try, which would take another number.
        let builder = Cache::builder().initial_capacity(1 << 19);
        let cache = builder.build_with_hasher(Hashes::PLENTY);
        (0..KEYS).for_each(|key| cache.insert(key, ()));
        // With so many entries, the stale tickets are too few to be swept.
        (KEYS..SERIALS).for_each(|key| cache.insert(key, ()));
        for key in 0..KEYS {
            cache.invalidate(&key);
            cache.insert(key, ());
        }
        cache.retain(|&key, _| key < KEYS);
        assert_eq!(cache.entry_count(), KEYS.into());
        cache.validate();
    });
}

#[test]
fn hottest_forgets_keys_that_cooled_long_ago_in_a_cache_that_is_only_read() {
    for policy in POLICIES {
        let cache = Cache::builder().max_capacity(1_000).policy(policy).build();
        (0..1_000).for_each(|key| cache.insert(key, ()));
        cache.run_pending_tasks();
        let read = |first: u32, reads: u32| {
            (0..reads).for_each(|n| assert!(cache.get(&(first + n % 10)).is_some()));
        };
        read(0, 300_000);
        // The ages in the first keys' counts wrap around more than once meanwhile.
        for round in 0..40 {
            read(500, 50_000);
            let hottest = Vec::from_iter(cache.hottest(10).into_iter().map(|(key, ())| key));
            let is_right = hottest.iter().all(|key| (500..510).contains(key));
            assert!(
                is_right || round == 0,
                "{policy:?} in round {round}: {hottest:?}"
            );
        }
    }
}
