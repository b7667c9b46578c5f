//! A node's header, and the words in front of it.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::expiry::{Lifespan, Times, Timing};
use crate::sync::{AtomicU16, AtomicU32, AtomicU64, Backoff, unlikely};

// The node's `Shape`, which is fixed at allocation.
const TIMING: u16 = 0b11;
const WIDE: u16 = 1 << 2;
const HOLDS: u16 = 1 << 3;
/// The value is initialised.
const FILLED: u16 = 1 << 4;
/// The deadline came from a write, and not from the cache's rules.
const OWN_TTL: u16 = 1 << 5;
/// A thread is changing the deadline, or copying it to the next value.
const DEADLINE_LOCKED: u16 = 1 << 6;
/// Somebody waits for this node's load.
const AWAITED: u16 = 1 << 7;
/// This node's load is over.
const SETTLED: u16 = 1 << 8;
/// A [`ListenerShare`](super::ListenerShare) and the node's owner both have an interest in it.
const SHARED: u16 = 1 << 9;

/// A header with this weight has the real one in a word in front, if its shape is wide.
const HEAVY: u32 = u32::MAX;

/// What is special about the load of a placeholder. The numbers are flags.
#[derive(Clone, Copy)]
pub(crate) enum LoadKind {
    /// It is to replace a value that is due for that.
    Refresh = 1 << 10,
    /// No caller is running it.
    Background = 1 << 11,
    /// It has failed, and its placeholder stays only until somebody else wants the key.
    Failed = 1 << 12,
}

/// Which words stand in front of a header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape(u16);

impl Shape {
    /// That of a node with these times, whose weight may be as much as `heaviest`.
    #[inline(always)]
    pub(crate) fn new(timing: Timing, heaviest: u64) -> Self {
        Self(timing as u16 | if heaviest >= HEAVY.into() { WIDE } else { 0 })
    }

    /// The size of such a node.
    pub(crate) fn bytes<K, V>(self) -> usize {
        (8 * self.words()).next_multiple_of(align_of::<Node<K, V>>()) + size_of::<Node<K, V>>()
    }

    #[inline(always)]
    pub(super) fn holding(self, holds: bool) -> Self {
        Self(self.0 | if holds { HOLDS } else { 0 })
    }

    #[inline(always)]
    fn time_words(self) -> usize {
        Timing::words((self.0 & TIMING) as u8)
    }

    #[inline(always)]
    pub(super) fn words(self) -> usize {
        self.time_words() + usize::from(self.0 & WIDE != 0) + usize::from(self.0 & HOLDS != 0)
    }
}

/// The alignment leaves the table three bits in each node pointer.
#[repr(C, align(8))]
pub(crate) struct Header {
    hash: u32,
    weight: AtomicU32,
    /// The policy's word, which anybody may store.
    usage: AtomicU32,
    /// With the hash, the entry's name. It is fixed once the node is an entry.
    serial: AtomicU16,
    flags: AtomicU16,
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
    /// The caller owns room for a `Node<K, V>` at `header`, and for the shape's words before it.
    /// The shape holds a node exactly if there is one.
    #[inline(always)]
    pub(super) unsafe fn write(
        header: NonNull<Header>,
        hash: u32,
        key: K,
        shape: Shape,
        held: Option<NodeRef<'_>>,
    ) {
        // SAFETY: every write is within that room.
        unsafe {
            header.write(Header {
                hash,
                weight: AtomicU32::new(0),
                usage: AtomicU32::new(0),
                serial: AtomicU16::new(0),
                flags: AtomicU16::new(shape.0),
            });
            Self::key(header).write(key);
            let words = header.cast::<AtomicU64>();
            let atomics = shape.words() - usize::from(held.is_some());
            // A loop of unknown length would become a call of `memset`.
            if atomics > 0 {
                words.sub(1).write(AtomicU64::new(0));
                (2..=atomics).for_each(|distance| words.sub(distance).write(AtomicU64::new(0)));
            }
            if let Some(held) = held {
                words.sub(shape.words()).cast().write(held.0);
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
    fn flags(self) -> u16 {
        self.header().flags.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn shape(self) -> Shape {
        Shape(self.flags() & (TIMING | WIDE | HOLDS))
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
        let light = weight.min(HEAVY.into()) as u32;
        self.header().weight.store(light, Relaxed);
        if let Some(word) = (light == HEAVY).then(|| self.weight_word()).flatten() {
            word.store(weight, Relaxed);
        }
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

    #[inline(always)]
    pub(crate) fn serial(self) -> u16 {
        self.header().serial.load(Relaxed)
    }

    /// For the owner of a node that is not an entry yet.
    #[inline(always)]
    pub(crate) fn set_serial(self, serial: u16) {
        self.header().serial.store(serial, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn usage(self) -> u32 {
        self.header().usage.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_usage(self, usage: u32) {
        self.header().usage.store(usage, Relaxed);
    }

    fn weight_word(self) -> Option<&'a AtomicU64> {
        let (shape, words) = (self.shape(), self.0.cast::<AtomicU64>());
        // SAFETY: `Node::write` initialised that word of a wide node, which is allocated for 'a.
        (shape.0 & WIDE != 0).then(|| unsafe { words.sub(shape.time_words() + 1).as_ref() })
    }

    /// The weight, as far as the node's shape has room for it.
    #[inline(always)]
    pub(crate) fn weight(self) -> u64 {
        let light = self.header().weight.load(Relaxed);
        if light != HEAVY {
            return light.into();
        }
        unlikely();
        (self.weight_word()).map_or(light.into(), |word| word.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn times(self) -> Times<'a> {
        // SAFETY: `Node::write` initialised them, and the node is allocated for 'a.
        unsafe { Times::new(self.0.cast(), (self.flags() & TIMING) as u8) }
    }

    /// Sets the times of a node that is not an entry yet, as of its write.
    #[inline(always)]
    pub(crate) fn start(self, lifespan: Option<&Lifespan>) {
        match lifespan {
            Some(lifespan) => self.start_at(lifespan, lifespan.written_at),
            None => self.times().start(&Lifespan::ENDLESS, 0),
        }
    }

    #[inline(always)]
    pub(crate) fn start_at(self, lifespan: &Lifespan, now: u64) {
        self.times().start(lifespan, now);
        match lifespan.own_lifetime {
            Some(own) => self.set_own_lifetime(own),
            None if self.flags() & OWN_TTL != 0 => {
                _ = self.header().flags.fetch_and(!OWN_TTL, Relaxed)
            }
            None => {}
        }
    }

    /// Notes that the deadline comes from a write, which gave this time to live.
    pub(crate) fn set_own_lifetime(self, lifetime: u64) {
        self.times().set_own_lifetime(lifetime);
        self.header().flags.fetch_or(OWN_TTL, Relaxed);
    }

    pub(crate) fn lifespan(self) -> Lifespan {
        self.times().lifespan(self.flags() & OWN_TTL != 0)
    }

    /// Keeps `set_ttl` and an update apart during `step`, which is at most one step of a write.
    pub(crate) fn with_deadline_locked<R>(self, step: impl FnOnce() -> R) -> R {
        struct Unlock<'a>(&'a AtomicU16);
        impl Drop for Unlock<'_> {
            fn drop(&mut self) {
                // Release pairs with the Acquire below, for the deadline and the node's slot.
                self.0.fetch_and(!DEADLINE_LOCKED, Release);
            }
        }
        let (flags, mut backoff) = (&self.header().flags, Backoff::default());
        while flags.fetch_or(DEADLINE_LOCKED, Acquire) & DEADLINE_LOCKED != 0 {
            backoff.snooze();
        }
        let _unlock = Unlock(flags);
        step()
    }

    /// Whether this placeholder was made to hold a node.
    pub(crate) fn was_made_to_hold(self) -> bool {
        self.flags() & HOLDS != 0
    }

    /// The node that this placeholder was made to hold.
    ///
    /// # Safety
    /// It was made with one, which is not destroyed during `'a`.
    #[inline]
    pub(crate) unsafe fn held(self) -> Self {
        let words = self.0.cast::<AtomicU64>();
        // SAFETY: `Node::write` put the pointer in the first word, and it never changes.
        unsafe { Self::new(words.sub(self.shape().words()).cast().read()) }
    }

    pub(crate) fn mark_load(self, kind: LoadKind) {
        self.header().flags.fetch_or(kind as u16, Relaxed);
    }

    #[inline]
    pub(crate) fn is_load(self, kind: LoadKind) -> bool {
        self.flags() & kind as u16 != 0
    }

    /// Asks to be woken when the load is over, and tells whether that is still to come.
    pub(crate) fn await_load(self) -> bool {
        // Acquire pairs with `settle`: who comes too late finds the table as the load left it.
        self.header().flags.fetch_or(AWAITED, Acquire) & SETTLED == 0
    }

    /// Ends the load, and tells whether anybody waits for it. Nobody waits for one that had ended.
    ///
    /// # Safety
    /// `filled` says whether [`fill`](Self::fill) has been called.
    #[inline]
    pub(crate) unsafe fn settle(self, filled: bool) -> bool {
        let flags = if filled { SETTLED | FILLED } else { SETTLED };
        // Release pairs with `await_load`.
        self.header().flags.fetch_or(flags, Release) & (AWAITED | SETTLED) == AWAITED
    }

    pub(super) fn share(self) {
        self.header().flags.fetch_or(SHARED, Relaxed);
    }

    #[inline(always)]
    pub(super) fn is_shared(self) -> bool {
        // Acquire pairs with `unshare`.
        self.header().flags.load(Acquire) & SHARED != 0
    }

    /// Ends one of two interests in the node, and tells whether the other has ended already.
    pub(super) fn unshare(self) -> bool {
        // AcqRel pairs with the other party's call: its accesses precede the destruction.
        self.header().flags.fetch_and(!SHARED, AcqRel) & SHARED == 0
    }
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_node_adds_sixteen_bytes_and_a_time_to_live_eight() {
        assert_eq!(size_of::<Node<u64, u64>>(), 16 + 16);
        assert_eq!(Shape::new(Timing::Deadline, 1 << 31).words(), 1);
    }
}
