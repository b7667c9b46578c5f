//! Nodes: one allocation for a key, its value and a 16-byte header.
//!
//! ```text
//! [ Times, on timed nodes only ][ Header ][ key ][ value ]
//!                               ^ node pointers point here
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
//! | linked, being loaded | the loader | the loader commits or unlinks it |
//! | linked, no id yet | the table and its [`Birth`] | the first of adoption and unlinking |
//! | linked, with an id | the table | a CAS unlinks it |
//! | [`Unlinked`] | whoever holds that token | it is destroyed, a grace period later |
//!
//! The id field settles the third row. Maintenance adopts a node by a CAS on it, and a writer who
//! has unlinked a node swaps it. Whichever comes second gets the [`Unlinked`]. So an event never
//! names a freed node, and a removal commutes with the insertion that it overtakes.

#![allow(unsafe_code)]

mod draft;
mod memory;
mod prefetch;
mod times;

pub(crate) use draft::Draft;
pub(crate) use memory::{NodeKind, Pool};
pub(crate) use prefetch::{prefetch, prefetch_to_write};
pub(crate) use times::{NEVER, Times};

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::RemovalCause;
use crate::policy::Id;
use crate::sync::{AtomicU8, AtomicU16, AtomicU32};

/// The id of a node that maintenance has not adopted.
pub(crate) const NO_ID: Id = Id::MAX;
/// The id field holds this plus a [`RemovalCause`] once a writer has unlinked the node.
const REMOVED: Id = NO_ID - RemovalCause::ALL.len() as Id;
/// A node remembers its weight up to this. The policy has the exact figure.
pub(crate) const HEAVY: u64 = (1 << 48) - 1;

/// [`Times`] precede the header. Fixed at allocation.
const TIMED: u8 = 1;
/// The value is initialised.
const FILLED: u8 = 1 << 1;
/// Somebody waits for this node's load.
const AWAITED: u8 = 1 << 2;
/// This node's load is over.
const SETTLED: u8 = 1 << 3;
/// A refresh began while this node was current, and may replace it.
const REFRESHING: u8 = 1 << 4;

/// The alignment leaves the table three bits in each node pointer.
#[repr(C, align(8))]
pub(crate) struct Header {
    hash: u32,
    /// The policy's id, [`NO_ID`] or a [`REMOVED`] value. During a load it is the index of the
    /// thread that is running the loader, if any.
    id: AtomicU32,
    weight_low: AtomicU32,
    weight_high: AtomicU16,
    /// The generation of the last recorded hit, or 0.
    stamp: AtomicU8,
    flags: AtomicU8,
}

#[repr(C)]
struct Node<K, V> {
    header: Header,
    key: K,
    value: MaybeUninit<V>,
}

/// A node that stays allocated for `'a`, by a guard or by ownership.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeRef<'a>(NonNull<Header>, PhantomData<&'a Header>);

impl<'a> NodeRef<'a> {
    /// # Safety
    /// `pointer` is a node that is not destroyed during `'a`.
    #[inline]
    pub(crate) unsafe fn new(pointer: NonNull<Header>) -> Self {
        Self(pointer, PhantomData)
    }

    #[inline]
    pub(crate) fn pointer(self) -> NonNull<Header> {
        self.0
    }

    #[inline]
    fn header(self) -> &'a Header {
        // SAFETY: the node is allocated for 'a, and its header changes only through atomics.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// The node was made with these `K` and `V`.
    #[inline]
    pub(crate) unsafe fn key<K, V>(self) -> &'a K {
        // SAFETY: the caller vouches for the layout, and a key is initialised from the start.
        unsafe { &(*self.0.cast::<Node<K, V>>().as_ptr()).key }
    }

    /// # Safety
    /// The node was made with these `K` and `V`, and its filling happened before this call.
    #[inline]
    pub(crate) unsafe fn value<K, V>(self) -> &'a V {
        // SAFETY: the caller vouches for the layout and that the value is initialised.
        unsafe {
            (*self.0.cast::<Node<K, V>>().as_ptr())
                .value
                .assume_init_ref()
        }
    }

    /// Gives the node its value and weight.
    ///
    /// # Safety
    /// The node was made with these `K` and `V`, it has no value, and the caller owns it.
    #[inline]
    pub(crate) unsafe fn fill<K, V>(self, value: V, weight: u64) {
        // SAFETY: nobody looks at the value until the owner publishes it.
        unsafe { (*self.0.cast::<Node<K, V>>().as_ptr()).value.write(value) };
        let weight = weight.min(HEAVY);
        let header = self.header();
        header.weight_low.store(weight as u32, Relaxed);
        header.weight_high.store((weight >> 32) as u16, Relaxed);
    }

    #[inline]
    pub(crate) fn hash(self) -> u32 {
        self.header().hash
    }

    /// The weight, or [`HEAVY`] if it is at least that.
    #[inline]
    pub(crate) fn weight(self) -> u64 {
        let header = self.header();
        u64::from(header.weight_high.load(Relaxed)) << 32
            | u64::from(header.weight_low.load(Relaxed))
    }

    #[inline]
    fn has(self, flag: u8) -> bool {
        self.header().flags.load(Relaxed) & flag != 0
    }

    #[inline]
    pub(crate) fn times(self) -> Option<&'a Times> {
        // SAFETY: a timed node is allocated with initialised `Times` right before its header.
        self.has(TIMED)
            .then(|| unsafe { self.0.cast::<Times>().sub(1).as_ref() })
    }

    /// Starts to fetch the lines that a read of a timed node needs first.
    #[inline]
    pub(crate) fn prefetch_with_times(self) {
        prefetch(self.0.cast::<Times>().as_ptr().wrapping_sub(1));
        prefetch(self.0.as_ptr().wrapping_add(1));
    }

    #[inline]
    pub(crate) fn deadline(self) -> u64 {
        self.times().map_or(NEVER, Times::deadline)
    }

    #[inline]
    pub(crate) fn stamp(self) -> u8 {
        self.header().stamp.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_stamp(self, generation: u8) {
        self.header().stamp.store(generation, Relaxed);
    }

    /// The policy's id for this entry, if it has one.
    #[inline]
    pub(crate) fn id(self) -> Option<Id> {
        Some(self.header().id.load(Relaxed)).filter(|&id| id < REMOVED)
    }

    /// Sets the id of a node that is not live in the table yet.
    #[inline]
    pub(crate) fn preset_id(self, id: Id) {
        self.header().id.store(id, Relaxed);
    }

    /// Changes the id, unless a writer has removed the node.
    pub(crate) fn renumber(self, from: Id, to: Id) -> bool {
        let id = &self.header().id;
        id.compare_exchange(from, to, Relaxed, Relaxed).is_ok()
    }

    /// Takes a node that the caller has unlinked, with its id. Without one, its [`Birth`] is still
    /// on the way, and keeps it.
    ///
    /// # Safety
    /// The caller unlinked this live node from the table, and calls this once.
    #[inline]
    pub(crate) unsafe fn take(self, cause: RemovalCause) -> Option<(Unlinked, Id)> {
        // Release pairs with `Birth::adopt`: the unlinking precedes the node's grace period.
        let id = self.header().id.swap(REMOVED + cause as Id, AcqRel);
        (id != NO_ID).then_some((Unlinked(self.0), id))
    }

    /// Whether the thread with this index is inside the node's loader.
    pub(crate) fn is_loaded_by(self, thread: usize) -> bool {
        // Acquire pairs with `Birth::adopt`: an id that is the policy's shows with `SETTLED`.
        self.header().id.load(Acquire) as usize == thread && !self.has(SETTLED)
    }

    /// Asks to be woken when the load is over. If it is over, tells whether it gave a value.
    pub(crate) fn await_load(self) -> Option<bool> {
        // Acquire pairs with `settle`, for the value.
        let flags = self.header().flags.fetch_or(AWAITED, Acquire);
        (flags & SETTLED != 0).then_some(flags & FILLED != 0)
    }

    /// Ends the load, and tells whether anybody waits for it.
    ///
    /// # Safety
    /// `filled` says whether [`fill`](Self::fill) has been called.
    pub(crate) unsafe fn settle(self, filled: bool) -> bool {
        let flags = if filled { SETTLED | FILLED } else { SETTLED };
        // Release pairs with `await_load`.
        self.header().flags.fetch_or(flags, Release) & AWAITED != 0
    }

    pub(crate) fn begin_refresh(self) {
        self.header().flags.fetch_or(REFRESHING, Relaxed);
    }

    pub(crate) fn is_refreshing(self) -> bool {
        self.has(REFRESHING)
    }
}

/// A write event's share in a node that the table has linked.
pub(crate) struct Birth(NonNull<Header>);

/// Sole ownership of a node that the table no longer links. Readers may still hold it.
/// Dropping the token leaks the node.
pub(crate) struct Unlinked(NonNull<Header>);

// SAFETY: nodes are made only of keys and values that are `Send` and `Sync` (`NodeKind::of`).
unsafe impl Send for Birth {}
// SAFETY: as for `Birth`.
unsafe impl Send for Unlinked {}
// SAFETY: as for `Birth`.
unsafe impl Sync for Unlinked {}

impl Birth {
    /// # Safety
    /// The caller made the node live in the table with [`NO_ID`], and calls this once.
    #[inline]
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        Self(node.0)
    }

    #[inline]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }

    /// Gives the node its id, or returns it if a writer has unlinked it first.
    #[inline]
    pub(crate) fn adopt(self, id: Id) -> Result<(), (Unlinked, RemovalCause)> {
        assert!(id < REMOVED, "a cache holds fewer than 2^32 - 6 entries");
        // Release pairs with `take`, which makes the writer the owner; Acquire likewise.
        let field = &self.node().header().id;
        match field.compare_exchange(NO_ID, id, AcqRel, Acquire) {
            Ok(_) => Ok(()),
            Err(found) => Err((
                Unlinked(self.0),
                RemovalCause::ALL[(found - REMOVED) as usize],
            )),
        }
    }
}

impl Unlinked {
    /// # Safety
    /// The table no longer links the node, and no other token for it exists or can be made.
    #[inline]
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        Self(node.0)
    }

    #[inline]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_node_adds_sixteen_bytes_and_a_timed_one_forty() {
        assert_eq!(size_of::<Node<u64, u64>>(), 16 + 16);
        assert_eq!(size_of::<Times>(), 24);
    }
}
