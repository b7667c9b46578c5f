//! What the adaptive policies learn from arrivals, hits and departures: frequencies and window size.
//!
//! A resident entry carries its own frequency. It is read from the sketch when the entry arrives and
//! written back when it leaves, so a hit or a contest touches no line of the sketch. Those reads and
//! writes wait in a short backlog and are then applied together, which lets their cache misses overlap.

use std::hint::black_box;

use super::Id;
use super::choice::Kind;
use super::evictor::Evictor;
use super::sketch::{Departure, MAX_FREQUENCY, Probe};
use super::slab::Slot;

const ENTRIES_PER_BLOCK: u64 = 5;
/// A small cache gets up to this many blocks regardless, since its traffic is no smaller.
const SMALL_SKETCH: u64 = 64;
/// Sketch blocks added by one insertion.
const GROWTH_STEP: usize = 8;
/// Frequencies are halved after this many recorded accesses per block, or 12 per entry.
const PERIOD_PER_BLOCK: u64 = 12 * ENTRIES_PER_BLOCK;
const BACKLOG: usize = 32;
/// A ghost clock ticks each time this fraction of the capacity has departed.
const TICKS_PER_CAPACITY: u64 = 16;
/// A ghost that returns within this many ticks moves the window by a whole step.
const RECENT_TICKS: u8 = 4;
/// One that returns within this many moves it by a quarter step.
const DISTANT_TICKS: u8 = 12;

/// Measures the age of ghosts in the weight that has left the same way since.
#[derive(Default)]
struct GhostClock {
    now: u8,
    departed: u64,
}

#[derive(Clone, Copy, Default)]
struct Arrival {
    id: Id,
    hash: u32,
}

#[derive(Clone, Copy, Default)]
struct Exit {
    hash: u32,
    frequency: u8,
    /// `None` for a removal that lack of room did not cause.
    departure: Option<Departure>,
}

#[derive(Default)]
pub(super) struct History {
    arrivals: [Arrival; BACKLOG],
    arrived: usize,
    exits: [Exit; BACKLOG],
    exited: usize,
    ghost_clocks: [GhostClock; 2],
    /// Quarters of a unit of weight that the window has yet to grow by.
    regret: i128,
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
}

impl Evictor {
    #[inline]
    pub(super) fn grow_sketch(&mut self) {
        let target = History::sketch_blocks(self.regions.weighted_len());
        if self.sketch.blocks() < target {
            self.sketch.grow(target, GROWTH_STEP);
        }
    }

    /// Counts the insertion of an attached entry, whose tally must be a newcomer's.
    #[inline(always)]
    pub(super) fn record_arrival(&mut self, id: Id, hash: u32) {
        let history = &mut self.history;
        history.insertions += 1;
        if history.insertions >= self.regions.weighted_len() / 4 {
            history.insertions = 0;
            history.generations = (history.generations + 1) % u16::MAX;
        }
        history.arrivals[history.arrived % BACKLOG] = Arrival { id, hash };
        history.arrived += 1;
        if history.arrived == BACKLOG {
            self.apply_backlog();
        }
    }

    #[inline]
    pub(super) fn record_hit(&mut self, resident: Option<Id>, hash: u32) {
        if let Some(id) = resident {
            self.sketch.add(&mut self.regions.slab[id].tally, 1);
        } else if let Some(block) = self.sketch.block(hash) {
            let probe = Probe::new(hash);
            block.raise(probe, MAX_FREQUENCY.min(block.frequency(probe) + 1));
        }
        self.tick(1);
    }

    /// Keeps the frequency of an entry that has been detached, and how it left.
    #[inline(always)]
    pub(super) fn record_exit(&mut self, slot: &Slot, departure: Option<Departure>) {
        let history = &mut self.history;
        let exit = Exit {
            hash: slot.hash,
            frequency: self.sketch.read(slot.tally),
            departure,
        };
        history.exits[history.exited % BACKLOG] = exit;
        history.exited += 1;
        if let Some(departure) = departure {
            let departed = &mut history.ghost_clocks[departure as usize].departed;
            *departed = departed.saturating_add(slot.weight);
        }
        if history.exited == BACKLOG {
            self.apply_backlog();
        }
    }

    /// Makes sure that an entry's tally includes what the sketch knows of its key.
    #[inline(always)]
    pub(super) fn complete_tally(&mut self, id: Id) {
        if self.regions.slab[id].tally.incomplete {
            self.apply_backlog();
        }
    }

    #[inline]
    fn tick(&mut self, accesses: u64) {
        self.sketch
            .tick(accesses, PERIOD_PER_BLOCK * self.sketch.blocks() as u64);
    }

    #[inline(never)]
    pub(super) fn apply_backlog(&mut self) {
        let history = &mut self.history;
        let arrivals = &history.arrivals[..std::mem::take(&mut history.arrived)];
        let exits = &history.exits[..std::mem::take(&mut history.exited)];
        // Safe code has no prefetch, but these loads are independent and so run side by side.
        black_box(
            arrivals
                .iter()
                .fold(0, |sum, arrival| sum ^ self.sketch.touch(arrival.hash)),
        );
        black_box(
            exits
                .iter()
                .fold(0, |sum, exit| sum ^ self.sketch.touch(exit.hash)),
        );

        let tick = (self.budget.capacity as u64 / TICKS_PER_CAPACITY).max(1);
        let now = history.ghost_clocks.each_ref().map(|clock| clock.now);
        for exit in exits {
            let Some(block) = self.sketch.block(exit.hash) else {
                continue;
            };
            let probe = Probe::new(exit.hash);
            block.raise(probe, exit.frequency);
            if let Some(departure) = exit.departure {
                block.add_ghost(probe, departure, now[departure as usize]);
            }
        }
        // A larger window would have kept a rejected candidate, and a smaller one an evicted victim.
        let (mut quarters, mut weighted_quarters) = (0, 0);
        for &Arrival { id, hash } in arrivals {
            let slot = &mut self.regions.slab[id];
            slot.tally.incomplete = false;
            let Some(block) = self.sketch.block(hash) else {
                continue;
            };
            let probe = Probe::new(hash);
            let frequency = block.frequency(probe);
            for (departure, sign) in [(Departure::Rejected, 1), (Departure::Evicted, -1)] {
                if let Some(age) = block.take_ghost(probe, departure, now[departure as usize]) {
                    let regret = if age <= RECENT_TICKS {
                        4
                    } else {
                        (age <= DISTANT_TICKS).into()
                    };
                    quarters += sign * regret;
                    weighted_quarters += sign * regret * i128::from(slot.weight);
                }
            }
            self.sketch.add(&mut slot.tally, frequency);
        }
        for clock in history
            .ghost_clocks
            .iter_mut()
            .filter(|clock| clock.departed >= tick)
        {
            let ticks = (clock.departed / tick).min(TICKS_PER_CAPACITY);
            clock.now = clock.now.wrapping_add(ticks as u8);
            clock.departed %= tick;
        }
        let accesses = arrivals.len() as u64;
        self.tick(accesses);
        if self.policy.kind == Kind::ByteHitRatio {
            self.adapt_window(weighted_quarters);
        } else if quarters != 0 {
            let total = u64::try_from(self.regions.total()).unwrap_or(u64::MAX);
            self.adapt_window(quarters * i128::from(total / self.regions.weighted_len().max(1)));
        }
    }

    fn adapt_window(&mut self, quarters: i128) {
        let regret = self.history.regret + quarters;
        self.history.regret = regret % 4;
        if regret.abs() >= 4 {
            self.budget.resize_window(regret / 4);
        }
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate_history(&self) -> Result<(), String> {
        let waiting = &self.history.arrivals[..self.history.arrived];
        let mut waiting: Vec<_> = waiting.iter().map(|entry| (entry.id, entry.hash)).collect();
        waiting.sort_unstable();
        let incomplete = self
            .regions
            .slab
            .iter()
            .filter(|(_, slot)| slot.tally.incomplete);
        let attached = incomplete.filter(|(_, slot)| slot.region != super::slab::Region::Detached);
        let matches = attached.map(|(id, slot)| (id, slot.hash)).eq(waiting);
        super::ensure!(
            matches,
            "the backlog differs from the entries with incomplete tallies"
        );
        Ok(())
    }
}
