//! Maintenance: applying the buffered events to the policy, by whichever writer wins a try-lock.
//!
//! | file | job |
//! |---|---|
//! | [`engine`] | when a pass runs, and who waits for it |
//! | [`pace`] | how much may be queued, and when garbage is freed without waiting for a batch |
//! | [`state`] | one pass under the lock: the order of its steps |
//! | [`tracker`] | keeping the policy, the timers and the table in step |
//! | [`garbage`] | batches that wait for a grace period |
//! | [`callbacks`] | the listener and destructors, after the unlock |
//!
//! # The memory bound
//!
//! Weight beyond the capacity is in one of three places, and each has a share that the writers
//! divide among them: in the rings (1/64 of the capacity), in a pass (1/64), or retired (1/32).

mod callbacks;
mod engine;
mod garbage;
mod lock;
mod pace;
mod state;
mod tracker;

pub(crate) use callbacks::Callbacks;
pub(crate) use engine::{Engine, Settings};
