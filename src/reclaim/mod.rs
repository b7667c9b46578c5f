//! Memory reclamation: when has every reader let go of what was unlinked?
//!
//! A thread touches nodes under a guard. Maintenance begins a *grace period* for a batch of
//! garbage, and frees the batch once every guard that is older than the period has been dropped.
//! Guards never own garbage, so no destructor runs inside one, and a leaked guard can only keep
//! periods from ending.
//!
//! | guard | taken by | costs |
//! |---|---|---|
//! | [`LightGuard`] | calls on one key, `Pinned`, maintenance | two plain stores |
//! | [`WalkGuard`](domain::WalkGuard) | walks over the table | an owned guard of the back end |
//!
//! Neither reads a thread-local. seize's other guard, the thread-local one, is not used: it cannot
//! be taken or dropped soundly once seize's own thread-local is gone, and nothing says when that is.

#![allow(unsafe_code)]

#[cfg(feature = "crossbeam-epoch")]
#[path = "epoch.rs"]
mod back_end;
#[cfg(not(feature = "crossbeam-epoch"))]
#[path = "seize.rs"]
mod back_end;
mod barrier;
mod domain;
mod guard;
mod light;

pub(crate) use domain::Domain;
pub(crate) use guard::{Guard, Hold, PROTECTED};
pub(crate) use light::{LightGuard, Reader};
