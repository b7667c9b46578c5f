//! How entries flow under `Policy::hit_ratio` and `Policy::byte_hit_ratio`: through a window, and
//! then by contest into a segmented main region.

use super::Id;
use super::evictor::{Evicted, Evictor, MOVE_LIMIT};
use super::ghosts::Departure;
use super::slot::{Marks, Region};

impl Evictor {
    /// Counts an entry that has just been attached.
    pub(super) fn count_adaptive_insertion(&mut self, id: Id, hash: u32, weight: u64) {
        self.equals.count(weight);
        let slot = &mut self.regions.slab[id];
        (slot.tally, slot.marks) = (self.sketch.newcomer(), Marks::NEW);
        self.grow_history();
        self.record_arrival(id, hash);
    }

    /// Evicts an entry whose tally is complete, and leaves its frequency and a ghost in the sketch.
    #[inline(always)]
    pub(super) fn evict_and_remember(&mut self, id: Id, rejected: bool, out: &mut Vec<Evicted>) {
        let slot = self.evict(id, rejected, out);
        let from_window = slot.region == Region::Window;
        let departure = if from_window {
            Departure::Rejected
        } else {
            Departure::Evicted
        };
        self.record_exit(&slot, Some(departure));
    }

    /// Moves what overflows the window to the main region: freely while that is within its budget,
    /// and otherwise by contest. A candidate waits in the window for as long as the cache as a whole
    /// has room, so nothing is evicted needlessly and the main region never borrows.
    pub(super) fn settle_adaptive(&mut self, out: &mut Vec<Evicted>) {
        self.demote(MOVE_LIMIT);
        let mut moves = 0;
        while self.regions.weight(Region::Window) > self.budget.window {
            let Some(candidate) = self.regions.coldest(Region::Window) else {
                return;
            };
            let weight = u128::from(self.regions.slab[candidate].weight);
            let main = self.regions.main_weight() + weight;
            if main <= self.budget.main && moves < MOVE_LIMIT {
                self.complete_tally(candidate);
                self.regions.transfer(candidate, Region::Probation);
                moves += 1;
                continue;
            }
            if self.regions.total() <= self.budget.capacity {
                return;
            }
            let needed = if weight > self.budget.main || main <= self.budget.main {
                self.regions.total() - self.budget.capacity
            } else {
                main - self.budget.main
            };
            self.contest(candidate, needed.min(weight) as u64, out);
        }
    }
}
