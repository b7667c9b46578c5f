//! The paper's `frequency`: a sketch, sized and aged as in the authors' simulator.

use crate::policy::sketch::{COUNTERS_PER_BLOCK, Sketch};

const COUNTERS_PER_ENTRY: usize = 16;
/// Frequencies, and the count of increments itself, are halved at this many increments per entry.
const PERIOD_PER_ENTRY: u64 = 10;

#[derive(Default)]
pub(super) struct Frequencies {
    sketch: Sketch,
    /// Set once the cache has been half full.
    is_counting: bool,
    /// The number of entries that the sketch is meant for, a power of two.
    sized_for: u64,
    increments: u64,
}

impl Frequencies {
    pub(super) fn of(&self, hash: u32) -> u64 {
        self.sketch.frequency(hash).into()
    }

    pub(super) fn count_insertion(&mut self, hash: u32, entries: u64, is_half_full: bool) {
        // The newcomer is among the entries, but does not count until it has displaced others.
        if entries - 1 > self.sized_for || self.sized_for == 0 {
            self.sized_for = entries.next_power_of_two();
            if self.is_counting {
                self.sketch.start_clearing();
                self.increments = 0;
            }
        }
        if self.sketch.blocks() < blocks_for(self.sized_for) {
            self.sketch.grow(blocks_for(self.sized_for));
        }
        self.is_counting |= is_half_full;
        self.count(hash);
    }

    pub(super) fn count(&mut self, hash: u32) {
        if self.is_counting && self.sketch.increment(hash) {
            self.increments += 1;
            let period = PERIOD_PER_ENTRY * self.sized_for;
            if self.increments >= period && !self.sketch.is_fading() {
                self.increments = period / 2;
                self.sketch.start_halving();
            }
            self.sketch.fade_some();
        }
    }

    pub(super) fn raise(&mut self, hash: u32, frequency: u8) {
        self.sketch.raise(hash, |_| frequency);
    }

    /// Takes a step towards the size for `entries`, and says whether it did.
    pub(super) fn shrink(&mut self, entries: u64) -> bool {
        let has_shrunk = self.sketch.shrink(blocks_for(entries));
        if has_shrunk {
            self.sized_for = entries.next_power_of_two();
        }
        has_shrunk
    }
}

fn blocks_for(entries: u64) -> usize {
    (entries.next_power_of_two() as usize * COUNTERS_PER_ENTRY).div_ceil(COUNTERS_PER_BLOCK)
}
