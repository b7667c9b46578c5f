//! A guard uses its thread's buffers, so no other thread may have it or see it.

use larder::Cache;

fn send(_: impl Send) {}

fn guards_stay_on_their_thread(cache: Cache<u8, u8>) {
    send(&cache);
    send(cache.pin().get(&0));
    send(cache.pin()); //~ E0277 sent
    send(&cache.pin()); //~ E0277 shared
}

fn main() {}
