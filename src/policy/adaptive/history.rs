//! How often keys were asked for lately.
//!
//! An entry counts its own accesses in its slot, where they suffer no collisions and cost no visit
//! to the sketch. The sketch remembers the keys that are gone. The two meet when an entry leaves the
//! window, and again when it leaves the cache.

use crate::policy::parts::id_map::Id;
use crate::policy::parts::lists::{Entry, Lists, Region};
use crate::policy::parts::sketch::Sketch;
use crate::policy::parts::usage::Usage;

/// A block is 64 bytes. Fewer entries in it would make fewer collisions, and cost memory.
const ENTRIES_PER_BLOCK: u64 = 12;
/// A small cache gets a block per entry up to this many, since its traffic is no smaller.
const SMALL_SKETCH: u64 = 256;
/// All counts are halved after this many recorded accesses per entry.
const PERIOD_PER_ENTRY: u64 = 8;
/// The period is that of at least this many entries.
const SMALL_PERIOD: u64 = 384;
/// One hit a generation takes no count above this. The reads of such an entry are samples, and age
/// the counts by the accesses that they stand for, so `hottest` follows a cache that is only read.
const HOT_COUNT: u16 = 63;
const READS_PER_SAMPLE: i64 = 64;
/// A generation ends after this many recorded hits per entry. At most one in so many is then the
/// first of its generation, and the rest are samples.
const GENERATION_PER_ENTRY: i64 = 4;
/// An insertion counts as this many hits towards that.
const HITS_PER_INSERTION: i64 = 16;

#[derive(Default)]
pub(super) struct History {
    sketch: Sketch,
    /// The number of entries that the sketch and the period are meant for.
    sized_for: u64,
    /// Accesses until the next step of ageing.
    until_ageing: i64,
    /// The slots below this id have yet to be halved.
    unswept: Id,
    /// One less than the generation, and the hits until the next.
    generations: u16,
    until_generation: i64,
}

impl History {
    pub(super) fn generation(&self) -> u16 {
        self.generations + 1
    }

    #[inline(always)]
    pub(super) fn count_insertion(&mut self, lists: &mut Lists) {
        if lists.listed() > self.sized_for {
            self.grow(lists.listed());
        }
        self.advance(lists, 1, HITS_PER_INSERTION);
    }

    /// Follows a hit that an entry has counted itself, and that stands for so many accesses.
    #[inline(always)]
    pub(super) fn count_hit(&mut self, lists: &mut Lists, accesses: i64) {
        self.advance(lists, accesses, 1);
    }

    /// Counts an access to a key that has no entry, or none any more.
    #[cold]
    pub(super) fn count_absent(&mut self, lists: &mut Lists, hash: u32) {
        self.sketch.raise(hash, |earlier| u16::from(earlier) + 1);
        self.advance(lists, 1, 1);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        self.sketch.prefetch(hash);
    }

    /// Adds up the counts of the sketch and of an entry that is leaving the window, in both.
    #[inline(always)]
    pub(super) fn merge(&mut self, hash: u32, usage: &mut Usage) {
        let sum = |earlier: u8| usage.count().saturating_add(earlier.into());
        usage.set_count(sum(self.sketch.raise(hash, sum)));
    }

    /// Keeps the count of an entry that is leaving the cache.
    #[inline(always)]
    pub(super) fn remember(&mut self, entry: &Entry) {
        let (hash, mut usage) = (entry.hash, entry.usage);
        if entry.list == Region::Window {
            self.merge(hash, &mut usage);
        } else if usage.was_hit() {
            self.sketch.raise(hash, |_| usage.count());
        }
    }

    pub(super) fn frequency(&self, lists: &Lists, id: Id) -> u16 {
        let slot = &lists[id];
        let own = slot.usage().count() >> u8::from(id < self.unswept);
        match slot.region() {
            Region::Window => own.saturating_add(self.sketch.frequency(slot.hash()).into()),
            _ => own,
        }
    }

    /// Lifts the count of an entry in the main region.
    pub(super) fn raise(&self, lists: &mut Lists, id: Id, frequency: u8) {
        let least = u16::from(frequency) << u8::from(id < self.unswept);
        lists.usage_mut(id).raise(least);
    }

    #[inline(always)]
    fn advance(&mut self, lists: &mut Lists, accesses: i64, hits: i64) {
        self.until_ageing -= accesses;
        self.until_generation -= hits;
        if self.until_ageing | self.until_generation < 0 {
            self.catch_up(lists);
        }
    }

    #[cold]
    #[inline(never)]
    fn catch_up(&mut self, lists: &mut Lists) {
        if self.until_generation < 0 {
            self.generations = (self.generations + 1) % u16::MAX;
            self.until_generation = GENERATION_PER_ENTRY * lists.listed() as i64;
        }
        if self.until_ageing < 0 {
            // Halving is a sweep over the sketch and the slots, of which each access takes a step.
            if !self.is_sweeping() {
                self.sketch.start_halving();
                self.unswept = lists.end();
            }
            self.sketch.sweep();
            self.unswept =
                lists.edit_page(self.unswept, |usage| usage.set_count(usage.count() / 2));
            self.until_ageing = if self.is_sweeping() {
                0
            } else {
                period(self.sized_for)
            };
        }
    }

    fn is_sweeping(&self) -> bool {
        self.unswept > 0 || self.sketch.is_sweeping()
    }

    #[inline(never)]
    fn grow(&mut self, entries: u64) {
        if !self.is_sweeping() {
            self.until_ageing += period(entries) - period(self.sized_for);
        }
        self.sized_for = entries;
        if self.sketch.blocks() < blocks_for(entries) {
            self.sketch.grow(blocks_for(entries));
        }
    }

    /// Takes a step towards the size for `entries`, and says whether it did.
    pub(super) fn shrink(&mut self, entries: u64) -> bool {
        let has_shrunk = self.sketch.shrink(blocks_for(entries));
        if has_shrunk {
            self.sized_for = entries;
            self.until_ageing = self.until_ageing.min(period(entries));
            self.until_generation = 0;
        }
        has_shrunk
    }
}

/// The number of reads that a recorded one stands for.
#[inline(always)]
pub(super) fn reads_behind(usage: Usage) -> i64 {
    if usage.count() > HOT_COUNT {
        READS_PER_SAMPLE
    } else {
        1
    }
}

fn period(entries: u64) -> i64 {
    if entries == 0 {
        0
    } else {
        (PERIOD_PER_ENTRY * entries.max(SMALL_PERIOD)) as i64
    }
}

fn blocks_for(entries: u64) -> usize {
    // A cache of a handful of entries cares more for its memory.
    let small = if entries < 16 {
        1 + entries / 8
    } else {
        entries.min(SMALL_SKETCH)
    };
    (entries / ENTRIES_PER_BLOCK).max(small) as usize
}
