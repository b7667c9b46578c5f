//! The parts of a cache that its threads share without a lock.

use crate::cause::RemovalCause;
use crate::expiry::Clock;
use crate::listener::{Callbacks, Listener};
use crate::local::{Local, Stripes};
use crate::node::{ListenerShare, NodeAllocator, NodeRef};
use crate::policy::Name;
use crate::table::Table;

/// Every `Local` and node passed in is this cache's.
pub(crate) struct Parts {
    pub(crate) table: Table,
    pub(crate) clock: Clock,
    pub(crate) stripes: Stripes,
    pub(crate) nodes: NodeAllocator,
    pub(crate) listener: Option<Box<Listener>>,
}

impl Parts {
    #[inline(always)]
    pub(crate) fn name(node: NodeRef<'_>) -> Name {
        Name::new(node.hash(), node.serial())
    }

    #[inline(always)]
    pub(crate) fn callbacks<'a>(&'a self, local: Local<'a>) -> Callbacks<'a> {
        // SAFETY: the stripe is this cache's.
        unsafe { Callbacks::new(self.listener.as_deref(), &self.nodes, local) }
    }

    /// Whether the node's deadline has passed. This is not an access.
    #[inline(always)]
    pub(crate) fn is_expired(&self, node: NodeRef<'_>) -> bool {
        !node.times().is_empty() && self.has_timed_out(node)
    }

    fn has_timed_out(&self, node: NodeRef<'_>) -> bool {
        !self.is_far_from_expiry(node) && !node.times().survives(self.clock.now(), 0)
    }

    /// Whether the coarse clock shows that the node has not expired.
    #[inline]
    pub(crate) fn is_far_from_expiry(&self, node: NodeRef<'_>) -> bool {
        let lag = self.clock.lag();
        (node.times()).outlasts::<false>(|| self.clock.earliest(), &(lag, lag))
    }

    /// Every entry leaves through here. If `exchange` succeeds, this queues the listener's notice
    /// and returns the cause, which `cause` is asked for only then.
    ///
    /// # Safety
    /// `entry` has a value. If `exchange` returns true it has unlinked `entry`, which the caller
    /// then owns.
    #[inline(always)]
    pub(crate) unsafe fn unlink(
        &self,
        local: Local<'_>,
        entry: NodeRef<'_>,
        exchange: impl FnOnce() -> bool,
        cause: impl FnOnce() -> RemovalCause,
    ) -> Option<RemovalCause> {
        let listener = self.listener.as_ref();
        let reservation = listener.map(|listener| listener.reserve(local, entry.hash()));
        let cause = exchange().then(cause)?;
        if let Some(reservation) = reservation {
            // SAFETY: only one thread's exchange unlinks the entry, and it has not retired it yet.
            reservation.confirm(unsafe { ListenerShare::new(entry) }, cause);
        }
        Some(cause)
    }
}
