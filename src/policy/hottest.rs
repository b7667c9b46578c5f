//! Ranks the entries that are asked for most.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;

use super::Id;
use super::choice::Kind;
use super::evictor::Evictor;
use super::slot::{Marks, Region, Slot};

/// The pages of slots that one step reads.
const STEP: usize = 16;

type Heat = Option<(bool, u8, bool)>;

/// A search for the hottest entries. A frequent entry can be anywhere in its list, so it reads every
/// slot, in steps between which the policy may change.
pub(crate) struct Ranking {
    wanted: usize,
    next_page: usize,
    best: BinaryHeap<Reverse<(Heat, u32, Id)>>,
}

impl Ranking {
    pub(crate) fn new(wanted: usize) -> Self {
        Self {
            wanted,
            next_page: 0,
            best: BinaryHeap::new(),
        }
    }
}

impl Evictor {
    /// Takes a step. The last returns the entries with their hashes: by frequency, or for LRU by
    /// recency. Entries of weight zero come last.
    pub(crate) fn rank(&self, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>> {
        let (slab, best) = (&self.regions.slab, &mut ranking.best);
        if self.policy.kind == Kind::Lru {
            let weightless = slab
                .iter()
                .filter(|(_, slot)| slot.region == Region::Weightless);
            let ids = self.regions.warmest_first(Region::Window);
            let ids = ids.chain(weightless.map(|(id, _)| id));
            let wanted = ranking.wanted.min(self.len() as usize);
            return Some(ids.take(wanted).map(|id| (id, self.hash(id))).collect());
        }
        let slots = slab.iter_pages(ranking.next_page..ranking.next_page + STEP);
        for (id, slot) in slots.filter(|(_, slot)| slot.region.is_attached()) {
            let entry = Reverse((self.heat(slot), slot.hash, id));
            if best.len() < ranking.wanted {
                best.push(entry);
            } else if let Some(mut worst) = best.peek_mut().filter(|worst| entry < **worst) {
                *worst = entry;
            }
        }
        ranking.next_page += STEP;
        (ranking.next_page >= slab.pages()).then(|| {
            let best = mem::take(best).into_sorted_vec().into_iter();
            best.map(|Reverse((_, hash, id))| (id, hash)).collect()
        })
    }

    #[cfg(test)]
    pub(super) fn hottest(&self, wanted: usize) -> Vec<(Id, u32)> {
        let mut ranking = Ranking::new(wanted);
        std::iter::repeat_with(|| self.rank(&mut ranking))
            .flatten()
            .next()
            .unwrap()
    }

    /// Hits come before frequency, since an entry without any may owe its frequency to collisions.
    fn heat(&self, slot: &Slot) -> Heat {
        let frequency = match self.policy.kind {
            Kind::Paper(..) => self.sketch.frequency(slot.hash),
            _ => self.sketch.read(slot.tally),
        };
        let was_hit = slot.marks.has(Marks::HIT) && frequency > 0;
        let is_recent = slot.marks.has(Marks::USED) || slot.region == Region::Protected;
        (slot.weight > 0).then_some((was_hit, frequency, is_recent))
    }
}
