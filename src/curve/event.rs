//! What happened in the real cache, and its form in the log.

use crate::expiry::NEVER;
use crate::policy::Cost;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Hit,
    Miss,
    Write,
    Removal,
    /// The key gets a new deadline.
    Retiming,
    /// A predicate has removed entries. The hash is their share of all, in units of `u32::MAX`.
    Purge,
}

/// An event without an entry has no weight, cost or deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    pub(crate) action: Action,
    pub(crate) hash: u32,
    pub(crate) now: u64,
    pub(crate) weight: u64,
    pub(crate) cost: Cost,
    /// When the time to live runs out.
    pub(crate) deadline: u64,
}

impl Event {
    pub(crate) fn new(action: Action, hash: u32, now: u64) -> Self {
        Self {
            action,
            hash,
            now,
            weight: 0,
            cost: Cost::UNKNOWN,
            deadline: NEVER,
        }
    }

    pub(super) fn pack(self) -> [u64; 4] {
        let first = u64::from(self.hash) << 32 | u64::from(self.cost.0) << 8 | self.action as u64;
        [first, self.now, self.weight, self.deadline]
    }

    pub(super) fn unpack([first, now, weight, deadline]: [u64; 4]) -> Option<Self> {
        use Action::*;
        Some(Self {
            action: *[Hit, Miss, Write, Removal, Retiming, Purge].get(usize::from(first as u8))?,
            hash: (first >> 32) as u32,
            now,
            weight,
            cost: Cost((first >> 8) as u8),
            deadline,
        })
    }
}
