//! Remembers the hashes of keys that left lately, and when.
//!
//! The table has a fixed limit. A larger cache follows only the keys whose hashes fall into it, and
//! lets each stand for those left out, so most insertions and evictions never come here.

use std::mem;

const MOST_RECORDS: usize = 8192;
const RECORDS_PER_ENTRY: usize = 2;
/// A record is a hash with these bits replaced by the time.
const TIME: u32 = 0x7FF;
/// Set in every record, so that zero is none.
const PRESENT: u32 = TIME + 1;

#[derive(Default)]
pub(crate) struct Ghosts {
    /// The latest among the keys that share an index.
    records: Vec<u32>,
    /// Turns a hash into an index, which may lie beyond the records.
    mask: usize,
}

impl Ghosts {
    /// Keeps the records that stay at their index.
    pub(crate) fn fit_to(&mut self, entries: u64) {
        let indices = (entries as usize * RECORDS_PER_ENTRY).next_power_of_two();
        if indices > self.mask + 1 || 4 * indices <= self.mask {
            self.mask = indices - 1;
            self.records.resize(indices.min(MOST_RECORDS), 0);
            self.records.shrink_to_fit();
        }
    }

    #[inline(always)]
    pub(crate) fn follows(&self, hash: u32) -> bool {
        hash as usize & self.mask < self.records.len()
    }

    /// The number of keys that each followed key stands for.
    #[inline]
    pub(crate) fn scale(&self) -> u64 {
        (self.mask / MOST_RECORDS + 1) as u64
    }

    /// Records a followed key.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u32, now: u32) {
        self.records[hash as usize & self.mask] = hash & !TIME | PRESENT | now & TIME;
    }

    /// Erases the key's record, if it has one, and returns its age.
    #[inline(always)]
    pub(crate) fn remove(&mut self, hash: u32, now: u32) -> Option<u32> {
        let record = self.records.get_mut(hash as usize & self.mask)?;
        (*record | TIME == hash | PRESENT | TIME)
            .then(|| now.wrapping_sub(mem::take(record)) & TIME)
    }
}
