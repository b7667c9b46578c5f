//! What the policy remembers about keys: how often they were asked for, and whether they left lately.
//!
//! A key's three counters in the count-min sketch and its ghost record share one cache line, a
//! [`Block`]. Blocks are addressed by linear hashing, so the sketch grows by splitting one block and
//! shrinks by merging two. Ageing is a sweep that handles a few blocks per access.

use super::paged::PagedVec;

pub(super) const MAX_FREQUENCY: u8 = 15;
pub(super) const COUNTERS_PER_BLOCK: usize = 96;
/// Blocks swept per access. The sweep ends within a small fraction of the period between two.
const SWEEP_STEP: usize = 16;
/// The low bits of a 16-bit ghost record hold its stamp, and the rest a fingerprint.
const STAMP_MASK: u64 = 0x1F;
/// The lowest bit of each of the four ghost records in a word.
const LANES: u64 = 0x0001_0001_0001_0001;
const NIBBLES: u64 = 0x1111_1111_1111_1111;

/// How an entry left the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Departure {
    Rejected,
    Evicted,
}

/// A resident entry's own frequency. It ages with the sketch, lazily, and suffers no collisions.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    count: u8,
    /// The sketch's epoch when `count` was right.
    epoch: u8,
    /// What the sketch knows of the key has yet to be added.
    pub(super) incomplete: bool,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Block {
    /// Three rows of 32 four-bit counters.
    rows: [[u64; 2]; 3],
    /// The last four records of each kind of [`Departure`], the newest in the low bits.
    ghosts: [u64; 2],
}

/// A hash stretched to pick a counter in each row and a fingerprint.
#[derive(Clone, Copy)]
pub(super) struct Probe(u64);

impl Probe {
    #[inline]
    pub(super) fn new(hash: u32) -> Self {
        Self(u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }

    /// The word and the shift of the counter in a row.
    #[inline]
    fn counter(self, row: usize) -> (usize, u64) {
        let bits = self.0 >> (59 - 5 * row);
        ((bits >> 4 & 1) as usize, (bits & 15) * 4)
    }

    #[inline]
    fn fingerprint(self) -> u64 {
        // Zero marks an empty record.
        (self.0 >> 33 & 0xFFFF & !STAMP_MASK).max(STAMP_MASK + 1)
    }
}

impl Block {
    #[inline]
    pub(super) fn frequency(&self, probe: Probe) -> u8 {
        let count = |row: usize| {
            let (word, shift) = probe.counter(row);
            (self.rows[row][word] >> shift & 15) as u8
        };
        count(0).min(count(1)).min(count(2))
    }

    /// Lifts the key's counters to at least `frequency`.
    #[inline(always)]
    pub(super) fn raise(&mut self, probe: Probe, frequency: u8) {
        for (row, words) in self.rows.iter_mut().enumerate() {
            let (word, shift) = probe.counter(row);
            // Bit 4 is set unless the counter is the larger. A comparison here compiles to a branch,
            // which mispredicts about half the time.
            let lead = 16 + u64::from(frequency) - (words[word] >> shift & 15);
            words[word] += ((lead & 15) * (lead >> 4)) << shift;
        }
    }

    /// Adds one to each of the key's counters that has room, and says whether any had.
    pub(super) fn increment(&mut self, probe: Probe) -> bool {
        let mut added = false;
        for (row, words) in self.rows.iter_mut().enumerate() {
            let (word, shift) = probe.counter(row);
            let has_room = words[word] >> shift & 15 != 15;
            words[word] += u64::from(has_room) << shift;
            added |= has_room;
        }
        added
    }

    #[inline]
    pub(super) fn add_ghost(&mut self, probe: Probe, departure: Departure, stamp: u8) {
        let records = &mut self.ghosts[departure as usize];
        *records = *records << 16 | probe.fingerprint() | u64::from(stamp) & STAMP_MASK;
    }

    /// Erases the key's newest ghost record, and returns how far its stamp lies behind `now`.
    #[inline]
    pub(super) fn take_ghost(&mut self, probe: Probe, departure: Departure, now: u8) -> Option<u8> {
        let records = &mut self.ghosts[departure as usize];
        let difference = (*records ^ (probe.fingerprint() * LANES)) & !(STAMP_MASK * LANES);
        // The lowest set bit marks the first record whose difference is zero.
        let matches = difference.wrapping_sub(LANES) & !difference & (LANES << 15);
        if matches == 0 {
            return None;
        }
        let shift = matches.trailing_zeros() - 15;
        let stamp = (*records >> shift) as u8;
        *records &= !(0xFFFF << shift);
        Some(now.wrapping_sub(stamp) & STAMP_MASK as u8)
    }

    /// Keeps the larger of each pair of counters, so that no key's estimate falls.
    fn absorb(&mut self, other: &Self) {
        let words = self.rows.as_flattened_mut().iter_mut();
        for (mine, theirs) in words.zip(other.rows.as_flattened()) {
            let masks = (0..16).map(|counter| 15 << (4 * counter));
            *mine = masks
                .map(|mask: u64| (*mine & mask).max(theirs & mask))
                .sum();
        }
    }
}

#[derive(Default)]
pub(super) struct Sketch {
    blocks: PagedVec<Block>,
    /// One less than the number of blocks rounded up to a power of two.
    mask: usize,
    /// Accesses since the last halving, plus half of those before it.
    accesses: u64,
    /// The number of halvings begun.
    epoch: u8,
    /// The blocks below this index have yet to be swept.
    unswept: usize,
    /// Whether the sweep zeroes the counters rather than halving them.
    clearing: bool,
}

impl Sketch {
    #[inline]
    pub(super) fn blocks(&self) -> usize {
        self.blocks.len()
    }

    #[inline]
    fn index(&self, hash: u32) -> usize {
        let index = hash as usize & self.mask;
        let unsplit = usize::from(index >= self.blocks.len());
        index & self.mask >> unsplit
    }

    /// The key's block, unless the sketch has none yet.
    #[inline]
    pub(super) fn block(&mut self, hash: u32) -> Option<&mut Block> {
        self.blocks.get_mut(self.index(hash))
    }

    pub(super) fn frequency(&self, hash: u32) -> u8 {
        self.blocks
            .get(self.index(hash))
            .map_or(0, |block| block.frequency(Probe::new(hash)))
    }

    /// Loads a word of the key's block, to bring its line into the processor's cache.
    #[inline]
    pub(super) fn touch(&self, hash: u32) -> u64 {
        self.blocks
            .get(self.index(hash))
            .map_or(0, |block| block.ghosts[0])
    }

    /// The tally of an entry that has just been inserted.
    #[inline]
    pub(super) fn newcomer(&self) -> Tally {
        Tally {
            count: 1,
            epoch: self.epoch,
            incomplete: true,
        }
    }

    #[inline]
    pub(super) fn read(&self, tally: Tally) -> u8 {
        tally.count >> self.epoch.wrapping_sub(tally.epoch).min(4)
    }

    #[inline]
    pub(super) fn add(&self, tally: &mut Tally, count: u8) {
        tally.count = (self.read(*tally) + count).min(MAX_FREQUENCY);
        tally.epoch = self.epoch;
    }

    /// Counts accesses, and halves every frequency when the count reaches `period`.
    #[inline]
    pub(super) fn tick(&mut self, accesses: u64, period: u64) {
        self.accesses += accesses;
        if self.accesses >= period || self.unswept > 0 {
            self.age(accesses as usize * SWEEP_STEP, period);
        }
    }

    #[cold]
    fn age(&mut self, blocks: usize, period: u64) {
        if self.unswept == 0 {
            self.accesses = period / 2;
            self.epoch = self.epoch.wrapping_add(1);
            (self.unswept, self.clearing) = (self.blocks.len(), false);
        }
        let kept = if self.clearing { 0 } else { 7 * NIBBLES };
        let end = self.unswept;
        self.unswept = end.saturating_sub(blocks);
        for index in self.unswept..end {
            for word in self.blocks[index].rows.as_flattened_mut() {
                *word = *word >> 1 & kept;
            }
        }
    }

    /// Starts a sweep that zeroes every counter.
    pub(super) fn clear(&mut self) {
        (self.unswept, self.clearing, self.accesses) = (self.blocks.len(), true, 0);
    }

    /// The block whose keys the block at `index` takes half of.
    fn parent(index: usize) -> Option<usize> {
        Some(index - (1 << index.checked_ilog2()?))
    }

    /// Adds at most `limit` blocks towards `target`. Each starts as a copy of the block that it
    /// splits, so no count is lost.
    #[cold]
    pub(super) fn grow(&mut self, target: usize, limit: usize) {
        for index in self.blocks.len()..target.min(self.blocks.len() + limit) {
            let parent = Self::parent(index);
            let mut block = parent.map_or_else(Block::default, |parent| self.blocks[parent]);
            if parent.is_some_and(|parent| parent < self.unswept) {
                let kept = if self.clearing { 0 } else { 7 * NIBBLES };
                block
                    .rows
                    .as_flattened_mut()
                    .iter_mut()
                    .for_each(|word| *word = *word >> 1 & kept);
            }
            self.blocks.push(block);
        }
        self.mask = self.blocks.len().next_power_of_two() - 1;
    }

    /// Merges away at most `limit` blocks towards `target`.
    pub(super) fn shrink(&mut self, target: usize, limit: usize) {
        for index in (target..self.blocks.len()).rev().take(limit) {
            if let (Some(block), Some(parent)) = (self.blocks.pop(), Self::parent(index)) {
                self.blocks[parent].absorb(&block);
            }
        }
        self.mask = self.blocks.len().next_power_of_two() - 1;
        self.unswept = self.unswept.min(self.blocks.len());
    }
}
