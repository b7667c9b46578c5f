//! Promise 12: each call of users' code in turn panics, or uses the cache.

use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

use futures_executor::block_on;
use larder::{Cache, ManualClock, Op};

use crate::harness::without_hanging;
use crate::ledger::{Ledger, Token};
use crate::parts::Hashes;

const SECOND: Duration = Duration::from_secs(1);
const CAPACITY: u64 = 80;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Site {
    Hash,
    Eq,
    Clone,
    Drop,
    Weigher,
    ExpiryRule,
    Listener,
    Loader,
    Compute,
    Retain,
}

struct Fuse {
    site: Site,
    calls_left: usize,
    action: Box<dyn FnOnce()>,
}

thread_local! {
    static FUSE: RefCell<Option<Fuse>> = const { RefCell::new(None) };
}

fn reach(site: Site) {
    let is_due = |fuse: &mut Fuse| {
        fuse.calls_left -= usize::from(fuse.site == site);
        fuse.calls_left == 0
    };
    if let Some(fuse) = FUSE.with_borrow_mut(|fuse| fuse.take_if(is_due)) {
        (fuse.action)();
    }
}

/// Both a key and a value.
struct Item(u32, Token);

impl Hash for Item {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        reach(Site::Hash);
        self.0.hash(hasher);
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        reach(Site::Eq);
        other.1.touch();
        self.0 == other.0
    }
}

impl Eq for Item {}

impl Clone for Item {
    fn clone(&self) -> Self {
        reach(Site::Clone);
        Self(self.0, self.1.clone())
    }
}

impl Drop for Item {
    fn drop(&mut self) {
        reach(Site::Drop);
    }
}

fn weight(value: &Item) -> u64 {
    1 + u64::from(value.0 % 2)
}

#[derive(Clone)]
struct Rig {
    cache: Cache<Item, Item, Hashes>,
    clock: ManualClock,
    ledger: Arc<Ledger>,
    serials: Arc<Mutex<u32>>,
    heard: Arc<Mutex<Vec<u32>>>,
}

impl Rig {
    fn new(hashes: Hashes) -> Self {
        let (clock, heard) = (ManualClock::new(), Arc::<Mutex<Vec<u32>>>::default());
        let listener = Arc::clone(&heard);
        let cache = Cache::<Item, Item>::builder()
            .max_capacity(CAPACITY)
            .weigher(|_, value| {
                reach(Site::Weigher);
                weight(value)
            })
            .expire_after(|_, _| {
                reach(Site::ExpiryRule);
                Some(SECOND * 10)
            })
            .eviction_listener(move |_, value, _| {
                listener.lock().unwrap().push(value.0);
                reach(Site::Listener);
            })
            .refresh_after(SECOND * 5)
            .clock(clock.clone())
            .record_stats()
            .build_with_hasher(hashes);
        Self {
            cache,
            clock,
            ledger: Arc::default(),
            serials: Arc::default(),
            heard,
        }
    }

    fn key(&self, id: u32) -> Item {
        Item(id, self.ledger.token())
    }

    fn value(&self) -> Item {
        let mut serials = self.serials.lock().unwrap();
        *serials += 1;
        self.key(*serials)
    }

    fn load(&self) -> Item {
        reach(Site::Loader);
        self.value()
    }

    fn fill(&self, keys: std::ops::Range<u32>) {
        keys.for_each(|id| self.cache.insert(self.key(id), self.value()));
    }

    fn compute(&self, id: u32, op: Op<()>) {
        self.cache.compute(self.key(id), |_| {
            reach(Site::Compute);
            match op {
                Op::Put(()) => Op::Put(self.value()),
                Op::Remove => Op::Remove,
                _ => Op::Keep,
            }
        });
    }

    /// Each way to load, on the keys from `first` on.
    fn load_every_way(&self, first: u32) {
        let (cache, key) = (&self.cache, |offset| self.key(first + offset));
        cache.get_with(key(0), || self.load());
        cache.get_with_by_ref(&key(1), || self.load());
        drop(cache.try_get_with(key(2), || Err(self.load())));
        block_on(cache.get_with_async(key(3), async { self.load() }));
        cache.get_all_with((3..7).map(key), |missing| {
            missing.into_iter().skip(1).map(|key| (key, self.load()))
        });
    }

    /// A load that another caller waits for.
    fn load_with_waiter(&self, id: u32) {
        let mut waiter = pin!(
            self.cache
                .get_with_async(self.key(id), async { self.load() })
        );
        let mut has_paused = false;
        let pause = std::future::poll_fn(|_| match std::mem::replace(&mut has_paused, true) {
            true => std::task::Poll::Ready(self.load()),
            false => std::task::Poll::Pending,
        });
        let mut loader = pin!(self.cache.get_with_async(self.key(id), pause));
        let context = &mut Context::from_waker(Waker::noop());
        assert!(loader.as_mut().poll(context).is_pending());
        assert!(waiter.as_mut().poll(context).is_pending());
        let loaded = catch_unwind(AssertUnwindSafe(|| drop(loader.poll(context))));
        assert!(waiter.poll(context).is_ready(), "the waiter is stranded");
        loaded.unwrap_or_else(|panic| resume_unwind(panic));
    }

    fn check(&self) {
        let cache = &self.cache;
        cache.validate();
        let values: Vec<Item> = cache.iter().map(|(_, value)| value).collect();
        assert_eq!(cache.entry_count(), values.len() as u64);
        assert_eq!(cache.weighted_size(), values.iter().map(weight).sum());

        let (heard, stats) = (self.heard.lock().unwrap().clone(), cache.stats());
        let evicted = stats.expirations + stats.evictions + stats.rejections;
        assert_eq!(
            heard.len() as u64,
            stats.invalidations + stats.replacements + evicted
        );
        let mut serials = heard.into_iter().chain(values.iter().map(|value| value.0));
        let mut seen = HashSet::new();
        assert!(
            serials.all(|serial| seen.insert(serial)),
            "a value left twice"
        );
    }
}

/// A panic ends a scene, and the play goes on with the next.
const PLAY: &[fn(&Rig)] = &[
    |rig| rig.fill(0..12),
    |rig| rig.fill(8..16),
    |rig| drop((rig.cache.get(&rig.key(1)), rig.cache.peek(&rig.key(2)))),
    |rig| drop(rig.cache.pin().get(&rig.key(3)).cloned()),
    |rig| drop(rig.cache.remove(&rig.key(4))),
    |rig| rig.cache.invalidate(&rig.key(5)),
    |rig| rig.cache.insert_with_ttl(rig.key(6), rig.value(), SECOND),
    |rig| rig.compute(7, Op::Put(())),
    |rig| rig.compute(7, Op::Keep),
    |rig| rig.compute(7, Op::Remove),
    |rig| rig.compute(7, Op::Put(())),
    |rig| rig.load_every_way(20),
    |rig| rig.load_every_way(20),
    |rig| rig.load_with_waiter(30),
    |rig| {
        rig.cache.get_with(rig.key(31), || {
            rig.fill(31..32);
            rig.load()
        });
    },
    // The values are now due for a refresh.
    |rig| rig.clock.advance(SECOND * 6),
    |rig| rig.load_every_way(20),
    // Those that were not refreshed have now expired.
    |rig| rig.clock.advance(SECOND * 6),
    |rig| rig.load_every_way(0),
    // The table grows, and then the cache evicts.
    |rig| rig.fill(40..100),
    |rig| rig.cache.set_max_capacity(CAPACITY / 4),
    |rig| drop((rig.cache.iter().count(), rig.cache.hottest(3))),
    |rig| {
        rig.cache.retain(|key, _| {
            reach(Site::Retain);
            key.0 % 2 == 0
        });
    },
    |rig| rig.cache.invalidate_all(),
    |rig| rig.fill(0..4),
];

struct Injected;

/// Performs the play once for each call at `site`, with `action` at that call.
fn at_each_call(site: Site, action: fn(&Rig)) {
    for hashes in [Hashes::PLENTY, Hashes(8)] {
        for call in 1.. {
            let rig = Rig::new(hashes);
            let other = rig.clone();
            let action = Box::new(move || action(&other));
            FUSE.set(Some(Fuse {
                site,
                calls_left: call,
                action,
            }));
            let outcome = catch_unwind(AssertUnwindSafe(|| perform(rig, site)));
            match outcome.unwrap_or_else(|_| panic!("call {call} of {site:?}, {hashes:?}")) {
                true => {}
                false if call == 1 => panic!("the play never reaches {site:?}"),
                false => break,
            }
        }
    }
}

/// Tells whether the fuse blew.
fn perform(rig: Rig, site: Site) -> bool {
    let mut may_leak = false;
    for scene in PLAY {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| scene(&rig))) {
            assert!(panic.is::<Injected>(), "the cache itself panicked");
            assert_ne!(site, Site::Listener, "a listener's panic reached a caller");
            // Rust leaks a function's result if one of its locals panics when dropped, in std too.
            may_leak = site == Site::Drop;
        }
    }
    let has_blown = FUSE.take().is_none();
    rig.check();
    rig.cache.set_max_capacity(1000);
    for id in 0..32 {
        let value = rig.cache.get_with(rig.key(id), || rig.value());
        assert!(rig.cache.get(&rig.key(id)) == Some(value));
    }
    rig.check();
    let ledger = Arc::clone(&rig.ledger);
    drop(rig);
    ledger.assert_none_dropped_twice();
    if !may_leak {
        ledger.assert_each_dropped_once();
    }
    has_blown
}

/// Unwinds without the panic hook, which would print thousands of messages.
fn panic_at_each_call(sites: &'static [Site]) {
    without_hanging(move || {
        for &site in sites {
            at_each_call(site, |_| resume_unwind(Box::new(Injected)));
        }
    });
}

#[test]
fn a_panic_in_hash_eq_or_clone_leaves_the_accounts_right() {
    panic_at_each_call(&[Site::Hash, Site::Eq, Site::Clone]);
}

#[test]
fn a_panic_in_a_destructor_leaves_the_accounts_right() {
    panic_at_each_call(&[Site::Drop]);
}

#[test]
fn a_panic_in_a_weigher_expiry_rule_or_listener_leaves_the_accounts_right() {
    panic_at_each_call(&[Site::Weigher, Site::ExpiryRule, Site::Listener]);
}

#[test]
fn a_panic_in_a_loader_compute_or_retain_leaves_the_accounts_right() {
    panic_at_each_call(&[Site::Loader, Site::Compute, Site::Retain]);
}

/// `run_pending_tasks` would wait for ever under the maintenance lock.
#[test]
fn each_call_of_users_code_may_use_the_cache() {
    use Site::*;
    without_hanging(|| {
        for site in [Weigher, ExpiryRule, Listener, Loader, Drop, Compute, Retain] {
            at_each_call(site, |rig| {
                rig.fill(200..240);
                rig.cache.get_with(rig.key(250), || rig.value());
                rig.cache.run_pending_tasks();
                rig.cache.invalidate_all();
            });
        }
    });
}

#[test]
fn panicking_destructors_do_not_stop_the_last_handle_from_dropping_the_rest() {
    for call in 1..=40 {
        let rig = Rig::new(Hashes::PLENTY);
        rig.fill(0..20);
        let ledger = Arc::clone(&rig.ledger);
        let action = Box::new(|| resume_unwind(Box::new(Injected)));
        FUSE.set(Some(Fuse {
            site: Site::Drop,
            calls_left: call,
            action,
        }));
        drop(rig);
        assert!(FUSE.take().is_none());
        ledger.assert_each_dropped_once();
    }
}
