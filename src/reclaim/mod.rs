//! Memory reclamation: when has every reader let go of what was unlinked?
//!
//! A back end provides guards and grace periods, and nothing else. It never owns a node: all it
//! runs, on whichever thread it likes, is a [`Signal`] that raises a counter. [`Limbo`] keeps the
//! garbage until then. So no destructor runs inside a reader's guard, and dropping the cache frees
//! everything whatever the back end still has queued.
//!
//! Single lookups take a cheaper, [`brief`] guard where the system allows, and a grace period waits
//! for both kinds.

#![allow(unsafe_code)]

#[cfg(feature = "crossbeam-epoch")]
#[path = "epoch.rs"]
mod back_end;
#[cfg(not(feature = "crossbeam-epoch"))]
#[path = "seize.rs"]
mod back_end;
#[cfg(any(
    larder_loom,
    all(feature = "fast-barrier", target_os = "linux", not(miri))
))]
mod barrier;
#[cfg_attr(
    not(any(
        larder_loom,
        all(feature = "fast-barrier", target_os = "linux", not(miri))
    )),
    path = "no_brief.rs"
)]
mod brief;
mod limbo;

pub(crate) use back_end::{Collector, Participant, Pin};
pub(crate) use brief::{Brief, Periods, Section};
pub(crate) use limbo::{Batch, Limbo, Notices, Period};

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::sync::AtomicU64;

/// The ordering of loads that a guard protects. seize asks for it, and it includes the Acquire
/// that pairs with the Release of the write that published the pointer.
pub(crate) const PROTECTED: Ordering = Ordering::SeqCst;

/// Proof that the thread holds a [`Pin`] or a [`Brief`]. For as long as this is borrowed, nothing
/// that was reachable at any time since that was taken is freed.
pub(crate) struct Guard<'a>(PhantomData<*const &'a ()>);

impl Guard<'_> {
    const HELD: Self = Self(PhantomData);
}

impl<'a> Deref for Pin<'a> {
    type Target = Guard<'a>;

    #[inline(always)]
    fn deref(&self) -> &Guard<'a> {
        &Guard::HELD
    }
}

/// Reports the end of one grace period, and with it of all that began earlier.
struct Signal {
    elapsed: Arc<AtomicU64>,
    period: u64,
}

impl Signal {
    fn raise(self) {
        // Release pairs with `limbo::has_elapsed`: the readers' accesses precede the freeing.
        self.elapsed.fetch_max(self.period, Ordering::Release);
    }
}
