//! What the adaptive policies remember of arrivals, hits and departures.
//!
//! A resident entry carries its own frequency. It is read from the sketch when the entry arrives, and
//! written back when it leaves if it was hit, so a hit or a contest touches no line of the sketch.
//! The read is put off for a few insertions, while the line is fetched.

use std::mem;

use super::Id;
use super::evictor::Evictor;
use super::ghosts::{Departure, Ghosts};
use super::sketch::Probe;
use super::slot::{Marks, Slot};

const ENTRIES_PER_BLOCK: u64 = 6;
/// A small cache gets up to this many blocks regardless, since its traffic is no smaller.
const SMALL_SKETCH: u64 = 64;
/// Sketch blocks added by one insertion.
const GROWTH_STEP: usize = 8;
/// Frequencies, and the count of recorded accesses itself, are halved when that count reaches this
/// many for each entry that the sketch is sized for.
const PERIOD_PER_ENTRY: u64 = 12;
/// Insertions between an arrival and its visit to the sketch.
const DELAY: usize = 8;

#[derive(Default)]
pub(super) struct History {
    /// The latest arrivals. Every entry marked new is among them, and in the window; the other ids are stale.
    arrivals: [Id; DELAY],
    next_arrival: usize,
    pub(super) ghosts: Ghosts,
    /// One less than the generation.
    generations: u16,
    /// Insertions in this generation.
    insertions: u64,
}

impl History {
    #[inline]
    pub(super) fn sketch_blocks(entries: u64) -> usize {
        (entries / ENTRIES_PER_BLOCK).max(SMALL_SKETCH.min(4 * (entries + 1))) as usize
    }

    #[inline]
    pub(super) fn generation(&self) -> u16 {
        self.generations + 1
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn awaits(&self, id: Id) -> bool {
        self.arrivals.contains(&id)
    }
}

impl Evictor {
    #[inline]
    pub(super) fn grow_history(&mut self) {
        let entries = self.regions.weighted_len();
        let target = History::sketch_blocks(entries);
        if self.sketch.blocks() < target {
            self.sketch.grow(target, GROWTH_STEP);
        }
        if self.history.ghosts.is_too_small_for(entries) {
            self.history.ghosts.fit_to(entries);
        }
    }

    /// Counts the insertion of an attached entry that is marked new.
    #[inline(always)]
    pub(super) fn record_arrival(&mut self, id: Id, hash: u32) {
        self.sketch.prefetch(hash);
        let history = &mut self.history;
        history.insertions += 1;
        if history.insertions >= self.regions.weighted_len() / 4 {
            history.insertions = 0;
            self.steering.fade();
            history.generations = (history.generations + 1) % u16::MAX;
        }
        history.next_arrival = (history.next_arrival + 1) % DELAY;
        let earlier = mem::replace(&mut history.arrivals[history.next_arrival], id);
        self.consult_sketch(earlier);
        self.tick();
    }

    /// Makes sure that an entry's tally includes what the sketch knows of its key.
    #[inline(always)]
    pub(super) fn complete_tally(&mut self, id: Id) {
        if self.regions.slab[id].marks.has(Marks::NEW) {
            self.consult_sketch_early(id);
        }
    }

    #[cold]
    #[inline(never)]
    fn consult_sketch_early(&mut self, id: Id) {
        self.consult_sketch(id);
    }

    #[inline(always)]
    fn consult_sketch(&mut self, id: Id) {
        let Some(slot) = self.regions.slab.get_mut(id) else {
            return;
        };
        if !slot.marks.take(Marks::NEW) {
            return;
        }
        let (hash, weight) = (slot.hash, slot.weight);
        if let Some(block) = self.sketch.block(hash) {
            let frequency = block.increment_lowest(Probe::new(hash));
            self.sketch.add(&mut slot.tally, frequency);
        }
        if self.history.ghosts.follows(hash) {
            self.adapt_window(hash, weight);
        }
    }

    /// Counts an access to a key that has no entry, or none any more.
    #[cold]
    pub(super) fn record_stray_hit(&mut self, hash: u32) {
        if let Some(block) = self.sketch.block(hash) {
            block.increment_lowest(Probe::new(hash));
        }
        self.tick();
    }

    /// Keeps the frequency of an entry that has been detached, and how it left if room was short.
    #[inline(always)]
    pub(super) fn record_exit(&mut self, slot: &Slot, departure: Option<Departure>) {
        if slot.marks.has(Marks::HIT) {
            let frequency = self.sketch.read(slot.tally);
            if let Some(block) = self.sketch.block(slot.hash) {
                block.raise(Probe::new(slot.hash), frequency);
            }
        }
        let ghosts = &mut self.history.ghosts;
        if let Some(departure) = departure.filter(|_| ghosts.follows(slot.hash)) {
            ghosts.add(
                slot.hash,
                slot.weight,
                departure,
                self.budget.capacity as u64,
            );
        }
    }

    #[inline(always)]
    pub(super) fn tick(&mut self) {
        let entries = ENTRIES_PER_BLOCK * self.sketch.blocks() as u64;
        self.sketch.tick(PERIOD_PER_ENTRY * entries);
    }
}
