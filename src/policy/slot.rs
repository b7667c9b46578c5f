//! What the policy keeps for each entry.

use super::sketch::Tally;
use super::{Id, NONE};

/// Where an entry is. The first three are linked lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Region {
    Window,
    Probation,
    Protected,
    /// The main region of the policies that sample their victims.
    Pool,
    /// Attached with weight zero, so never a victim.
    Weightless,
    Detached,
    /// Freed, but still counted by its page.
    Recycled,
    Free,
}

impl Region {
    #[inline]
    pub(super) fn is_list(self) -> bool {
        matches!(self, Self::Window | Self::Probation | Self::Protected)
    }

    #[inline]
    pub(super) fn is_attached(self) -> bool {
        !matches!(self, Self::Detached | Self::Recycled | Self::Free)
    }
}

/// What has happened to an entry that the adaptive policies act on later.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Marks(u8);

impl Marks {
    pub(super) const NONE: Self = Self(0);
    /// The sketch has yet to count the insertion and to tell what it knows of the key.
    pub(super) const NEW: Self = Self(1);
    /// Hit since it was inserted, so the tally knows more than the sketch.
    pub(super) const HIT: Self = Self(2);
    /// Hit since it last moved to the warm end of a list.
    pub(super) const USED: Self = Self(4);

    #[inline]
    pub(super) fn has(self, mark: Self) -> bool {
        self.0 & mark.0 != 0
    }

    #[inline]
    pub(super) fn set(&mut self, mark: Self) {
        self.0 |= mark.0;
    }

    /// Clears a mark, and says whether it was set.
    #[inline]
    pub(super) fn take(&mut self, mark: Self) -> bool {
        let had = self.has(mark);
        self.0 &= !mark.0;
        had
    }
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) weight: u64,
    pub(super) hash: u32,
    /// The colder neighbour in a list, or the position in the pool.
    pub(super) colder: Id,
    /// The warmer neighbour in a list, the next recycled slot, or the offset of the next free one.
    pub(super) warmer: Id,
    pub(super) tally: Tally,
    pub(super) marks: Marks,
    pub(super) region: Region,
}

impl Slot {
    #[inline]
    pub(super) fn detached(hash: u32) -> Self {
        Self {
            weight: 0,
            hash,
            colder: NONE,
            warmer: NONE,
            tally: Tally::default(),
            marks: Marks::NONE,
            region: Region::Detached,
        }
    }
}

const _: () = assert!(size_of::<Slot>() == 24);
