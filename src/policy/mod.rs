//! Decides what stays in the cache. `docs/policy.md` explains the algorithms.
//!
//! Everything here is single-threaded and sees slab indices, hashes and weights, never keys.
//! [`Evictor`] is the one entry point; whoever holds the maintenance lock owns it.

#![forbid(unsafe_code)]

mod adaptive;
mod budget;
mod choice;
mod contest;
mod equals;
mod evictor;
mod ghosts;
mod history;
mod hottest;
mod order;
mod paged;
mod paper;
mod random;
mod regions;
mod sketch;
mod slab;
mod slot;
#[cfg(test)]
mod tests;
mod upkeep;
#[cfg(any(test, feature = "_validate"))]
mod validate;
mod window;

pub use choice::{Admission, Eviction, Policy};
pub(crate) use evictor::{Evicted, Evictor};
pub(crate) use hottest::Ranking;

/// The index of an entry's slot, always below `u32::MAX - 1`.
pub(crate) type Id = u32;

/// The end of a list, or no entry.
const NONE: Id = Id::MAX;

/// Returns the formatted complaint from a `validate` function unless the condition holds.
#[cfg(any(test, feature = "_validate"))]
macro_rules! ensure {
    ($condition:expr, $($complaint:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($complaint)+));
        }
    };
}
#[cfg(any(test, feature = "_validate"))]
pub(crate) use ensure;
