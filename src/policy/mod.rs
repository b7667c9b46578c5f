//! Decides what stays in the cache. `docs/policy.md` explains the algorithms.
//!
//! Everything here is single-threaded and sees slab indices, hashes and weights, never keys.
//! [`Evictor`] is the one entry point; whoever holds the maintenance lock owns it.
//!
//! Each layer imports only from those below it:
//!
//! | layer | job |
//! |---|---|
//! | `evictor` | what maintenance calls, and the rules that hold under every policy |
//! | `lru`, `paper`, `adaptive` | the three policies, each with its own state |
//! | `algorithm`, `choice`, `ranking` | what a policy implements, and how users name one |
//! | `parts` | lists, slab, sketch and ghosts, which know nothing of any policy |

#![forbid(unsafe_code)]

mod adaptive;
mod algorithm;
mod choice;
mod evictor;
mod lru;
mod paper;
mod parts;
mod ranking;
#[cfg(test)]
mod tests;

pub(crate) use algorithm::Evicted;
pub use choice::{Admission, Eviction, Policy};
pub(crate) use evictor::Evictor;
#[cfg(any(test, feature = "_validate"))]
pub(crate) use parts::ensure;
pub(crate) use parts::id_map::{Id, IdMap, NONE};
pub(crate) use ranking::Ranking;
