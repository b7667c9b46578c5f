//! How hits reorder the lists.
//!
//! LRU and the paper's policies move an entry when it is hit. The adaptive policies only mark it, and
//! move it when it reaches the cold end of its list. A hit then touches one slot instead of five, and
//! many hits cost one move.

use super::Id;
use super::choice::Kind;
use super::evictor::Evictor;
use super::slot::{Marks, Region};

/// The most entries that one promotion demotes. The next write catches up.
const DEMOTIONS: usize = 2;
/// The most used entries that are passed over in the search for one that is not.
pub(super) const SECOND_CHANCES: usize = 4;

impl Evictor {
    /// Counts an access to `hash`, and reorders `id` if that is still the entry's slot.
    /// Does a constant amount of work, and neither allocates nor frees.
    #[inline]
    pub(crate) fn hit(&mut self, id: Id, hash: u32) {
        if self.is_adaptive() {
            self.mark_hit(id, hash);
        } else {
            self.move_hit(id, hash);
        }
    }

    #[inline(always)]
    fn mark_hit(&mut self, id: Id, hash: u32) {
        match self.regions.slab.get_mut(id) {
            Some(slot) if slot.hash == hash && slot.region.is_list() => {
                self.sketch.add(&mut slot.tally, 1);
                slot.marks.set(Marks::USED);
                slot.marks.set(Marks::HIT);
                self.steering.count_hit(slot.region, slot.weight);
                self.tick();
            }
            Some(slot) if slot.hash == hash && slot.region == Region::Weightless => {}
            _ => self.record_stray_hit(hash),
        }
    }

    #[inline(never)]
    fn move_hit(&mut self, id: Id, hash: u32) {
        let slot = self.regions.slab.get(id).filter(|slot| slot.hash == hash);
        let region = slot.map_or(Region::Free, |slot| slot.region);
        if region != Region::Weightless && self.policy.kind != Kind::Lru {
            self.count_paper_access(hash);
        }
        self.promote(id, region, DEMOTIONS);
    }

    /// Reorders an entry of `region` as an access does.
    #[inline]
    pub(super) fn promote(&mut self, id: Id, region: Region, demotions: usize) {
        match region {
            Region::Window | Region::Protected => self.regions.warm(id),
            Region::Probation => self.regions.transfer(id, Region::Protected),
            _ => return,
        }
        self.demote(demotions);
    }

    /// Sends used entries from the cold end of the window to its warm end, and returns the coldest
    /// entry then.
    #[inline(always)]
    pub(super) fn next_candidate(&mut self) -> Option<Id> {
        self.regions.pass_over_used(Region::Window, SECOND_CHANCES)
    }

    /// Promotes used entries from the cold end of probation, and says whether there were any.
    #[inline(always)]
    pub(super) fn promote_used(&mut self) -> bool {
        let coldest = self.regions.coldest_slot(Region::Probation);
        let is_used = coldest.is_some_and(|(_, slot)| slot.marks.has(Marks::USED));
        if is_used {
            self.promote_several();
        }
        is_used
    }

    #[inline(never)]
    fn promote_several(&mut self) {
        for _ in 0..SECOND_CHANCES {
            match self.regions.coldest(Region::Probation) {
                Some(id) if self.regions.slab[id].marks.take(Marks::USED) => {
                    self.regions.transfer(id, Region::Protected);
                    self.demote(DEMOTIONS);
                }
                _ => return,
            }
        }
    }

    /// Moves at most `limit` entries from an overfull protected list to probation.
    #[inline(always)]
    pub(super) fn demote(&mut self, limit: usize) {
        for _ in 0..limit {
            if self.regions.weight(Region::Protected) <= self.budget.protected {
                return;
            }
            self.demote_one();
        }
    }

    /// An entry that is demoted although it was used keeps its mark, and so comes back.
    #[inline(never)]
    fn demote_one(&mut self) {
        if let Some(id) = self
            .regions
            .pass_over_used(Region::Protected, SECOND_CHANCES)
        {
            self.regions.transfer(id, Region::Probation);
        }
    }
}
