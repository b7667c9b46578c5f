//! The store: a cache's entries, and the reads and writes of them.
//!
//! A key has at most one slot in the table, and every change is one CAS on it.
//!
//! **A read** takes a guard, finds the node and checks its times. It counts a hit in the node's
//! usage, and now and then pushes a note of that to its stripe. See `read`.
//!
//! **A write** drafts a node, takes a guard and tries one of the steps in `steps` until it succeeds.
//!
//! | the key had | the new node | the stripe gets |
//! |---|---|---|
//! | nothing | gets a new serial number | a ticket |
//! | an entry | inherits its name and usage, and so its ticket | the old node, as garbage |
//! | an entry, to be removed | | the old node, whose ticket goes stale |
//!
//! Then [`Writer::finish`] lets go of the guard and does what has become due: a pass of maintenance,
//! the listener's calls, and the drop of one old value.
//!
//! A write replaces whatever the slot holds, a load's placeholder included, and the load commits by
//! a CAS on the same word. That is why a write during a load wins.
//!
//! [`Core`] and [`Writer`] are the same for all types. [`Store`] adds the key and value types: every
//! node in its table is made by its `draft`, so it holds a `K` and, once it is an entry, a `V`. All
//! `unsafe` here rests on that, and on the ownership rules in [`node`](crate::node).

#![allow(unsafe_code)]

mod compute;
mod nodes;
mod read;
mod sampling;
mod steps;
mod untyped;
mod walk;
mod write;
mod writer;

pub use compute::Op;
pub(crate) use nodes::{EntryRef, Hooks, Store};
pub(crate) use steps::Newcomer;
pub(crate) use untyped::{Core, Settings};
pub(crate) use write::Remains;
pub(crate) use writer::{Change, Writer};
