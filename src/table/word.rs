//! What a slot holds: a node pointer, with the slot's state in its three low bits.
//!
//! A key has one slot, so one CAS decides every race for it.
//!
//! | state | the node is | readers get |
//! |---|---|---|
//! | live | the key's entry | that |
//! | loading | a placeholder with the key and no value | nothing |
//! | holding | a placeholder that points to the key's entry | that entry |

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::{Ordering::Acquire, compiler_fence};

use crate::node::{Header, NodeRef};
use crate::sync::unlikely;

/// In a slot or a link: the chain is being moved, and this word never changes again.
pub(super) const FROZEN: usize = 1;
/// The node is a placeholder.
const LOADING: usize = 2;
/// The placeholder holds the entry.
const HOLDING: usize = 4;
pub(super) const FLAGS: usize = 7;

/// In an empty slot: a rival has cancelled the reservation of it.
pub(super) const CANCELLED: *mut Header = ptr::without_provenance_mut(HOLDING);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Word<'a>(NonNull<Header>, PhantomData<NodeRef<'a>>);

impl<'a> Word<'a> {
    /// # Safety
    /// `raw` was loaded from a slot under a guard that lasts for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(raw: *mut Header) -> Option<Self> {
        let pointer = NonNull::new(raw).filter(|_| raw.addr() > FLAGS)?;
        Some(Self(pointer, PhantomData))
    }

    /// The word if it is live and not frozen, which the compiler then knows.
    ///
    /// # Safety
    /// As for [`from_raw`](Self::from_raw).
    #[inline(always)]
    pub(super) unsafe fn if_plain(raw: *mut Header) -> Option<Self> {
        if raw.addr() & FLAGS != 0 {
            unlikely();
            return None;
        }
        // Two branches are fewer instructions than the one that the compiler would merge them into.
        compiler_fence(Acquire);
        Some(Self(NonNull::new(raw)?, PhantomData))
    }

    #[inline(always)]
    pub(crate) fn live(node: NodeRef<'a>) -> Self {
        Self(node.pointer(), PhantomData)
    }

    #[inline]
    pub(crate) fn loading(placeholder: NodeRef<'a>) -> Self {
        Self::live(placeholder).with(LOADING)
    }

    /// # Safety
    /// The placeholder was made to hold a node, which stays allocated while this word is linked.
    pub(crate) unsafe fn holding(placeholder: NodeRef<'a>) -> Self {
        Self::loading(placeholder).with(HOLDING)
    }

    #[inline]
    fn with(self, flag: usize) -> Self {
        Self(self.0.map_addr(|address| address | flag), PhantomData)
    }

    #[inline(always)]
    pub(super) fn raw(self) -> *mut Header {
        self.0.as_ptr()
    }

    #[inline(always)]
    fn has(self, flag: usize) -> bool {
        self.raw().addr() & flag != 0
    }

    #[inline(always)]
    pub(crate) fn is_placeholder(self) -> bool {
        self.has(LOADING)
    }

    #[inline(always)]
    pub(super) fn is_frozen(self) -> bool {
        self.has(FROZEN)
    }

    /// The node in the slot, which has the key.
    #[inline(always)]
    pub(crate) fn node(self) -> NodeRef<'a> {
        // `map_addr` compiles to a subtraction, which is then repeated at every use of the node.
        let pointer = ptr::with_exposed_provenance_mut(self.raw().expose_provenance() & !FLAGS);
        // SAFETY: every constructor starts from a node that is allocated for 'a.
        unsafe { NodeRef::new(NonNull::new_unchecked(pointer)) }
    }

    /// The node with the key's value, if there is one.
    #[inline(always)]
    pub(crate) fn entry(self) -> Option<NodeRef<'a>> {
        if !self.is_placeholder() {
            return Some(self.node());
        }
        // SAFETY: the held node was reachable when this word was loaded, so the guard keeps it.
        self.has(HOLDING).then(|| unsafe { self.node().held() })
    }
}
