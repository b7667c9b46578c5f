//! How often keys were asked for lately.
//!
//! An entry counts its own hits in its [`Usage`], where they suffer no collisions and cost no visit
//! to the sketch. The sketch counts misses, and remembers the keys that are gone. The two meet when
//! an entry leaves the window, and again when it leaves the cache. An entry carries the miss that
//! led to it until then, which saves a visit. A write is no request, so it counts in neither.

use crate::policy::sketch::{MAX_FREQUENCY, Sketch};
use crate::policy::usage::{Epoch, Region, Usage};

/// A block is 64 bytes. Fewer entries in it would make fewer collisions, and cost memory.
const ENTRIES_PER_BLOCK: u64 = 10;
/// A small cache gets a block per entry up to this many, since its traffic is no smaller.
const SMALL_SKETCH: u64 = 256;
/// Time passes in ticks. A hit takes two, and so do a miss and the insertion that follows it.
const ACCESS: i64 = 2;
/// All counts are halved after this many ticks per entry.
const AGE_PER_ENTRY: i64 = 8 * ACCESS;
/// An age is as long as that of at least this many entries.
const FEWEST_ENTRIES: u64 = 384;
/// The ticks between two [turns](History::take_ageing_turn).
const AGEING_TURN: i64 = 512 * ACCESS;
/// One hit a generation takes no count above this. The reads of such an entry are samples, and age
/// the counts by the accesses that they stand for, so `hottest` follows a cache that is only read.
const HOT_COUNT: u32 = 63;
const READS_PER_SAMPLE: i64 = 64;
/// A generation ends after this many recorded hits per entry. At most one in so many is then the
/// first of its generation, and the rest are samples.
const GENERATION_PER_ENTRY: i64 = 4;
/// An insertion counts as this many hits towards that.
const HITS_PER_INSERTION: i64 = 16;

pub(in crate::policy) struct History {
    sketch: Sketch,
    epoch: Epoch,
    /// The number of entries that the sketch and the length of an age are meant for.
    sized_for: u64,
    entries: u64,
    /// The ticks until the next step of halving, and the hits until the next generation.
    until_halving: i64,
    until_generation: i64,
    ticks_since_turn: i64,
}

impl History {
    pub(super) fn new() -> Self {
        Self {
            sketch: Sketch::default(),
            epoch: Epoch::FIRST,
            sized_for: 0,
            entries: 0,
            until_halving: age_length(0),
            until_generation: 0,
            ticks_since_turn: 0,
        }
    }

    #[inline(always)]
    pub(super) fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// `entries` is the number in the cache.
    #[inline(always)]
    pub(super) fn count_insertion(&mut self, entries: u64, follows_miss: bool) {
        self.entries = entries;
        if entries > self.sized_for {
            self.grow(entries);
        }
        self.advance(
            ACCESS / 2 * (1 + i64::from(follows_miss)),
            HITS_PER_INSERTION,
        );
    }

    /// Follows hits that entries like this one have counted themselves.
    #[inline(always)]
    pub(super) fn count_hits(&mut self, usage: Usage, hits: i64) {
        let is_sample = usage.count(self.epoch) > HOT_COUNT;
        self.advance(
            hits * ACCESS * if is_sample { READS_PER_SAMPLE } else { 1 },
            hits,
        );
    }

    #[inline(always)]
    pub(super) fn count_miss(&mut self, hash: u32) {
        self.sketch.raise(hash, |earlier| earlier + 1);
        self.advance(ACCESS / 2, 0);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        self.sketch.prefetch(hash);
    }

    /// The count of an entry in the window, with the sketch's added. One that was only written
    /// counts as asked for once, so that it can displace an entry that is no longer asked for.
    pub(super) fn merged(&self, hash: u32, usage: Usage) -> u32 {
        self.sum(self.sketch.frequency(hash), usage)
    }

    /// The same for an entry that is leaving the window, whose miss goes into the sketch.
    #[inline(always)]
    pub(super) fn merge(&mut self, hash: u32, usage: Usage) -> u32 {
        let earlier = match usage.has_miss() {
            true => self.sketch.raise(hash, |earlier| earlier + 1),
            false => self.sketch.frequency(hash),
        };
        self.sum(earlier, usage)
    }

    #[inline(always)]
    fn sum(&self, estimate: u8, usage: Usage) -> u32 {
        let misses = (estimate + u8::from(usage.has_miss())).clamp(1, MAX_FREQUENCY);
        match usage.was_hit() {
            true => u32::from(misses) + usage.count(self.epoch),
            false => misses.into(),
        }
    }

    /// Keeps the requests of an entry that is leaving the cache.
    #[inline(always)]
    pub(in crate::policy) fn remember(&mut self, hash: u32, usage: Usage) {
        if usage.has_requests() {
            let count = usage.count_up_to(MAX_FREQUENCY, self.epoch) + u8::from(usage.has_miss());
            let is_merged = usage.region() != Region::Window;
            (self.sketch).raise(hash, |earlier| count + if is_merged { 0 } else { earlier });
        }
    }

    /// Tells whether so many accesses have passed that a few more entries should catch up with the
    /// age. At this rate all of them do so long before the age wraps around.
    #[inline]
    pub(in crate::policy) fn take_ageing_turn(&mut self) -> bool {
        let is_due = self.ticks_since_turn >= AGEING_TURN;
        self.ticks_since_turn -= if is_due { AGEING_TURN } else { 0 };
        is_due
    }

    #[inline(always)]
    fn advance(&mut self, ticks: i64, hits: i64) {
        self.ticks_since_turn += ticks;
        self.until_halving -= ticks;
        self.until_generation -= hits;
        if self.until_halving | self.until_generation < 0 {
            self.catch_up();
        }
    }

    #[cold]
    #[inline(never)]
    fn catch_up(&mut self) {
        if self.until_generation < 0 {
            self.epoch = self.epoch.next_generation();
            self.until_generation = GENERATION_PER_ENTRY * self.entries as i64;
        }
        if self.until_halving < 0 {
            // Each access halves a few blocks of the sketch, until all are done.
            if !self.sketch.is_fading() {
                self.sketch.start_halving();
                self.epoch = self.epoch.next_age();
            }
            self.sketch.fade_some();
            self.until_halving = match self.sketch.is_fading() {
                true => 0,
                false => age_length(self.sized_for),
            };
        }
    }

    #[inline(never)]
    fn grow(&mut self, entries: u64) {
        let blocks = blocks_for(entries);
        if self.sketch.blocks() < blocks {
            self.sketch.grow(blocks);
        }
        if self.sketch.blocks() < blocks {
            return;
        }
        if !self.sketch.is_fading() {
            self.until_halving += age_length(entries) - age_length(self.sized_for);
        }
        self.sized_for = entries;
    }

    /// Takes a step towards the size for `entries`, and says whether it did.
    pub(super) fn shrink(&mut self, entries: u64) -> bool {
        self.entries = entries;
        let has_shrunk = self.sketch.shrink(blocks_for(entries));
        if has_shrunk {
            self.sized_for = entries;
            self.until_halving = self.until_halving.min(age_length(entries));
            self.until_generation = 0;
        }
        has_shrunk
    }
}

fn age_length(entries: u64) -> i64 {
    AGE_PER_ENTRY * entries.max(FEWEST_ENTRIES) as i64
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
