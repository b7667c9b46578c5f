//! What readers and writers tell maintenance.

use crate::cause::RemovalCause;
use crate::id::Id;
use crate::node::{HEAVY, NO_ID, PendingInsert, Unlinked};

/// A read that found an entry. It names the entry by id, never by pointer, so a stale event is
/// harmless.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    /// [`NO_ID`] if the entry was too new to have one.
    pub(crate) id: Id,
    pub(crate) hash: u32,
}

/// One change to the table. It owns, or shares in, the nodes that it names.
pub(crate) struct Write {
    /// A node that the policy has yet to hear of.
    pub(crate) added: Option<PendingInsert>,
    /// A node to retire.
    pub(crate) removed: Option<Unlinked>,
    /// The weight of the added node if there is one, else of the removed one.
    pub(crate) weight: u64,
    /// Why it left, or `None` if no entry did.
    pub(crate) cause: Option<RemovalCause>,
    /// The id that the removed node gave up, for the added node to take over; or [`NO_ID`].
    pub(crate) id: Id,
    /// The entries with the removed node's hash need new timers. With no node, `weight` is the hash.
    pub(crate) is_retiming: bool,
    /// Where this falls among the same thread's hits. In a ring it is a position in the ring of
    /// hits. Once drained, it is the number of hits to apply between the previous write and this.
    pub(crate) hits_before: u16,
}

impl Write {
    pub(crate) const NOTHING: Self = Self {
        added: None,
        removed: None,
        weight: 0,
        cause: None,
        id: NO_ID,
        is_retiming: false,
        hits_before: 0,
    };

    #[inline(always)]
    pub(crate) fn adding(self, node: PendingInsert, weight: u64) -> Self {
        Self {
            added: Some(node),
            weight,
            ..self
        }
    }

    #[inline(always)]
    pub(crate) fn removing(node: Unlinked, id: Id, cause: Option<RemovalCause>) -> Self {
        Self {
            weight: node.node().weight(),
            removed: Some(node),
            cause,
            id,
            ..Self::NOTHING
        }
    }

    /// An entry with this hash has an earlier deadline than it had.
    pub(crate) fn retiming(hash: u32) -> Self {
        Self {
            weight: hash.into(),
            is_retiming: true,
            ..Self::NOTHING
        }
    }

    /// Whether a value has become garbage.
    #[inline(always)]
    pub(crate) fn discards_value(&self) -> bool {
        let is_filled = |node: &Unlinked| node.node().is_filled();
        self.cause.is_some() || self.removed.as_ref().is_some_and(is_filled)
    }

    /// The weight that this keeps in memory beyond the capacity while it waits.
    #[inline(always)]
    pub(super) fn charge(&self) -> u64 {
        let added = self.added.as_ref().map_or(0, |_| self.weight.min(HEAVY));
        added + self.removed.as_ref().map_or(0, |node| node.node().weight())
    }
}
