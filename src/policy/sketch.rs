//! How often keys were asked for: a count-min sketch of four-bit counters.
//!
//! A key's three counters share one cache line, a [`Block`]. Blocks are addressed by linear hashing,
//! so the sketch grows by splitting one block and shrinks by merging two. Halving also goes a few
//! blocks at a time.

use super::paged_vec::PagedVec;
use crate::prefetch::prefetch_to_write;

pub(crate) const MAX_FREQUENCY: u8 = 15;
pub(crate) const COUNTERS_PER_BLOCK: usize = 128;
/// Blocks that one step halves, adds and merges away.
const FADE_STEP: usize = 16;
const GROWTH_STEP: usize = 64;
const MERGE_STEP: usize = 256;

/// Two counters in each byte.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block([u8; 64]);

/// Where in its block a key's counters are: in the same half of three bytes.
#[derive(Clone, Copy)]
struct Probe {
    bytes: [usize; 3],
    shift: u8,
}

impl Probe {
    #[inline(always)]
    fn new(hash: u32) -> Self {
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
    fn frequency(&self, probe: Probe) -> u8 {
        let mask = u32::from(MAX_FREQUENCY) << probe.shift;
        let [first, second, third] = self.bytes(probe);
        ((first & mask).min(second & mask).min(third & mask) >> probe.shift) as u8
    }

    /// Lifts the key's counters to at least `frequency`.
    #[inline(always)]
    fn raise(&mut self, probe: Probe, frequency: u8) {
        let (others, least) = (0xF0 >> probe.shift, u32::from(frequency) << probe.shift);
        let bytes = self.bytes(probe);
        for (&at, &byte) in probe.bytes.iter().zip(&bytes) {
            self.0[at] = byte.max(byte & others | least) as u8;
        }
    }

    fn increment(&mut self, probe: Probe) -> bool {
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
pub(crate) struct Sketch {
    blocks: PagedVec<Block>,
    /// One less than the number of blocks rounded up to a power of two.
    mask: usize,
    /// The blocks below this index have yet to be halved or zeroed.
    unfaded: usize,
    /// Whether they are zeroed.
    is_clearing: bool,
    is_shrinking: bool,
}

impl Sketch {
    #[inline]
    pub(crate) fn blocks(&self) -> usize {
        self.blocks.len()
    }

    #[inline(always)]
    fn index(&self, hash: u32) -> usize {
        let index = hash as usize & self.mask;
        let unsplit = usize::from(index >= self.blocks.len());
        index & self.mask >> unsplit
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, hash: u32) {
        if let Some(block) = self.blocks.get(self.index(hash)) {
            prefetch_to_write(block);
        }
    }

    #[inline(always)]
    pub(crate) fn frequency(&self, hash: u32) -> u8 {
        let block = self.blocks.get(self.index(hash));
        block.map_or(0, |block| block.frequency(Probe::new(hash)))
    }

    /// Adds one to each of the key's counters that has room, and says whether any had.
    pub(crate) fn increment(&mut self, hash: u32) -> bool {
        let block = self.blocks.get_mut(self.index(hash));
        block.is_some_and(|block| block.increment(Probe::new(hash)))
    }

    /// A conservative update: lifts the key's counters only as far as its new frequency, which
    /// spares the keys that share them. Returns the frequency before.
    #[inline(always)]
    pub(crate) fn raise(&mut self, hash: u32, to: impl FnOnce(u8) -> u8) -> u8 {
        let Some(block) = self.blocks.get_mut(self.index(hash)) else {
            return 0;
        };
        let probe = Probe::new(hash);
        let frequency = block.frequency(probe);
        block.raise(probe, to(frequency).min(MAX_FREQUENCY));
        frequency
    }

    /// Starts to halve every counter.
    pub(crate) fn start_halving(&mut self) {
        (self.unfaded, self.is_clearing) = (self.blocks.len(), false);
    }

    /// Starts to zero every counter.
    pub(crate) fn start_clearing(&mut self) {
        (self.unfaded, self.is_clearing) = (self.blocks.len(), true);
    }

    pub(crate) fn is_fading(&self) -> bool {
        self.unfaded > 0
    }

    /// Takes a step of the halving or zeroing, if one is under way.
    pub(crate) fn fade_some(&mut self) {
        let end = self.unfaded;
        self.unfaded = end.saturating_sub(FADE_STEP);
        for index in self.unfaded..end {
            self.blocks[index].fade(self.is_clearing);
        }
    }

    /// The block whose keys the block at `index` takes half of.
    fn parent(index: usize) -> Option<usize> {
        Some(index - (1 << index.checked_ilog2()?))
    }

    /// Takes a step towards `target` blocks. Each new one starts as a copy of the block that it
    /// splits, so no count is lost.
    #[cold]
    pub(crate) fn grow(&mut self, target: usize) {
        for index in (self.blocks.len()..target).take(GROWTH_STEP) {
            let parent = Self::parent(index);
            let mut block = parent.map_or(Block([0; 64]), |parent| self.blocks[parent]);
            if parent.is_some_and(|parent| parent < self.unfaded) {
                block.fade(self.is_clearing);
            }
            self.blocks.push(block);
        }
        self.mask = self.blocks.len().next_power_of_two() - 1;
    }

    /// Takes a step down to `target` blocks once it has three times as many, and says whether it
    /// did. The slack lets the number of entries swing with their weights at no loss of history.
    pub(crate) fn shrink(&mut self, target: usize) -> bool {
        if !self.is_shrinking && self.blocks.len() <= 3 * target {
            return false;
        }
        for index in (target..self.blocks.len()).rev().take(MERGE_STEP) {
            if let (Some(block), Some(parent)) = (self.blocks.pop(), Self::parent(index)) {
                self.blocks[parent].absorb(&block);
            }
        }
        self.mask = self.blocks.len().next_power_of_two() - 1;
        self.unfaded = self.unfaded.min(self.blocks.len());
        self.is_shrinking = self.blocks.len() > target;
        true
    }
}
