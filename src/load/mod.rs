//! Loads, refreshes and `Entry`s. All three are a *claim* on a key: the right to write it next.
//!
//! 1. The caller links a *placeholder*, a node with the key and no value. A key has one slot, so
//!    there is one claim at a time, with no second map and no lock. If the key has a value, the
//!    placeholder takes its slot and points to it, and readers follow the pointer. See `acquire`.
//! 2. Others who want the key flag the placeholder and wait on a latch, which exists only once
//!    somebody waits.
//! 3. The owner waits until the listener has heard of the key's earlier values, and runs its loader
//!    with no lock or guard held.
//! 4. It fills the placeholder and makes it the entry, by a CAS on the slot. A write replaces
//!    whatever the slot holds, so that CAS then fails: a write during a load wins, and later callers
//!    do not find the load. Eviction and expiry take only the old value out. See `claim`.
//! 5. However the claim ends, it opens the latch, with a value, an error or a request to try again.
//!    An `Entry` whose load has failed opens it early. Its placeholder stays, with a flag that tells
//!    the next caller to detach it instead of waiting.
//!
//! `progress` has the stages that all forms of a loading call share, and `stopwatch` their statistics.

#![allow(unsafe_code)]

mod acquire;
mod claim;
mod progress;
mod stopwatch;

pub(crate) use acquire::{Attempt, Purpose};
pub(crate) use claim::{BorrowedClaim, Claim, Finish, Running};
pub(crate) use progress::{Absent, Loads, Paused, Progress, finish, infallible, received};
pub(crate) use stopwatch::Stopwatch;
