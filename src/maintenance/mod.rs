//! Maintenance: the work that follows reads and writes, done in batches by whichever thread wins a
//! try-lock. One hold of the lock is a *pass*.
//!
//! A pass runs none of users' code but a time source. It takes these steps, each with a bound:
//!
//! 1. It adds up the threads' ledgers, and drains their rings into the policy and the garbage.
//! 2. It unlinks entries that have expired.
//! 3. If its thread has just linked a new entry, it evicts until the others fit. The new entry's
//!    ticket is queued only afterwards, so what was just written can be read.
//! 4. It takes a step of resizing the table, sweeping stale tickets and giving memory back.
//! 5. It begins a grace period if there is enough garbage, and takes the garbage whose period is over.
//!
//! After the unlock, the thread calls the listener and drops that garbage.
//!
//! | file | job |
//! |---|---|
//! | `runner` | who runs a pass, and who waits for one |
//! | `pace` | when a pass is due |
//! | `pass` | the steps above |
//! | `entries` | the table, as the policy sees it |
//! | `garbage` | batches that wait for a grace period |
//! | `parts` | what a pass shares with the other threads, and how an entry leaves |
//!
//! # The memory bound
//!
//! The *allowance* is 1/64 of the capacity. The writers share one for the weight that waits to be
//! evicted, and one for the garbage in their rings. A third closes a batch of garbage. Once two more
//! wait for a grace period, writers wait too.

#![allow(unsafe_code)]

mod entries;
mod garbage;
mod lock;
mod pace;
mod parts;
mod pass;
mod runner;

pub(crate) use pace::{Demand, Urgency};
pub(crate) use parts::Parts;
pub(crate) use runner::{Maintenance, Runner};
