//! Nodes: one piece of memory for a key, its value and a 16-byte header.
//!
//! ```text
//! [ held node, if any ][ up to four times ][ Header ][ key ][ value ]
//!                                          ^ node pointers point here
//! ```
//!
//! Everything but the key and the value is the same for all types, so the table, the buffers and
//! maintenance are not generic. A key and a value never change once readers can see them.
//!
//! # Who owns a node
//!
//! | stage | owner | it ends when |
//! |---|---|---|
//! | [`Draft`] | the writer | the table links it |
//! | placeholder of a load, linked or detached | the loader | the loader commits or gives up |
//! | linked, no id yet | the table and its [`PendingInsert`] | the first of adoption and unlinking |
//! | linked, with an id | the table | a CAS unlinks it |
//! | [`Unlinked`] | whoever holds that token | it is destroyed, a grace period later |
//!
//! The id field settles the third row. Maintenance adopts a node by a CAS on it, and a writer who
//! has unlinked a node swaps it. Whichever comes second gets the [`Unlinked`]. So an event never
//! names a freed node, and a removal commutes with the insertion that it overtakes.
//!
//! A listener has a share in the node too, an [`Untold`]. The last of it and the [`Unlinked`] to be
//! done destroys the node, so a slow listener holds no guard and delays no other garbage.

#![allow(unsafe_code)]

mod allocator;
mod draft;
mod header;
mod times;

pub(crate) use allocator::NodeAllocator;
pub(crate) use draft::Draft;
pub(crate) use header::{HEAVY, Header, NO_ID, NodeRef, PendingInsert, Unlinked, Untold};
pub(crate) use times::{Lifespan, Timing};
