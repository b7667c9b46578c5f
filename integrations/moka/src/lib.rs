#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
// What the two halves share has parts that only one of them uses.
#![cfg_attr(not(all(feature = "sync", feature = "future")), allow(unused))]

// Each module uses only those that stand below it.

#[cfg(feature = "future")]
pub mod future;
#[cfg(feature = "sync")]
pub mod sync;

mod common;
mod iter;
mod load;

mod shared;

mod config;
mod sweep;

mod entries;

mod invalidation;

mod flights;
mod lifetime;
mod listener;

pub mod notification;
pub mod ops;
pub mod policy;

#[cfg(feature = "unstable-debug-counters")]
mod debug;
mod entry;
mod error;
mod key;
mod lull;
mod predicates;
mod stats;
mod stored_key;
mod weights;

#[cfg(feature = "unstable-debug-counters")]
pub use debug::GlobalDebugCounters;
pub use entry::Entry;
pub use error::PredicateError;
pub use larder::{Equivalent, Stats};
pub use policy::{Expiry, Policy};
