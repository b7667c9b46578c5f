//! Any thread may read or drop what a cache holds, at any later time.

use std::cell::Cell;
use std::hash::{BuildHasher, DefaultHasher};
use std::marker::PhantomData;
use std::sync::MutexGuard;
use std::time::Duration;

use larder::{Cache, CacheBuilder};

type NotSend = PhantomData<MutexGuard<'static, ()>>;
type NotSync = PhantomData<Cell<()>>;

struct Hasher<T>(T);

impl<T> BuildHasher for Hasher<T> {
    type Hasher = DefaultHasher;

    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher::new()
    }
}

fn keys_and_values_are_send_and_sync() {
    Cache::new(1).insert(0, 0);
    Cache::new(1).insert(NotSend::default(), 0); //~ E0277 sent
    Cache::new(1).insert(NotSync::default(), 0); //~ E0277 shared
    Cache::new(1).insert(0, NotSend::default()); //~ E0277 sent
    Cache::new(1).insert(0, NotSync::default()); //~ E0277 shared
    CacheBuilder::default().build().insert(0, NotSend::default()); //~ E0277 sent
    CacheBuilder::default().build().insert(NotSync::default(), 0); //~ E0277 shared
}

fn hashers_are_send_and_sync() {
    let builder = Cache::<u8, u8>::builder;
    builder().build_with_hasher(Hasher(()));
    builder().build_with_hasher(Hasher(NotSend::default())); //~ E0277 sent
    builder().build_with_hasher(Hasher(NotSync::default())); //~ E0277 shared
}

fn weighers_are_sync(builder: CacheBuilder<u8, u8>, cell: Cell<u64>) {
    builder.weigher(move |_, _| cell.get()); //~ E0277 shared
}

fn expiry_rules_are_sync(builder: CacheBuilder<u8, u8>, cell: Cell<Option<Duration>>) {
    builder.expire_after(move |_, _| cell.get()); //~ E0277 shared
}

fn listeners_are_sync(builder: CacheBuilder<u8, u8>, cell: Cell<u8>) {
    builder.eviction_listener(move |&key, _, _| cell.set(key)); //~ E0277 shared
}

fn listeners_are_send(builder: CacheBuilder<u8, u8>, held: MutexGuard<'static, u8>) {
    builder.eviction_listener(move |_, _, _| println!("{held}")); //~ E0277 sent
}

fn errors_are_send_and_sync(cache: Cache<u8, u8>) {
    cache.try_get_with(0, || Err(()));
    cache.try_get_with(0, || Err(NotSend::default())); //~ E0277 sent
    cache.try_get_with(0, || Err(NotSync::default())); //~ E0277 shared
}

fn main() {}
