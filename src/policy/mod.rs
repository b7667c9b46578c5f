//! Decides what stays in the cache. `docs/policy.md` explains the algorithms.
//!
//! The policy owns no entry. It holds a [`Ticket`] for each, which is plain data that names the
//! entry. To use a ticket, the policy asks [`Entries`] for the entry of that name. If there is
//! none, a writer has removed it and the ticket is *stale*, so the policy drops it.
//!
//! How often an entry was hit is kept in the entry itself, as its [`Usage`]. Readers update that,
//! and report to the policy with a [`Read`].
//!
//! Everything here is single-threaded safe code that never sees a key. [`Evictor`] is the one entry
//! point, and whoever holds the maintenance lock owns it.
//!
//! | part | job |
//! |---|---|
//! | `evictor` | what maintenance calls, and the rules that hold under every policy |
//! | `timers` | finding the tickets that are due, and sweeping out stale ones |
//! | `adaptive` | the default policy and its variants, on queues of tickets |
//! | `exact` | `lru` and `paper`, which need linked lists for their exact order |
//! | `model` | a cache without keys or values, for the hit curve and the tests |
//! | `queue`, `sketch` | data structures that know nothing of any policy |

#![forbid(unsafe_code)]

mod adaptive;
mod choice;
mod entries;
mod evictor;
mod exact;
mod model;
mod paged_vec;
mod queue;
mod random;
mod sketch;
#[cfg(test)]
mod tests;
mod ticket;
mod timers;
mod usage;

pub use choice::{Admission, Eviction, Policy};
pub(crate) use entries::Entries;
pub(crate) use evictor::Evictor;
pub(crate) use model::{Model, ModelEntry};
pub(crate) use ticket::{Arrival, Name, Read, ReadKind, Ticket};
pub(crate) use timers::Quota;
pub(crate) use usage::{Cost, Epoch, Usage};
