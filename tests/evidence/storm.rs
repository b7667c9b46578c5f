//! Every operation at once on a cache with every feature, for the stress tests and the soak.

use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Waker};
use std::time::Duration;

use fastrand::Rng;
use futures_executor::block_on;
use larder::{Cache, ManualClock, Op, Policy};

use crate::ledger::{Ledger, Token, mix};
use crate::parts::{Hashes, Id, Key};

const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug)]
pub struct Weather {
    pub keys: u32,
    pub capacity: u64,
    pub policy: Policy,
    pub hashes: Hashes,
    /// Without weights, overwrites take their fast path.
    pub weighs: bool,
    pub expires: bool,
    pub listens: bool,
    pub has_background_thread: bool,
    pub maintains_on_reads: bool,
    /// Hands refreshes to a closure, and spreads the deadlines.
    pub delegates_refreshes: bool,
    /// Leaves out the operations on the whole cache, so that it stays full.
    pub is_steady: bool,
}

struct Payload {
    key: u32,
    serial: u64,
    /// A write may overtake a load, whose value then never enters the cache.
    is_loaded: bool,
    was_reported: AtomicBool,
    token: Token,
}

/// Boxed, so that AddressSanitizer sees a read after the drop.
#[derive(Clone)]
struct Value(Arc<Payload>);

impl Value {
    fn new(key: u32, serial: u64, is_loaded: bool, ledger: &Arc<Ledger>) -> Self {
        Self(Arc::new(Payload {
            key,
            serial,
            is_loaded,
            was_reported: AtomicBool::new(false),
            token: ledger.token(),
        }))
    }

    fn check(&self, key: u32) {
        self.0.token.touch();
        assert_eq!(self.0.key, key, "another key's value");
    }

    fn weight(&self) -> u64 {
        match self.0.serial % 512 {
            0 => u64::MAX,
            // These are never evicted, so they must not have ever new keys.
            1..8 if self.0.key < 1 << 16 => 0,
            8..16 => 200,
            other => 1 + other % 4,
        }
    }
}

#[derive(Default)]
struct Accounts {
    /// The sum over the values that were written and that the listener has yet to hear of.
    unreported: AtomicU64,
    reports: AtomicU64,
    bad_reports: AtomicU64,
}

impl Accounts {
    fn report(&self, key: &Key, Value(payload): &Value) {
        payload.token.touch();
        self.reports.fetch_add(1, Relaxed);
        if payload.was_reported.swap(true, Relaxed) || payload.key != key.id {
            self.bad_reports.fetch_add(1, Relaxed);
        }
        if !payload.is_loaded {
            self.unreported.fetch_sub(mix(payload.serial), Relaxed);
        }
    }
}

pub struct Storm {
    cache: Cache<Key, Value, Hashes>,
    weather: Weather,
    clock: ManualClock,
    ledger: Arc<Ledger>,
    accounts: Arc<Accounts>,
    lookups: AtomicU64,
}

impl Storm {
    pub fn new(weather: Weather) -> Self {
        let (clock, accounts) = (ManualClock::new(), Arc::<Accounts>::default());
        let ledger = Arc::<Ledger>::default();
        let mut builder = Cache::<Key, Value>::builder()
            .max_capacity(weather.capacity)
            .policy(weather.policy)
            .clock(clock.clone())
            .record_stats();
        if weather.weighs {
            builder = builder.weigher(|_, value| value.weight());
        }
        if weather.expires {
            let life = TICK * weather.keys.div_ceil(8);
            builder = builder
                .time_to_live(life * 4)
                .time_to_idle(life * 2)
                .refresh_after(life)
                .expire_after(|_, value| (value.0.serial % 7 == 0).then_some(TICK * 3));
        }
        if weather.listens {
            let accounts = Arc::clone(&accounts);
            builder = builder.eviction_listener(move |key, value, _| accounts.report(key, value));
        }
        if weather.maintains_on_reads {
            builder = builder.maintain_on_reads();
        }
        if weather.delegates_refreshes {
            let ledger = Arc::clone(&ledger);
            builder = builder.ttl_jitter(0.5).refresh_in_background(move |entry| {
                let serial = entry.get().map_or(0, |old| mix(old.0.serial));
                let value = Value::new(entry.key().id, serial, true, &ledger);
                match serial % 8 {
                    0 => drop(entry),
                    1 => entry.remove(),
                    _ => _ = entry.insert(value),
                }
            });
        }
        if weather.has_background_thread {
            builder = builder.background_maintenance(TICK);
        }
        Self {
            cache: builder.build_with_hasher(weather.hashes),
            weather,
            clock,
            ledger,
            accounts,
            lookups: AtomicU64::new(0),
        }
    }

    fn key(&self, id: u32) -> Key {
        Key::new(id, &self.ledger)
    }

    fn value(&self, key: u32, serial: u64, is_loaded: bool) -> Value {
        Value::new(key, serial, is_loaded, &self.ledger)
    }

    /// Runs random operations on the calling thread.
    pub fn blow(&self, random: &mut Rng, operations: u32) {
        let lookups = (0..operations).map(|_| self.operate(random)).sum();
        self.lookups.fetch_add(lookups, Relaxed);
    }

    /// Returns how many lookups it made.
    fn operate(&self, random: &mut Rng) -> u64 {
        let (cache, keys) = (&self.cache, self.weather.keys);
        // A few keys are hot, so that threads meet on them.
        let spread = if random.u8(..4) == 0 {
            keys.min(4)
        } else {
            keys
        };
        let (id, serial) = (random.u32(..spread), random.u64(..));
        let check = |value: Option<Value>| value.inspect(|value| value.check(id));
        let written = || {
            self.accounts.unreported.fetch_add(mix(serial), Relaxed);
            self.value(id, serial, false)
        };
        let loaded = |id| self.value(id, serial, true);
        let kind = random.u8(..100);
        match kind {
            0..18 => drop(check(cache.get(&Id(id)))),
            18..20 => {
                let ids = [id, (id + 1) % keys, id].map(Id);
                let pinned = cache.pin();
                let values = cache.get_many(&ids).zip(pinned.get_many(&ids));
                for (Id(id), (cloned, borrowed)) in ids.iter().zip(values) {
                    cloned
                        .iter()
                        .chain(borrowed)
                        .for_each(|value| value.check(*id));
                }
                return 6;
            }
            20..25 => {
                let pinned = cache.pin();
                let borrowed = pinned.get(&Id(id));
                cache.insert(self.key(id), written());
                borrowed.inspect(|value| value.check(id));
            }
            25..32 => cache.get_with(self.key(id), || loaded(id)).check(id),
            32 => drop(check(cache.optionally_get_with(self.key(id), || None))),
            33 => drop(check(cache.try_get_with(self.key(id), || Err(())).ok())),
            34..37 => block_on(cache.get_with_async(self.key(id), async { loaded(id) })).check(id),
            37..39 => {
                let cancelled = pin!(cache.get_with_async(self.key(id), std::future::pending()));
                let _ = cancelled.poll(&mut Context::from_waker(Waker::noop()));
            }
            39 => {
                let wanted = [id, (id + 1) % keys].map(|id| self.key(id));
                let load = |missing: Vec<Key>| {
                    missing.into_iter().map(|key| (key.clone(), loaded(key.id)))
                };
                let try_load = |missing| (serial % 4 != 0).then(|| load(missing)).ok_or(());
                #[allow(clippy::mutable_key_type, reason = "a token is not hashed")]
                let values = match random.u8(..4) {
                    0 => cache.get_all_with(wanted, load),
                    1 => cache.try_get_all_with(wanted, try_load).unwrap_or_default(),
                    2 => block_on(cache.get_all_with_async(wanted, |keys| ready(load(keys)))),
                    _ => {
                        block_on(cache.try_get_all_with_async(wanted, |keys| ready(try_load(keys))))
                            .unwrap_or_default()
                    }
                };
                values.iter().for_each(|(key, value)| value.check(key.id));
                return 2;
            }
            40..65 => cache.insert(self.key(id), written()),
            65..70 => self.take_turn(random, id, serial),
            70..72 => _ = cache.set_ttl(&Id(id), TICK * random.u32(..50)),
            72..74 => cache.insert_with_ttl(self.key(id), written(), TICK * random.u32(..50)),
            74..80 => drop(check(cache.remove(&Id(id)))),
            80..84 => cache.invalidate(&Id(id)),
            84..92 => {
                let result = cache.compute(self.key(id), |old| match old {
                    Some(old) if old.0.serial % 3 == 0 => Op::Remove,
                    Some(old) if old.0.serial % 3 == 1 => Op::Keep,
                    _ if kind < 87 => Op::Put(self.value(id, serial, false)),
                    _ if kind < 91 => Op::Update(self.value(id, serial, false)),
                    _ => Op::PutWithTtl(self.value(id, serial, false), TICK * 20),
                });
                if check(result).is_some_and(|value| value.0.serial == serial) {
                    self.accounts.unreported.fetch_add(mix(serial), Relaxed);
                }
            }
            92..94 => drop(check(cache.peek(&Id(id)))),
            94 => {
                // No deadline that the storm gives is further off than this.
                let longest = TICK * 50 + TICK * 4 * keys.div_ceil(8);
                let left = cache.remaining_ttl(&Id(id)).unwrap_or_default();
                assert!(left <= longest || left == Duration::MAX && !self.weather.expires);
            }
            95..99 => self.clock.advance(TICK),
            _ if self.weather.is_steady => {}
            _ => self.operate_on_all(random),
        }
        u64::from(kind < 40)
    }

    fn take_turn(&self, random: &mut Rng, id: u32, serial: u64) {
        let entry = match random.bool() {
            true => self.cache.entry(self.key(id)),
            false => block_on(self.cache.entry_async(self.key(id))),
        };
        entry.get().inspect(|value| value.check(id));
        let value = self.value(id, serial, false);
        let has_entered = match random.u8(..6) {
            0 => return,
            1 => return entry.remove(),
            2 => entry.insert_with_ttl(value, TICK * random.u32(..50)),
            _ => entry.insert(value),
        };
        if has_entered {
            self.accounts.unreported.fetch_add(mix(serial), Relaxed);
        }
    }

    /// Comes up about as often as the other operations can fill the cache.
    fn operate_on_all(&self, random: &mut Rng) {
        let (cache, weather) = (&self.cache, self.weather);
        match random.u32(..8 + weather.keys / 8) {
            0 => cache.invalidate_all(),
            1 => cache.retain(|key, _| key.id % 16 == 0),
            2 => cache.set_max_capacity(weather.capacity / random.u64(1..20)),
            3..6 => cache.set_max_capacity(weather.capacity),
            6 => {
                let mut seen = vec![false; weather.keys as usize];
                for (key, value) in cache.iter() {
                    value.check(key.id);
                    assert!(
                        !std::mem::replace(&mut seen[key.id as usize], true),
                        "a key twice"
                    );
                }
            }
            7 => cache
                .hottest(10)
                .iter()
                .for_each(|(key, value)| value.check(key.id)),
            8..11 => cache.run_pending_tasks(),
            11 => cache
                .snapshot()
                .for_each(|saved| saved.value().check(saved.key().id)),
            _ => {}
        }
    }

    /// Checks the accounts of a quiet cache, and empties it unless it is steady.
    pub fn audit(&self) {
        let (cache, weather) = (&self.cache, self.weather);
        // The background thread may hold a guard or a batch of garbage at any time.
        if weather.has_background_thread {
            cache.run_pending_tasks();
        } else {
            cache.validate();
            assert_eq!(self.ledger.alive(), 2 * cache.entry_count() as i64);
        }
        let weigh = |(_, value): (Key, Value)| if weather.weighs { value.weight() } else { 1 };
        assert_eq!(cache.iter().count() as u64, cache.entry_count());
        assert_eq!(cache.iter().map(weigh).sum::<u64>(), cache.weighted_size());
        assert!(Some(cache.weighted_size()) <= cache.max_capacity());
        if !weather.is_steady {
            cache.invalidate_all();
            assert_eq!((cache.entry_count(), cache.weighted_size()), (0, 0));
        }
        let stats = cache.stats();
        assert_eq!(stats.hits + stats.misses, self.lookups.load(Relaxed));
    }

    /// Drops the cache, and checks that each entry was reported once and dropped once.
    pub fn finish(self) {
        self.audit();
        self.cache.invalidate_all();
        let stats = self.cache.stats();
        drop(self.cache);
        self.ledger.assert_each_dropped_once();
        if self.weather.listens {
            let by_users = stats.invalidations + stats.replacements;
            let evicted = stats.expirations + stats.evictions + stats.rejections;
            assert_eq!(self.accounts.reports.load(Relaxed), by_users + evicted);
            assert_eq!(self.accounts.bad_reports.load(Relaxed), 0, "reported twice");
            assert_eq!(self.accounts.unreported.load(Relaxed), 0, "never reported");
        }
    }

    /// Drops the cache with its entries and its pending work.
    pub fn abandon(self) {
        drop(self.cache);
        self.ledger.assert_each_dropped_once();
        assert_eq!(self.accounts.bad_reports.load(Relaxed), 0, "reported twice");
    }
}
