//! What the policy can do with the entries that its tickets name.

use super::ticket::{Name, Ticket};
use super::usage::Usage;
use crate::cause::RemovalCause;

/// A cache's entries. Other threads may overwrite or remove one at any time.
pub(crate) trait Entries {
    /// Lets the policy come back to an entry without a second search.
    type Handle: Copy;

    /// The total weight of the entries. It falls with each eviction.
    fn weight(&self) -> i128;

    /// The number of entries that have a weight.
    fn count(&self) -> u64;

    /// An entry of this name whose weight is not zero, with its weight and usage.
    fn find(&self, name: Name) -> Option<(Self::Handle, u64, Usage)>;

    fn set_usage(&mut self, entry: Self::Handle, usage: Usage);

    /// Removes the entry, or the one that has overwritten it since it was found.
    fn evict(&mut self, name: Name, entry: Self::Handle, cause: RemovalCause);

    /// Removes an entry of this name that has expired at `now`, and tells whether there was one.
    fn expire(&mut self, name: Name, now: u64) -> bool;

    /// When the first entry of this name expires, unless there is none.
    fn deadline(&self, name: Name) -> Option<u64>;

    /// Says that the entries of these tickets are about to be looked at.
    fn prefetch(&self, _tickets: &[Ticket]) {}
}

/// An entry as the policy has just found it. Its ticket is in no queue, and has its present weight.
#[derive(Clone, Copy)]
pub(super) struct Seen<H> {
    pub(super) ticket: Ticket,
    pub(super) handle: H,
    pub(super) usage: Usage,
}

/// Returns `None` if the ticket is stale.
#[inline(always)]
pub(super) fn look_up<E: Entries>(entries: &E, ticket: Ticket) -> Option<Seen<E::Handle>> {
    let (handle, weight, usage) = entries.find(ticket.name)?;
    Some(Seen {
        ticket: Ticket { weight, ..ticket },
        handle,
        usage,
    })
}
