//! What moka documents. Each test runs on moka too, which shows that it expects the right thing.

#![allow(clippy::duplicate_mod)]

mod support;

#[path = "."]
mod on_larder {
    use larder_moka as subject;

    mod async_listener;
    mod basics;
    mod entries;
    mod expiry;
    mod listener;
    mod signatures;
}

#[path = "."]
mod on_moka {
    use moka as subject;

    mod async_listener;
    mod basics;
    mod entries;
    mod expiry;
    mod listener;
    mod signatures;
}
