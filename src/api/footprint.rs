//! The bytes that an entry takes besides the heap bytes of its key and value.

use std::mem::needs_drop;

/// Its share of the table, with the overflow buckets. That swings from 16 to 28 between doublings.
const TABLE: u64 = 21;
/// A ticket of three words and its share of a page, with a few stale ones, and the sketch.
const POLICY: u64 = 28 + 5;
/// What one allocation takes beyond its contents: the allocator's header and rounding, and perhaps
/// the counts of an `Arc`.
const ALLOCATION: u64 = 22;
/// One part in this many is added to all that, for entries that wait to be evicted or freed and for
/// the gaps in the heap.
const SLACK: u64 = 16;

/// Turns a function for the heap bytes of an entry into one for all its bytes.
pub(super) fn with_overhead<K, V>(
    node_bytes: usize,
    heap_bytes: impl Fn(&K, &V) -> u64,
) -> impl Fn(&K, &V) -> u64 {
    let owners = u64::from(needs_drop::<K>()) + u64::from(needs_drop::<V>());
    move |key: &K, value: &V| {
        let heap = heap_bytes(key, value);
        let allocations = if heap == 0 { 0 } else { owners.max(1) };
        let own = node_bytes as u64 + TABLE + POLICY + ALLOCATION * allocations;
        let bytes = heap.saturating_add(own);
        bytes.saturating_add(bytes / SLACK)
    }
}
