//! What readers and writers tell maintenance.

use crate::RemovalCause;
use crate::node::{Birth, HEAVY, NO_ID, Unlinked};
use crate::policy::Id;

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
    pub(crate) added: Option<Birth>,
    /// A node to retire.
    pub(crate) removed: Option<Unlinked>,
    /// The weight of the added node if there is one, else of the removed one.
    pub(crate) weight: u64,
    /// Why it left, or `None` for a load that never became an entry.
    pub(crate) cause: Option<RemovalCause>,
    /// The id that the removed node gave up, for the added node to take over; or [`NO_ID`].
    pub(crate) id: Id,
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
        hits_before: 0,
    };

    #[inline]
    pub(crate) fn adding(self, birth: Birth, weight: u64) -> Self {
        Self {
            added: Some(birth),
            weight,
            ..self
        }
    }

    #[inline]
    pub(crate) fn removing(node: Unlinked, id: Id, cause: Option<RemovalCause>) -> Self {
        Self {
            weight: node.node().weight(),
            removed: Some(node),
            cause,
            id,
            ..Self::NOTHING
        }
    }

    /// The weight that this keeps in memory beyond the capacity while it waits.
    #[inline]
    pub(super) fn charge(&self) -> u64 {
        let displaced = self.added.as_ref().and(self.removed.as_ref());
        self.weight.min(HEAVY) + displaced.map_or(0, |node| node.node().weight())
    }
}
