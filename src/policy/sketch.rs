//! How often keys were asked for: a count-min sketch of four-bit counters.
//!
//! A key's three counters share one cache line, a [`Block`]. Blocks are addressed by linear hashing,
//! so the sketch grows by splitting one block and shrinks by merging two. Ageing is a sweep that
//! handles a few blocks per access.

use super::paged::PagedVec;
use crate::node::prefetch;

pub(super) const MAX_FREQUENCY: u8 = 15;
pub(super) const COUNTERS_PER_BLOCK: usize = 128;
/// Blocks swept per access. The sweep ends within a small fraction of the period between two.
const SWEEP_STEP: usize = 16;

/// A resident entry's own frequency. It ages with the sketch, lazily, and suffers no collisions.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    count: u8,
    /// The sketch's epoch when `count` was right.
    epoch: u8,
}

/// Two counters in each byte.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Block([u8; 64]);

/// Where in its block a key's counters are: in the same half of three bytes.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    bytes: [usize; 3],
    shift: u8,
}

impl Probe {
    #[inline(always)]
    pub(super) fn new(hash: u32) -> Self {
        let bits = u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let byte = |from: u32| (bits >> from) as usize % 64;
        Self {
            bytes: [byte(58), byte(52), byte(46)],
            shift: (bits >> 43) as u8 & 4,
        }
    }
}

impl Block {
    /// All three are read before any is written, so two that coincide count as one.
    #[inline(always)]
    fn bytes(&self, probe: Probe) -> [u32; 3] {
        let byte = |counter: usize| u32::from(self.0[probe.bytes[counter]]);
        [byte(0), byte(1), byte(2)]
    }

    #[inline(always)]
    pub(super) fn frequency(&self, probe: Probe) -> u8 {
        let mask = u32::from(MAX_FREQUENCY) << probe.shift;
        let [first, second, third] = self.bytes(probe);
        ((first & mask).min(second & mask).min(third & mask) >> probe.shift) as u8
    }

    /// Lifts the key's counters to at least `frequency`.
    #[inline(always)]
    pub(super) fn raise(&mut self, probe: Probe, frequency: u8) {
        let (others, least) = (0xF0 >> probe.shift, u32::from(frequency) << probe.shift);
        let bytes = self.bytes(probe);
        for (&at, &byte) in probe.bytes.iter().zip(&bytes) {
            self.0[at] = byte.max(byte & others | least) as u8;
        }
    }

    /// Counts an access in the key's lowest counters only, which spares the keys that share the
    /// others. Returns the frequency before.
    #[inline(always)]
    pub(super) fn increment_lowest(&mut self, probe: Probe) -> u8 {
        let frequency = self.frequency(probe);
        self.raise(probe, MAX_FREQUENCY.min(frequency + 1));
        frequency
    }

    /// Adds one to each of the key's counters that has room, and says whether any had.
    pub(super) fn increment_all(&mut self, probe: Probe) -> bool {
        let mut added = false;
        for (at, byte) in probe.bytes.map(|at| (at, self.0[at])) {
            let has_room = byte >> probe.shift & MAX_FREQUENCY != MAX_FREQUENCY;
            self.0[at] = byte + (u8::from(has_room) << probe.shift);
            added |= has_room;
        }
        added
    }

    /// Halves every counter, or zeroes it.
    fn fade(&mut self, clear: bool) {
        let kept = if clear { 0 } else { 0x77 };
        self.0.iter_mut().for_each(|byte| *byte = *byte >> 1 & kept);
    }

    /// Keeps the larger of each pair of counters, so that no key's estimate falls.
    fn absorb(&mut self, other: &Self) {
        for (mine, theirs) in self.0.iter_mut().zip(other.0) {
            *mine = (*mine & 0x0F).max(theirs & 0x0F) | (*mine & 0xF0).max(theirs & 0xF0);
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
    /// Ageing has nothing to do before this many accesses.
    idle_until: u64,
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

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        if let Some(block) = self.blocks.get(self.index(hash)) {
            prefetch(block);
        }
    }

    /// The tally of an entry that has just been inserted.
    #[inline]
    pub(super) fn newcomer(&self) -> Tally {
        Tally {
            count: 1,
            epoch: self.epoch,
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

    /// Counts an access, and halves every frequency when the count reaches `period`.
    #[inline(always)]
    pub(super) fn tick(&mut self, period: u64) {
        self.accesses += 1;
        if self.accesses >= self.idle_until {
            self.age(period);
        }
    }

    #[cold]
    fn age(&mut self, period: u64) {
        if self.unswept == 0 && self.accesses >= period {
            self.accesses = period / 2;
            self.epoch = self.epoch.wrapping_add(1);
            (self.unswept, self.clearing) = (self.blocks.len(), false);
        }
        let end = self.unswept;
        self.unswept = end.saturating_sub(SWEEP_STEP);
        for index in self.unswept..end {
            self.blocks[index].fade(self.clearing);
        }
        self.idle_until = if self.unswept == 0 { period } else { 0 };
    }

    /// Starts a sweep that zeroes every counter.
    pub(super) fn clear(&mut self) {
        (self.unswept, self.clearing, self.accesses) = (self.blocks.len(), true, 0);
        self.idle_until = 0;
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
            let mut block = parent.map_or(Block([0; 64]), |parent| self.blocks[parent]);
            if parent.is_some_and(|parent| parent < self.unswept) {
                block.fade(self.clearing);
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
        self.idle_until = 0;
    }
}
