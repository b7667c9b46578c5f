#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// A hit is one lookup in the larder cache. A miss goes through these steps:
//
// 1. The caller looks in `flights` for the key's *flight*, which is one load and its outcome. It joins
//    that flight if it still applies, and otherwise registers a new one.
// 2. A new flight claims the key with a `larder::Entry`. Any write or invalidation overtakes the
//    claim. That keeps the loaded value out of the cache, and keeps later callers from joining.
// 3. A task runs the loader, for one key or for a `batch`. It owns each flight as a `job`, which gives
//    the flight an outcome however the task ends. Callers only wait, so they can leave at any time.
// 4. With `retry_after`, a flight that has failed stays registered and keeps its claim, so callers
//    who join it get its error at once. `failures` limits how many stay, and for how long.
//
// A refresh is a flight that nobody waits for. The larder cache hands it its claim.
//
// Tasks own the `engine`, and the larder cache refers to it weakly. Only users' handles own the
// engine's `Owner`, which ends the tasks when it is dropped.

mod batch;
mod builder;
mod cache;
mod engine;
mod error;
mod failures;
mod flights;
mod job;
mod loader;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use builder::LoadingCacheBuilder;
pub use cache::LoadingCache;
pub use error::LoadError;

/// A panic in users' `Hash` or `Eq` leaves what these locks guard consistent.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/recipes.md")]
struct Recipes;
