//! A record of the keys that left lately, to tell which size of window would have kept them.
//!
//! The table has a fixed limit. A larger cache follows only the keys whose hashes fall into it, and
//! lets each stand for those left out, so most insertions and evictions never come here.

/// The most records of each kind.
const MAX_RECORDS: usize = 4096;
const MIN_RECORDS: usize = 16;
/// A clock ticks each time this fraction of the capacity has departed.
pub(super) const TICKS_PER_CAPACITY: u64 = 16;
/// A record is a hash with these bits replaced by the time of departure. Zero is no record.
const STAMP: u32 = 0x7FF;
const PRESENT: u32 = STAMP + 1;

/// How an entry left the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Departure {
    Rejected,
    Evicted,
}

/// Measures the age of ghosts in the weight that has left the same way since.
#[derive(Default)]
struct Clock {
    now: u32,
    departed: u64,
}

#[derive(Default)]
pub(super) struct Ghosts {
    /// The last departure of each kind among the keys that share an index.
    records: Vec<[u32; 2]>,
    /// Turns a hash into an index, which may lie beyond the records.
    mask: usize,
    clocks: [Clock; 2],
}

impl Ghosts {
    #[inline]
    pub(super) fn is_too_small_for(&self, entries: u64) -> bool {
        entries > self.mask as u64
    }

    pub(super) fn is_too_large_for(&self, entries: u64) -> bool {
        self.mask >= MIN_RECORDS && self.mask as u64 / 4 > entries
    }

    /// Keeps the records that stay at their index.
    #[cold]
    pub(super) fn fit_to(&mut self, entries: u64) {
        let indices = (entries as usize + 1).next_power_of_two().max(MIN_RECORDS);
        self.mask = indices - 1;
        self.records.resize(indices.min(MAX_RECORDS), [0; 2]);
        self.records.shrink_to_fit();
    }

    #[inline(always)]
    pub(super) fn follows(&self, hash: u32) -> bool {
        hash as usize & self.mask < self.records.len()
    }

    /// The number of keys that each followed key stands for.
    pub(super) fn scale(&self) -> u64 {
        (self.mask / MAX_RECORDS + 1) as u64
    }

    /// Records the departure of a followed key from a cache of `capacity`.
    #[inline(never)]
    pub(super) fn add(&mut self, hash: u32, weight: u64, departure: Departure, capacity: u64) {
        let weight = weight.saturating_mul(self.scale());
        let clock = &mut self.clocks[departure as usize];
        let tick = (capacity / TICKS_PER_CAPACITY).max(1);
        clock.departed = clock.departed.saturating_add(weight);
        let record = hash & !STAMP | PRESENT | clock.now & STAMP;
        self.records[hash as usize & self.mask][departure as usize] = record;
        if clock.departed >= tick {
            let ticks = (clock.departed / tick).min(TICKS_PER_CAPACITY);
            clock.now = clock.now.wrapping_add(ticks as u32);
            clock.departed %= tick;
        }
    }

    /// Erases the record of a followed key, and returns how it left and how many ticks ago.
    #[inline]
    pub(super) fn take(&mut self, hash: u32) -> Option<(Departure, u32)> {
        let records = &mut self.records[hash as usize & self.mask];
        let departure = [Departure::Rejected, Departure::Evicted]
            .into_iter()
            .find(|&kind| records[kind as usize] | STAMP == hash | PRESENT | STAMP)?;
        let record = std::mem::take(&mut records[departure as usize]);
        let now = self.clocks[departure as usize].now;
        Some((departure, now.wrapping_sub(record) & STAMP))
    }
}
