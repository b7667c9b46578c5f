//! Promise 12: users' code runs outside every lock, may call the cache, and may panic.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};

use larder::{Cache, Op, Policy};

use crate::support::*;

const SPARE: u64 = 1_000;

/// Needs every lock that there is, on this thread and on another.
fn use_everything<V: Clone + Default + Send + Sync + 'static>(cache: &Cache<u64, V>) {
    let work = || {
        cache.insert(SPARE, V::default());
        cache.get_with(SPARE + 1, V::default);
        cache.compute(SPARE, |_| Op::Remove);
        cache.invalidate(&(SPARE + 1));
        cache.hottest(1);
        cache.set_max_capacity(cache.max_capacity().unwrap());
        cache.run_pending_tasks();
    };
    work();
    elsewhere(work);
}

#[test]
fn the_weigher_the_expiry_rule_the_loader_and_the_listener_may_call_the_cache() {
    without_hanging(|| {
        let calls = Count::default();
        let cache = Arc::new_cyclic(|cache: &Weak<Cache<u64, u64>>| {
            let (cache, calls) = (cache.clone(), calls.clone());
            let reenter = move |key: &u64| {
                if *key < SPARE {
                    use_everything(&cache.upgrade().unwrap());
                    calls.bump();
                }
            };
            let (in_weigher, in_rule) = (reenter.clone(), reenter.clone());
            Cache::builder()
                .max_capacity(100)
                .weigher(move |key, _| {
                    in_weigher(key);
                    1
                })
                .expire_after(move |key, _| {
                    in_rule(key);
                    None
                })
                .eviction_listener(move |key, _, _| reenter(key))
                .build()
        });
        cache.insert(1, 1);
        cache.compute(1, |_| {
            use_everything(&cache);
            Op::Put(2)
        });
        cache.get_with(2, || {
            use_everything(&cache);
            3
        });
        cache.retain(|key, _| {
            use_everything(&cache);
            *key != 2
        });
        cache.validate();
        assert_eq!(sorted(&cache), [(1, 2)]);
        assert_eq!(calls.get(), 3 + 3 + 2, "weighed, ruled on and heard of");
    });
}

/// Runs a closure when its last clone is dropped.
#[derive(Clone, Default)]
struct OnDrop(#[expect(dead_code)] Option<Arc<Action>>);

struct Action(Box<dyn Fn() + Send + Sync>);

impl Drop for Action {
    fn drop(&mut self) {
        (self.0)();
    }
}

fn on_drop(action: impl Fn() + Send + Sync + 'static) -> OnDrop {
    OnDrop(Some(Arc::new(Action(Box::new(action)))))
}

#[test]
fn a_destructor_may_call_the_cache() {
    without_hanging(|| {
        let (cache, drops) = (Cache::new(10), Count::default());
        for key in 0..50 {
            let (handle, drops) = (cache.clone(), drops.clone());
            let value = on_drop(move || {
                use_everything(&handle);
                drops.bump();
            });
            cache.insert(key % 20, value);
        }
        cache.invalidate_all();
        assert_eq!(drops.get(), 50);
        cache.validate();
    });
}

#[test]
fn a_chain_of_destructors_that_remove_each_other_does_not_overflow_the_stack() {
    let cache = Cache::builder().build();
    for key in 0..20_000 {
        let handle = cache.clone();
        let value = on_drop(move || {
            handle.invalidate(&(key + 1));
            handle.run_pending_tasks();
        });
        cache.insert(key, value);
    }
    cache.invalidate(&0);
    wait_until(|| {
        cache.run_pending_tasks();
        cache.entry_count() == 0
    });
    cache.validate();
}

#[test]
fn a_panicking_destructor_stops_neither_the_caller_nor_the_other_drops() {
    let (cache, drops) = (Cache::new(10), Count::default());
    for key in 0..30 {
        let drops = drops.clone();
        cache.insert(key, on_drop(move || assert!(drops.bump() % 5 != 0)));
    }
    cache.validate();
    assert_eq!((drops.get(), cache.entry_count()), (20, 10));
    drop(cache);
    assert_eq!(drops.get(), 30);
}

#[test]
fn a_panicking_listener_stops_neither_the_caller_nor_the_other_notices() {
    let calls = Count::default();
    let counted = calls.clone();
    let cache = weighed(10, Policy::default())
        .eviction_listener(move |_, _, _| assert!(counted.bump() % 5 != 0))
        .build();
    (0..30).for_each(|key| cache.insert(key, 1));
    assert_balanced(&cache);
    assert_eq!((calls.get(), cache.entry_count()), (20, 10));
}

#[test]
fn a_panic_in_the_weigher_or_a_closure_reaches_the_caller_and_changes_nothing() {
    let cache = Cache::builder()
        .weigher(|_, &weight| if weight == 13 { panic!("no") } else { weight })
        .expire_after(|_, &value| if value == 17 { panic!("no") } else { None })
        .build();
    cache.insert(1, 5);
    for bad in [13, 17] {
        assert_eq!(panic_of(|| cache.insert(1, bad)), "no");
        assert_eq!(panic_of(|| cache.compute(1, |_| Op::Put(bad))), "no");
        assert_eq!(panic_of(|| cache.get_with(2, || bad)), "no");
    }
    assert_eq!(panic_of(|| cache.get_with(2, || panic!("no"))), "no");
    assert_eq!(panic_of(|| cache.compute(1, |_| panic!("no"))), "no");
    assert_eq!(panic_of(|| cache.retain(|_, _| panic!("no"))), "no");
    assert_eq!(sorted(&cache), [(1, 5)]);
    assert_eq!(cache.get_with(2, || 6), 6);
    assert_balanced(&cache);
}

thread_local! {
    /// The method of [`Touchy`] that panics.
    static BROKEN: Cell<&'static str> = const { Cell::new("") };
}

#[derive(Debug)]
struct Touchy(u64);

impl Touchy {
    fn read_in(&self, method: &str) -> u64 {
        assert!(BROKEN.get() != method, "{method}");
        self.0
    }
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.read_in("hash").hash(state);
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        self.read_in("eq") == other.0
    }
}

impl Eq for Touchy {}

impl Clone for Touchy {
    fn clone(&self) -> Self {
        Self(self.read_in("clone"))
    }
}

#[test]
fn a_panic_in_hash_eq_or_clone_leaves_the_entry_and_the_accounts_as_they_were() {
    let cache = Cache::new(10);
    cache.insert(Touchy(1), Touchy(10));
    let operations: [&dyn Fn(); 4] = [
        &|| _ = cache.get(&Touchy(1)),
        &|| _ = cache.remove(&Touchy(1)),
        &|| _ = cache.get_with(Touchy(1), no_load),
        &|| _ = cache.compute(Touchy(1), |_| Op::Put(Touchy(11))),
    ];
    for method in ["hash", "eq", "clone"] {
        for operation in operations {
            BROKEN.set(method);
            assert_eq!(panic_of(operation), method);
            BROKEN.set("");
            assert_eq!(cache.get(&Touchy(1)), Some(Touchy(10)));
            cache.validate();
            assert_eq!(cache.entry_count(), 1);
        }
    }
}
