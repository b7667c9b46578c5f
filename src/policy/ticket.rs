//! What the policy is told: plain data that names an entry without owning it.

use super::usage::Usage;

/// Tells an entry from the earlier and later entries of its key, by its hash and a serial number.
/// An overwrite inherits the name.
///
/// Serial numbers wrap, so now and then two entries share a name, or a stale ticket comes to name
/// a live entry. That only gives an entry a second ticket. None is ever left without one, since a
/// ticket is dropped only if it finds no entry or has evicted one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name(pub(super) u64);

impl Name {
    #[inline(always)]
    pub(crate) fn new(hash: u32, serial: u16) -> Self {
        Self(u64::from(serial) << 32 | u64::from(hash))
    }

    #[inline(always)]
    pub(crate) fn hash(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub(crate) fn serial(self) -> u16 {
        (self.0 >> 32) as u16
    }
}

/// An entry's place in a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket {
    pub(crate) name: Name,
    /// The entry's weight when the policy last saw it. With zero, the ticket is only a timer.
    pub(crate) weight: u64,
    /// The entry does not expire before this, unless it has another ticket that says so.
    pub(crate) deadline: u64,
}

/// Where a new ticket comes from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Arrival {
    #[default]
    Written,
    /// Written by the thread that has just missed the key. The ticket stands for that miss too.
    Missed,
    /// From a snapshot, which comes hottest first. So this entry is the next in line to leave.
    Restored,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadKind {
    Hit,
    /// A hit that tells the policy only that time passes. It stands for [`Read::REPEATS`] such hits.
    Repeat,
    /// Only the hash is meaningful.
    Miss,
    /// A writer has removed an entry that knew of requests, which the key should keep.
    Removal,
}

/// Something that the policy is glad to hear of, and can do without.
#[derive(Clone, Copy)]
pub(crate) struct Read {
    pub(crate) kind: ReadKind,
    pub(crate) hash: u32,
    pub(crate) serial: u16,
    pub(crate) weight: f32,
    /// As it was before this read.
    pub(crate) usage: Usage,
}

impl Read {
    pub(crate) const REPEATS: u32 = 8;

    #[inline(always)]
    pub(crate) fn miss(hash: u32) -> Self {
        Self {
            kind: ReadKind::Miss,
            hash,
            serial: 0,
            weight: 0.0,
            usage: Usage::default(),
        }
    }
}
