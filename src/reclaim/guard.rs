//! What the two sorts of guard have in common.

use std::marker::PhantomData;
use std::sync::atomic::Ordering;

/// The ordering of loads that a guard protects. seize asks for it, and it includes the Acquire
/// that pairs with the Release of the write that published the pointer.
pub(crate) const PROTECTED: Ordering = Ordering::SeqCst;

/// Proof that the thread holds a guard. For as long as this is borrowed, nothing that was
/// reachable at any time since the guard was taken is freed.
pub(crate) struct Guard<'a>(PhantomData<*const &'a ()>);

impl Guard<'_> {
    pub(super) const HELD: Self = Self(PhantomData);
}

/// Who decides how long a guard lasts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    /// The cache, so it ends soon unless its thread is preempted. Writers may wait for it.
    Short = 0,
    /// Users' code, which may keep it on purpose. Writers only pause for it.
    Open = 1,
}
