//! Nodes: one piece of memory for a key, its value and a 16-byte header.
//!
//! ```text
//! [ held node, if any ][ weight, if heavy ][ times, if any ][ Header ][ key ][ value ]
//!                                                           ^ node pointers point here
//! ```
//!
//! Everything but the key and the value is the same for all types, so the table, the stripes and
//! maintenance are not generic. A key and a value never change once readers can see them, so an
//! overwrite swaps in a new node. Small nodes lie side by side in the cache's [`Arena`].
//!
//! # Who owns a node
//!
//! | stage | owner | it ends when |
//! |---|---|---|
//! | [`Draft`] | the writer | the table links it |
//! | placeholder of a load, linked or detached | the loader | the loader commits or gives up |
//! | linked as an entry | the table | a CAS unlinks it |
//! | [`Unlinked`] | whoever holds that token, at first the thread of that CAS | it is destroyed, a grace period later |
//!
//! The policy owns no node. A listener has a share in one that it has yet to hear of, a
//! [`ListenerShare`]. The last of that and the [`Unlinked`] to be done destroys the node, so a slow
//! listener holds no guard and delays no other garbage.

#![allow(unsafe_code)]

mod allocator;
mod arena;
mod draft;
mod header;
mod owners;

pub(crate) use allocator::NodeAllocator;
pub(crate) use arena::{Arena, FreeList, HUGE_PAGE, Regions};
pub(crate) use draft::{Draft, Unpublished};
pub(crate) use header::{Header, LoadKind, NodeRef, Shape};
pub(crate) use owners::{ListenerShare, Unlinked};
