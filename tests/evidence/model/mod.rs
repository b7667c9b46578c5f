//! Runs a script on a cache and on a simple model, and panics where they differ. The property
//! tests feed it seeded bytes, and the fuzzer its own.

mod loads;
mod oracle;
mod script;
mod turns;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use larder::RemovalCause::{self, Expired, Explicit, Rejected, Replaced, Size};
use larder::{Cache, ManualClock};

use crate::ledger::{Ledger, Token};
use crate::parts::{Hashes, Id, Key};
use oracle::Oracle;
use script::{NEVER, Script, Setup, Shape, Step};

#[derive(Clone, Debug)]
struct Value {
    serial: u64,
    shape: Shape,
    token: Token,
}

impl Value {
    fn serial(&self) -> u64 {
        self.token.touch();
        self.serial
    }
}

type Notices = Arc<Mutex<Vec<(u64, RemovalCause)>>>;

/// What the statistics and the listener should add up to.
#[derive(Default)]
struct Tally {
    hits: u64,
    misses: u64,
    loads: u64,
    load_failures: u64,
    removals: u64,
    heard: Vec<RemovalCause>,
}

struct Run {
    cache: Cache<Key, Value, Hashes>,
    oracle: Oracle,
    clock: ManualClock,
    ledger: Arc<Ledger>,
    notices: Notices,
    tally: Tally,
    serials: u64,
    guards: usize,
    /// How many more times a key may be looked at before the script is cut short.
    budget: usize,
}

/// Prints the script so far if a check fails.
struct Log(Setup, Vec<Step>);

impl Drop for Log {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{:?}", self.0);
            self.1.iter().for_each(|step| eprintln!("  {step:?}"));
        }
    }
}

/// Ends the script, though not its last step or the final checks, after `budget` looks at a key.
pub fn check(bytes: &[u8], budget: usize) {
    let (setup, script) = Script::read(bytes);
    let mut log = Log(setup.clone(), Vec::new());
    let mut run = Run::new(setup, budget);
    let mut steps = script.inspect(|&step| log.1.push(step));
    while let Some(step) = run.next_step(&mut steps) {
        run.step(step, &mut steps);
    }
    // Half of all caches are dropped with their work pending.
    if bytes.len() % 2 == 0 {
        run.settle();
    }
    let ledger = Arc::clone(&run.ledger);
    drop(run);
    ledger.assert_each_dropped_once();
}

fn duration(nanoseconds: u64) -> Duration {
    match nanoseconds {
        NEVER => Duration::MAX,
        _ => Duration::from_nanos(nanoseconds),
    }
}

impl Run {
    fn new(setup: Setup, budget: usize) -> Self {
        let (clock, notices) = (ManualClock::new(), Notices::default());
        let mut builder = Cache::<Key, Value>::builder()
            .policy(setup.policy)
            .initial_capacity(setup.initial_capacity)
            .time_to_live(duration(setup.time_to_live))
            .time_to_idle(duration(setup.time_to_idle))
            .refresh_after(duration(setup.refresh_after))
            .clock(clock.clone())
            .record_stats();
        if let Some(capacity) = setup.capacity {
            builder = builder.max_capacity(capacity);
        }
        if setup.weighs {
            builder = builder.weigher(|_, value| value.shape.weight);
        }
        if setup.has_expiry_rule {
            builder = builder.expire_after(|_, Value { shape, .. }| {
                (shape.lifetime != NEVER).then(|| duration(shape.lifetime))
            });
        }
        if setup.listens {
            let notices = Arc::clone(&notices);
            builder = builder.eviction_listener(move |_, value, cause| {
                notices.lock().unwrap().push((value.serial(), cause));
            });
        }
        Self {
            cache: builder.build_with_hasher(setup.hashes),
            oracle: Oracle::new(setup),
            clock,
            ledger: Arc::default(),
            notices,
            tally: Tally::default(),
            serials: 0,
            guards: 0,
            budget,
        }
    }

    fn next_step(&self, steps: &mut dyn Iterator<Item = Step>) -> Option<Step> {
        (self.budget > 0).then(|| steps.next())?
    }

    fn key(&self, id: u32) -> Key {
        Key::new(id, &self.ledger)
    }

    fn value(&mut self, shape: Shape) -> Value {
        self.serials += 1;
        Value {
            serial: self.serials,
            shape,
            token: self.ledger.token(),
        }
    }

    /// Brings the model up to date on a key, without disturbing the cache.
    fn observe(&mut self, key: u32) -> Option<u64> {
        let found = self.cache.peek(&Id(key)).map(|value| value.serial());
        assert_eq!(self.cache.contains_key(&Id(key)), found.is_some());
        self.oracle.observe(key, found);
        let left = self.oracle.time_left(key).map(duration);
        assert_eq!(self.cache.remaining_ttl(&Id(key)), left);
        self.budget = self.budget.saturating_sub(1);
        found
    }

    /// Observes a key after a call, and expects to find what that wrote.
    fn observe_after(&mut self, key: u32, has_written: bool) {
        let must_hold = has_written && self.oracle.must_hold(key);
        assert!(
            self.observe(key).is_some() || !must_hold,
            "key {key} left as it was written"
        );
        assert!(self.cache.weighted_size() <= self.oracle.setup.capacity.unwrap_or(u64::MAX));
    }

    fn observe_all(&mut self) {
        for key in self.oracle.keys() {
            self.observe(key);
        }
    }

    /// What a lookup that is about to be made should find.
    fn look_up(&mut self, key: u32) -> Option<u64> {
        let found = self.observe(key);
        self.oracle.access(key);
        self.tally.hits += u64::from(found.is_some());
        self.tally.misses += u64::from(found.is_none());
        found
    }

    fn step(&mut self, step: Step, rest: &mut dyn Iterator<Item = Step>) {
        match step {
            Step::Get(key) => {
                let expected = self.look_up(key);
                assert_eq!(self.cache.get(&Id(key)).map(|v| v.serial()), expected);
            }
            Step::GetMany(first, count) => self.get_many(first, count),
            Step::Pin(key, steps) => self.pin(key, steps, rest),
            Step::Insert(key, shape) => self.insert(key, shape, None),
            Step::InsertWithTtl(key, shape, ttl) => self.insert(key, shape, Some(ttl)),
            Step::Fill(first, count, shape) => {
                // Each key takes two looks, and as many again in the steps that follow.
                let keys = (first..first + count).take(self.budget / 4);
                keys.for_each(|key| self.insert(key, shape, None));
            }
            Step::Remove(key) => {
                let expected = self.observe(key);
                assert_eq!(self.cache.remove(&Id(key)).map(|v| v.serial()), expected);
                self.oracle.remove(key, &[Explicit]);
                self.observe(key);
            }
            Step::Invalidate(key) => self.invalidate(key),
            Step::Compute(key, answer) => self.compute(key, answer),
            Step::SetTtl(key, ttl) => self.set_ttl(key, ttl),
            Step::Entry(key, is_async, meanwhile, answer) => {
                self.entry(key, is_async, meanwhile, answer)
            }
            Step::Load(key, form, shape) => self.load(key, form, shape),
            Step::LoadOvertaken(key, shape, write) => self.load_overtaken(key, shape, write),
            Step::LoadAll(first, form, mask, shape) => self.load_all(first, form, mask, shape),
            Step::Retain(n) => self.sweep(|key| key % n != 0, |c| c.retain(|k, _| k.id % n == 0)),
            Step::InvalidateAll => self.sweep(|_| true, Cache::invalidate_all),
            Step::Iterate => self.iterate(),
            Step::Hottest(count) => self.assert_ranked(self.cache.hottest(count), count),
            Step::Snapshot => {
                let saved = self.cache.snapshot();
                let entries = saved.map(|saved| (saved.key().clone(), saved.value().clone()));
                self.assert_ranked(entries.collect(), usize::MAX);
            }
            Step::SetCapacity(capacity) => {
                self.settle();
                self.cache.set_max_capacity(capacity);
                self.oracle.set_capacity(capacity);
                assert!(self.cache.weighted_size() <= capacity);
            }
            Step::Advance(by) => self.advance(by),
            Step::Settle => self.settle(),
        }
    }

    fn advance(&mut self, by: u64) {
        self.observe_all();
        self.clock.advance(duration(by));
        self.oracle.advance(by);
    }

    fn get_many(&mut self, first: u32, count: u32) {
        let keys = Vec::from_iter((first..first + count).map(Id));
        let expected = Vec::from_iter(keys.iter().map(|key| self.look_up(key.0)));
        let found: Vec<_> = match count % 2 {
            0 => self
                .cache
                .pin()
                .get_many(&keys)
                .map(|v| Some(v?.serial()))
                .collect(),
            _ => self
                .cache
                .get_many(&keys)
                .map(|v| Some(v?.serial()))
                .collect(),
        };
        assert_eq!(found, expected);
    }

    fn pin(&mut self, key: u32, steps: u8, rest: &mut dyn Iterator<Item = Step>) {
        let (cache, expected) = (self.cache.clone(), self.look_up(key));
        let pinned = cache.pin();
        let borrowed = pinned.get(&Id(key));
        self.guards += 1;
        for _ in 0..if self.guards < 4 { steps } else { 0 } {
            if let Some(step) = self.next_step(rest) {
                self.step(step, rest);
            }
        }
        self.guards -= 1;
        assert_eq!(borrowed.map(Value::serial), expected);
    }

    fn insert(&mut self, key: u32, shape: Shape, time_to_live: Option<u64>) {
        self.observe(key);
        let value = self.value(shape);
        self.oracle.write(key, value.serial, shape, time_to_live);
        match time_to_live.map(duration) {
            Some(ttl) => self.cache.insert_with_ttl(self.key(key), value, ttl),
            None => self.cache.insert(self.key(key), value),
        }
        self.observe_after(key, true);
    }

    fn invalidate(&mut self, key: u32) {
        self.observe(key);
        self.cache.invalidate(&Id(key));
        self.oracle.remove(key, &[Explicit]);
        self.observe(key);
    }

    fn sweep(&mut self, goes: impl Fn(u32) -> bool, call: impl Fn(&Cache<Key, Value, Hashes>)) {
        self.observe_all();
        call(&self.cache);
        for key in self.oracle.keys().into_iter().filter(|&key| goes(key)) {
            self.oracle.remove_unless_evicted(key, Explicit);
        }
        self.iterate();
    }

    fn iterate(&mut self) {
        self.observe_all();
        let mut found: Vec<_> = self.cache.iter().map(|(k, v)| (k.id, v.serial())).collect();
        found.sort_unstable();
        let entries = self.oracle.entries.iter();
        let expected: Vec<_> = entries.map(|(&key, entry)| (key, entry.serial)).collect();
        assert_eq!(found, expected);
    }

    fn assert_ranked(&mut self, hottest: Vec<(Key, Value)>, count: usize) {
        let hottest = hottest.into_iter();
        let hottest: Vec<_> = hottest.map(|(k, v)| (k.id, v.serial())).collect();
        self.observe_all();
        assert_eq!(hottest.len(), count.min(self.oracle.entries.len()));
        assert_eq!(BTreeMap::from_iter(hottest.clone()).len(), hottest.len());
        for (key, serial) in hottest {
            assert_eq!(self.oracle.serial(key), Some(serial));
        }
    }

    /// Promises 5 and 10.
    fn settle(&mut self) {
        self.cache.run_pending_tasks();
        self.iterate();
        let entries = self.oracle.entries.values();
        let count = entries.len() as u64;
        let weight: u128 = entries.map(|entry| u128::from(entry.weight)).sum();
        let capacity = self.oracle.setup.capacity;
        assert_eq!(self.cache.max_capacity(), capacity);
        assert!(capacity.is_none_or(|capacity| weight <= capacity.into()));
        assert_eq!(self.cache.entry_count(), count);
        assert_eq!(
            self.cache.weighted_size(),
            weight.try_into().unwrap_or(u64::MAX)
        );
        if self.guards == 0 {
            assert_eq!(
                self.ledger.alive(),
                2 * count as i64,
                "live keys and values"
            );
            self.cache.validate();
        }
        self.audit();
    }

    /// Every value that left was reported once, with the right cause, and counted.
    fn audit(&mut self) {
        let (tally, stats) = (&mut self.tally, self.cache.stats());
        assert_eq!((stats.hits, stats.misses), (tally.hits, tally.misses));
        assert_eq!(
            (stats.loads, stats.load_failures),
            (tally.loads, tally.load_failures)
        );
        let counted = [
            (Explicit, stats.invalidations),
            (Replaced, stats.replacements),
            (Expired, stats.expirations),
            (Size, stats.evictions),
            (Rejected, stats.rejections),
        ];
        let mut fates = std::mem::take(&mut self.oracle.fates);
        let removals: u64 = counted.iter().map(|(_, count)| count).sum();
        assert_eq!((removals - tally.removals) as usize, fates.len());
        tally.removals = removals;
        if !self.oracle.setup.listens {
            return;
        }

        for (serial, cause) in self.notices.lock().unwrap().drain(..) {
            let fate = fates.remove(&serial);
            let fits = fate
                .as_ref()
                .is_some_and(|fate| fate.causes.contains(&cause));
            assert!(
                fits,
                "value {serial} was reported as {cause:?}, not {fate:?}"
            );
            tally.heard.push(cause);
        }
        assert!(fates.is_empty(), "the listener never heard of {fates:?}");
        for (cause, count) in counted {
            let heard = tally.heard.iter().filter(|&&heard| heard == cause).count();
            assert_eq!(count, heard as u64, "removals as {cause:?}");
        }
    }
}
