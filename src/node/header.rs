//! A node's header, and the tokens that own a node.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::times::{Times, Timing, time_words};
use crate::cause::RemovalCause;
use crate::id::Id;
use crate::sync::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, Backoff};

/// The id of a node that maintenance has not adopted.
pub(crate) const NO_ID: Id = Id::MAX;
/// The id field holds this plus a [`RemovalCause`] once a writer has unlinked the node.
const REMOVED: Id = NO_ID - RemovalCause::ALL.len() as Id;
/// A node remembers its weight up to this. The policy has the exact figure.
pub(crate) const HEAVY: u64 = (1 << 48) - 1;

/// The node's [`Timing`]. Fixed at allocation.
const TIMES: u8 = 0b11;
/// A thread is changing the deadline, or copying it to the next value.
const DEADLINE_LOCKED: u8 = 1 << 2;
/// A pointer to another node precedes the times. Fixed at allocation.
const HOLDS: u8 = 1 << 3;
/// The value is initialised.
const FILLED: u8 = 1 << 4;
/// Somebody waits for this node's load.
const AWAITED: u8 = 1 << 5;
/// This node's load is over.
const SETTLED: u8 = 1 << 6;
/// An [`Untold`] and the node's owner both have an interest in it.
const SHARED: u8 = 1 << 7;

/// The number of words in front of a header.
#[inline(always)]
pub(super) fn prefix_words(timing: Timing, holds: bool) -> usize {
    time_words(timing as u8) + usize::from(holds)
}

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
pub(super) struct Node<K, V> {
    header: Header,
    key: K,
    value: MaybeUninit<V>,
}

impl<K, V> Node<K, V> {
    /// Initialises all of a node but its value.
    ///
    /// # Safety
    /// The caller owns room for a `Node<K, V>` at `header`, and for [`prefix_words`] before it.
    #[inline(always)]
    pub(super) unsafe fn write(
        header: NonNull<Header>,
        hash: u32,
        key: K,
        timing: Timing,
        held: Option<NodeRef<'_>>,
    ) {
        // SAFETY: every write is within that room.
        unsafe {
            header.write(Header {
                hash,
                id: AtomicU32::new(NO_ID),
                weight_low: AtomicU32::new(0),
                weight_high: AtomicU16::new(0),
                stamp: AtomicU8::new(0),
                flags: AtomicU8::new(timing as u8 | if held.is_some() { HOLDS } else { 0 }),
            });
            Self::key(header).write(key);
            let words = header.cast::<AtomicU64>();
            for distance in (1..=prefix_words(Timing::Refresh, false))
                .filter(|&at| at <= time_words(timing as u8))
            {
                words.sub(distance).write(AtomicU64::new(0));
            }
            if let Some(held) = held {
                words.sub(prefix_words(timing, true)).cast().write(held.0);
            }
        }
    }

    /// # Safety
    /// `header` is that of a `Node<K, V>`.
    #[inline(always)]
    pub(super) unsafe fn key(header: NonNull<Header>) -> *mut K {
        // SAFETY: the caller vouches for the layout.
        unsafe { &raw mut (*header.cast::<Self>().as_ptr()).key }
    }

    /// # Safety
    /// `header` is that of a `Node<K, V>`.
    #[inline(always)]
    pub(super) unsafe fn value(header: NonNull<Header>) -> *mut V {
        // SAFETY: the caller vouches for the layout.
        unsafe { (&raw mut (*header.cast::<Self>().as_ptr()).value).cast() }
    }
}

/// A node that stays allocated for `'a`, by a guard or by ownership.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeRef<'a>(NonNull<Header>, PhantomData<&'a Header>);

impl<'a> NodeRef<'a> {
    /// # Safety
    /// `pointer` is a node that is not destroyed during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn new(pointer: NonNull<Header>) -> Self {
        Self(pointer, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn pointer(self) -> NonNull<Header> {
        self.0
    }

    /// Tells this node from all others that exist now.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline(always)]
    fn header(self) -> &'a Header {
        // SAFETY: the node is allocated for 'a, and its header changes only through atomics.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn flags(self) -> u8 {
        self.header().flags.load(Relaxed)
    }

    /// # Safety
    /// The node was made with these `K` and `V`.
    #[inline(always)]
    pub(crate) unsafe fn key<K, V>(self) -> &'a K {
        // SAFETY: the caller vouches for the layout, and a key is initialised from the start.
        unsafe { &*Node::<K, V>::key(self.0) }
    }

    /// # Safety
    /// The node was made with these `K` and `V`, and its filling happened before this call.
    #[inline(always)]
    pub(crate) unsafe fn value<K, V>(self) -> &'a V {
        // SAFETY: the caller vouches for the layout and that the value is initialised.
        unsafe { &*Node::<K, V>::value(self.0) }
    }

    /// Gives the node its value and weight. [`settle`](Self::settle) or
    /// [`mark_filled`](Self::mark_filled) must follow, or the value is leaked.
    ///
    /// # Safety
    /// The node was made with these `K` and `V`, it has no value, and the caller owns it.
    #[inline(always)]
    pub(crate) unsafe fn fill<K, V>(self, value: V, weight: u64) {
        // SAFETY: nobody looks at the value until the owner publishes it.
        unsafe { Node::<K, V>::value(self.0).write(value) };
        let weight = weight.min(HEAVY);
        let header = self.header();
        header.weight_low.store(weight as u32, Relaxed);
        header.weight_high.store((weight >> 32) as u16, Relaxed);
    }

    /// # Safety
    /// The node has been filled, and no other thread can see it.
    #[inline(always)]
    pub(super) unsafe fn mark_filled(self) {
        self.header().flags.store(self.flags() | FILLED, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is_filled(self) -> bool {
        self.flags() & FILLED != 0
    }

    #[inline(always)]
    pub(crate) fn hash(self) -> u32 {
        self.header().hash
    }

    /// The weight, or [`HEAVY`] if it is at least that.
    #[inline(always)]
    pub(crate) fn weight(self) -> u64 {
        let header = self.header();
        u64::from(header.weight_high.load(Relaxed)) << 32
            | u64::from(header.weight_low.load(Relaxed))
    }

    #[inline(always)]
    pub(super) fn prefix_words(self) -> usize {
        let flags = self.flags();
        time_words(flags & TIMES) + usize::from(flags & HOLDS != 0)
    }

    #[inline(always)]
    pub(crate) fn times(self) -> Times<'a> {
        // SAFETY: `Node::write` initialised them, and the node is allocated for 'a.
        unsafe { Times::new(self.0.cast(), self.flags() & TIMES) }
    }

    /// Keeps `set_ttl` and an update apart for the few instructions of `step`, which runs none of
    /// users' code and does not unwind.
    pub(crate) fn with_deadline_locked<R>(self, step: impl FnOnce() -> R) -> R {
        let (flags, mut backoff) = (&self.header().flags, Backoff::default());
        // Acquire pairs with the Release below, for the deadline and the node's slot.
        while flags.fetch_or(DEADLINE_LOCKED, Acquire) & DEADLINE_LOCKED != 0 {
            backoff.snooze();
        }
        let result = step();
        flags.fetch_and(!DEADLINE_LOCKED, Release);
        result
    }

    /// The node that this placeholder was made to hold.
    ///
    /// # Safety
    /// It was made with one, which is not destroyed during `'a`.
    #[inline]
    pub(crate) unsafe fn held(self) -> Self {
        // SAFETY: `Node::write` put the pointer in the first word, and it never changes.
        unsafe {
            Self::new(
                self.0
                    .cast::<AtomicU64>()
                    .sub(self.prefix_words())
                    .cast()
                    .read(),
            )
        }
    }

    #[inline(always)]
    pub(crate) fn stamp(self) -> u8 {
        self.header().stamp.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_stamp(self, generation: u8) {
        self.header().stamp.store(generation, Relaxed);
    }

    /// The policy's id for this entry, if it has one.
    #[inline(always)]
    pub(crate) fn id(self) -> Option<Id> {
        Some(self.header().id.load(Relaxed)).filter(|&id| id < REMOVED)
    }

    /// Sets the id field of a node that is not live in the table yet.
    #[inline(always)]
    pub(crate) fn preset_id(self, id: Id) {
        self.header().id.store(id, Relaxed);
    }

    /// Changes the id, unless a writer has removed the node.
    pub(crate) fn renumber(self, from: Id, to: Id) -> bool {
        let id = &self.header().id;
        id.compare_exchange(from, to, Relaxed, Relaxed).is_ok()
    }

    /// Takes a node that the caller has unlinked, with its id. Without one, its [`PendingInsert`]
    /// is still on the way, and keeps it.
    ///
    /// # Safety
    /// The caller unlinked this live node from the table, or owns it, and calls this once.
    #[inline]
    pub(crate) unsafe fn take(self, cause: RemovalCause) -> Option<(Unlinked, Id)> {
        // Release pairs with `adopt`: the unlinking precedes the node's grace period.
        let id = self.header().id.swap(REMOVED + cause as Id, AcqRel);
        (id != NO_ID).then_some((Unlinked(self.0), id))
    }

    /// Whether the thread with this index is inside the node's loader.
    pub(crate) fn is_loaded_by(self, thread: u32) -> bool {
        // Acquire pairs with `adopt`: an id that is the policy's shows with `SETTLED`.
        self.header().id.load(Acquire) == thread && self.flags() & SETTLED == 0
    }

    /// Asks to be woken when the load is over, and tells whether that is still to come.
    pub(crate) fn await_load(self) -> bool {
        // Acquire pairs with `settle`: who comes too late finds the table as the load left it.
        self.header().flags.fetch_or(AWAITED, Acquire) & SETTLED == 0
    }

    /// Ends the load, and tells whether anybody waits for it.
    ///
    /// # Safety
    /// `filled` says whether [`fill`](Self::fill) has been called.
    #[inline]
    pub(crate) unsafe fn settle(self, filled: bool) -> bool {
        let flags = if filled { SETTLED | FILLED } else { SETTLED };
        // Release pairs with `await_load`.
        self.header().flags.fetch_or(flags, Release) & AWAITED != 0
    }

    /// Ends one of two interests in the node, and tells whether the other has ended already.
    fn unshare(self) -> bool {
        // AcqRel pairs with the other party's call: its accesses precede the destruction.
        self.header().flags.fetch_and(!SHARED, AcqRel) & SHARED == 0
    }
}

/// A write event's share in a node that the table has linked.
pub(crate) struct PendingInsert(NonNull<Header>);

/// Ownership of a node that the table no longer links. Readers may still hold it. Dropping the
/// token leaks the node.
pub(crate) struct Unlinked(NonNull<Header>);

/// The listener's share in a node that has left the cache.
pub(crate) struct Untold(NonNull<Header>);

// SAFETY: nodes are made only of keys and values that are `Send` and `Sync` (`NodeAllocator::of`).
unsafe impl Send for PendingInsert {}
// SAFETY: as for `PendingInsert`.
unsafe impl Send for Unlinked {}
// SAFETY: as for `PendingInsert`.
unsafe impl Send for Untold {}

impl PendingInsert {
    /// # Safety
    /// The caller made the node live in the table with [`NO_ID`], and calls this once.
    #[inline(always)]
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        Self(node.0)
    }

    #[inline(always)]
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
    /// The table no longer links the node, and no other owner of it exists or can be made.
    #[inline(always)]
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        Self(node.0)
    }

    #[inline(always)]
    pub(crate) fn node(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }

    /// Returns the node unless the listener still has a share, to which it then passes.
    ///
    /// # Safety
    /// No reader can still hold the node.
    #[inline(always)]
    pub(crate) unsafe fn unless_untold(self) -> Option<Self> {
        // Acquire pairs with `unshare`.
        let is_shared = self.node().header().flags.load(Acquire) & SHARED != 0;
        (!is_shared || self.node().unshare()).then_some(self)
    }
}

impl Untold {
    /// # Safety
    /// The node has a value, this is called once, and it happens before the node is retired.
    pub(crate) unsafe fn new(node: NodeRef<'_>) -> Self {
        node.header().flags.fetch_or(SHARED, Relaxed);
        Self(node.0)
    }

    pub(crate) fn node(&self) -> NodeRef<'_> {
        NodeRef(self.0, PhantomData)
    }

    /// Returns the node if its grace period is over, so that it is the caller's to destroy.
    pub(crate) fn release(self) -> Option<Unlinked> {
        self.node().unshare().then_some(Unlinked(self.0))
    }
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_node_adds_sixteen_bytes_and_a_time_to_live_eight() {
        assert_eq!(size_of::<Node<u64, u64>>(), 16 + 16);
        assert_eq!(prefix_words(Timing::Deadline, false), 1);
    }
}
