//! Why entries leave.

/// Why an entry left the cache, as told to the
/// [eviction listener](crate::CacheBuilder::eviction_listener).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// The user removed it: `remove`, `invalidate`, `invalidate_all`, `retain` or `compute`.
    Explicit,
    /// A newer value took its place.
    Replaced,
    /// Its deadline had passed, whichever operation then took it out.
    Expired,
    /// It was evicted to make room.
    Size,
    /// It lost the contest for admission, or it is heavier than the capacity.
    Rejected,
}

impl RemovalCause {
    /// Every cause, at the index of its discriminant.
    pub(crate) const ALL: [Self; 5] = [
        Self::Explicit,
        Self::Replaced,
        Self::Expired,
        Self::Size,
        Self::Rejected,
    ];

    /// Whether the cache removed the entry of its own accord.
    pub fn was_evicted(&self) -> bool {
        matches!(self, Self::Expired | Self::Size | Self::Rejected)
    }
}
