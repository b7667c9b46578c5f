//! moka's unstable counters. Most count its internal objects, of which there are none here.

/// Counts of moka's internal objects. This crate makes none, so each is zero.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct GlobalDebugCounters {
    pub bucket_array_creation_count: u64,
    pub bucket_array_allocation_bytes: u64,
    pub bucket_array_drop_count: u64,
    pub bucket_array_release_bytes: u64,
    pub bucket_creation_count: u64,
    pub bucket_drop_count: u64,
    pub value_entry_creation_count: u64,
    pub value_entry_drop_count: u64,
    pub entry_info_creation_count: u64,
    pub entry_info_drop_count: u64,
    pub deq_node_creation_count: u64,
    pub deq_node_drop_count: u64,
}

impl GlobalDebugCounters {
    /// The counts.
    pub fn current() -> Self {
        Self::default()
    }
}

/// A cache's totals. The sizes of moka's sketch and table are zero.
#[derive(Clone, Debug, Default)]
pub struct CacheDebugStats {
    pub entry_count: u64,
    pub weighted_size: u64,
    pub freq_sketch_size: u64,
    pub hashmap_capacity: u64,
}
