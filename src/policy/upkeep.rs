//! Gives memory back when entries leave, a bounded step at a time.

use super::Id;
use super::choice::Kind;
use super::evictor::{Evictor, MOVE_LIMIT};
use super::history::History;
use super::paper::Paper;

/// Sketch blocks merged by one call of `tidy`.
const MERGES_PER_STEP: usize = 256;

impl Evictor {
    /// Takes one bounded step towards giving memory back, and says whether more remain.
    pub(crate) fn tidy(&mut self) -> bool {
        self.regions.slab.tidy();
        if self.victims.capacity() > MOVE_LIMIT {
            self.victims = Vec::new();
        }
        let entries = self.regions.weighted_len();
        if self.history.ghosts.is_too_large_for(entries) {
            self.history.ghosts.fit_to(entries);
        }
        let target = match self.policy.kind {
            Kind::Paper(..) => Paper::sketch_blocks(entries),
            _ => History::sketch_blocks(entries),
        };
        // The slack lets the number of entries swing with their weights at no loss of history.
        if self.shrinking_sketch || self.sketch.blocks() > 3 * target {
            self.sketch.shrink(target, MERGES_PER_STEP);
            self.paper.fit_to(entries);
            self.shrinking_sketch = self.sketch.blocks() > target;
        }
        self.shrinking_sketch
    }

    /// Appends up to `limit` attached entries that keep a mostly empty slab from shrinking.
    /// Appends nothing once each has been named.
    pub(crate) fn stragglers(&mut self, limit: usize, out: &mut Vec<(Id, u32)>) {
        self.regions.slab.stragglers(limit, out);
    }

    /// Moves an attached entry to a lower page, keeping its place, if `commit` accepts its new id.
    pub(crate) fn relocate(&mut self, from: Id, commit: impl FnOnce(Id) -> bool) -> Option<Id> {
        let slab = &mut self.regions.slab;
        let hash = slab
            .get(from)
            .filter(|slot| slot.region.is_attached())?
            .hash;
        if !slab.has_room_below(from) {
            return None;
        }
        let to = slab.allocate_lowest(hash);
        if !commit(to) {
            slab.free(to);
            return None;
        }
        // The list of arrivals names the entry by its old id.
        self.complete_tally(from);
        self.regions.substitute(from, to);
        self.regions.slab.free(from);
        Some(to)
    }
}
