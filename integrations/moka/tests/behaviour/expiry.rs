use std::thread::sleep;
use std::time::{Duration, Instant};

use super::subject::Expiry;
use super::subject::sync::{Cache, CacheBuilder};
use crate::support::{HOUR, Log, eventually};

const PAUSE: Duration = Duration::from_millis(20);

/// Gives a new entry the lifetime that its value names, and leaves the rest to the defaults.
struct OnCreate;

impl Expiry<u8, Option<Duration>> for OnCreate {
    fn expire_after_create(
        &self,
        _: &u8,
        value: &Option<Duration>,
        _: Instant,
    ) -> Option<Duration> {
        *value
    }
}

/// What each call was, its time, what was left, and for a read when the value was written.
type Note = (&'static str, Instant, Option<Duration>, Option<Instant>);
type Answer = fn(Option<Duration>) -> Option<Duration>;

struct Scripted {
    create: Option<Duration>,
    read: Answer,
    update: Answer,
    notes: Log<Note>,
}

impl Expiry<u8, u8> for Scripted {
    fn expire_after_create(&self, _: &u8, _: &u8, at: Instant) -> Option<Duration> {
        self.notes.push(("create", at, None, None));
        self.create
    }

    fn expire_after_read(
        &self,
        _: &u8,
        _: &u8,
        at: Instant,
        left: Option<Duration>,
        written: Instant,
    ) -> Option<Duration> {
        self.notes.push(("read", at, left, Some(written)));
        (self.read)(left)
    }

    fn expire_after_update(
        &self,
        _: &u8,
        _: &u8,
        at: Instant,
        left: Option<Duration>,
    ) -> Option<Duration> {
        self.notes.push(("update", at, left, None));
        (self.update)(left)
    }
}

const KEEP: Answer = |left| left;

fn scripted(
    create: Option<Duration>,
    read: Answer,
    update: Answer,
) -> (CacheBuilder<u8, u8, Cache<u8, u8>>, Log<Note>) {
    let (log, notes) = Log::pair();
    let expiry: Box<dyn Expiry<u8, u8> + Send + Sync> = Box::new(Scripted {
        create,
        read,
        update,
        notes,
    });
    (Cache::builder().expire_after(expiry), log)
}

#[test]
fn each_call_asks_the_right_method_once() {
    let (builder, log) = scripted(None, KEEP, KEEP);
    let cache = builder.build();
    let asked = || Vec::from_iter(log.take().into_iter().map(|note| note.0));
    cache.get_with(1, || 1);
    cache.entry(2).or_insert(2);
    cache.insert(3, 3);
    assert_eq!(asked(), ["create"; 3]);
    cache.get(&1);
    cache.get_with(1, || 1);
    cache.entry(1).or_insert(1);
    assert_eq!(asked(), ["read"; 3]);
    cache.insert(1, 1);
    cache.entry(1).or_insert_with_if(|| 1, |_| true);
    assert_eq!(asked(), ["update"; 2]);
    cache.entry(1).and_upsert_with(|_| 1);
    assert_eq!(asked(), ["read", "update"]);
    assert!(cache.contains_key(&1) && cache.iter().count() == 3 && cache.get(&9).is_none());
    assert!(asked().is_empty());
}

#[test]
fn an_update_keeps_the_remaining_lifetime_by_default() {
    let cache = Cache::builder().expire_after(OnCreate).build();
    cache.insert(1, None);
    cache.insert(1, Some(Duration::ZERO));
    assert!(cache.contains_key(&1));

    // On a stalled machine the first value is gone by the update, which then creates.
    eventually(|| {
        cache.invalidate(&2);
        let start = Instant::now();
        cache.insert(2, Some(5 * PAUSE));
        cache.insert(2, Some(HOUR));
        start.elapsed() < 5 * PAUSE
    });
    eventually(|| cache.get(&2).is_none());
    cache.insert(2, Some(HOUR));
    assert!(cache.contains_key(&2));
}

#[test]
fn an_update_restarts_the_time_to_live_but_not_the_expirys_deadline() {
    for (own, expected) in [
        (None, None),
        (Some(HOUR + PAUSE / 2), Some(HOUR + PAUSE / 2)),
    ] {
        let (builder, log) = scripted(own, KEEP, KEEP);
        let cache = builder.time_to_live(HOUR).build();
        cache.insert(1, 1);
        sleep(PAUSE);
        cache.insert(1, 2);
        cache.get(&1);
        let [create, update, read] = log.take()[..] else {
            panic!()
        };
        let end = expected.map_or(update.1 + HOUR, |own| create.1 + own);
        for (_, at, left, _) in [update, read] {
            // moka rounds a deadline by some microseconds.
            assert!(left.unwrap().abs_diff(end - at) < Duration::from_millis(1));
        }
        assert_eq!(read.3, Some(update.1));
    }
}

#[test]
fn a_read_is_told_what_the_time_to_idle_leaves() {
    let (builder, log) = scripted(Some(2 * HOUR), KEEP, KEEP);
    let cache = builder.time_to_idle(HOUR).build();
    cache.insert(1, 1);
    for _ in 0..2 {
        sleep(PAUSE);
        cache.get(&1);
    }
    let [create, first, second] = log.take()[..] else {
        panic!()
    };
    assert_eq!(first.1 + first.2.unwrap(), create.1 + HOUR);
    assert_eq!(second.1 + second.2.unwrap(), first.1 + HOUR);
}

#[test]
fn a_read_or_an_update_can_end_an_entry() {
    let end: Answer = |_| Some(Duration::ZERO);
    let cache = scripted(None, end, end).0.build();
    cache.insert(1, 1);
    assert_eq!((cache.get(&1), cache.get(&1)), (Some(1), None));
    cache.insert(2, 1);
    cache.insert(2, 2);
    assert!(!cache.contains_key(&2));
    eventually(|| {
        cache.run_pending_tasks();
        cache.entry_count() == 0
    });
}

#[test]
fn a_read_can_lift_the_deadline_but_not_the_time_to_live() {
    let builder = || scripted(Some(5 * PAUSE), |_| None, KEEP).0;
    let (free, limited) = (
        builder().build(),
        builder().time_to_live(10 * PAUSE).build(),
    );
    for cache in [&free, &limited] {
        eventually(|| {
            cache.invalidate(&1);
            cache.insert(1, 1);
            cache.get(&1).is_some() && cache.contains_key(&1)
        });
    }
    eventually(|| limited.get(&1).is_none());
    sleep(5 * PAUSE);
    assert!(free.contains_key(&1));
}
