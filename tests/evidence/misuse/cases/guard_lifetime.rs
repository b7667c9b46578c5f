//! A borrow ends before its guard, a guard before its cache, and a cache holds no short borrow.

use larder::{Cache, Op};

type Texts = Cache<u8, String>;

fn within_the_guard(cache: Texts) -> Option<usize> {
    let pinned = cache.pin();
    pinned.get(&0).map(String::len)
}

fn after_the_guard(cache: Texts) {
    let pinned = cache.pin();
    let text = pinned.get(&0);
    drop(pinned); //~ E0505
    println!("{text:?}");
}

fn returned_past_the_guard(cache: &Texts) -> Option<&String> {
    cache.pin().get(&0) //~ E0515
}

fn guard_after_the_cache(cache: Texts) {
    let _pinned = cache.pin();
    drop(cache); //~ E0505
}

fn out_of_compute(cache: Texts) {
    let mut seen = None;
    cache.compute(0, |old| {
        seen = old; //~ E0521
        Op::Keep
    });
}

fn out_of_retain(cache: Texts) {
    let mut seen = Vec::new();
    cache.retain(|_, text| {
        seen.push(text); //~ E0521
        true
    });
}

/// This would compile if a cache were covariant in its values or its keys.
fn a_short_borrow_goes_in(values: Cache<u8, &'static str>, keys: Cache<&'static str, u8>) {
    let (value, key) = (String::new(), String::new());
    values.insert(0, &value); //~ E0597
    keys.insert(&key, 0); //~ E0597
}

fn main() {}
