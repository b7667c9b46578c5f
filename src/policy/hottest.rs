//! Ranks the entries that are asked for most.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Id;
use super::choice::Kind;
use super::evictor::Evictor;
use super::slot::{Marks, Region, Slot};

impl Evictor {
    /// Up to `n` entries with their hashes: by frequency, or for LRU by recency. Entries of weight
    /// zero come last.
    ///
    /// A frequent entry can be anywhere in its list, so ranking by frequency reads every slot.
    pub(crate) fn hottest(&self, n: usize) -> Vec<(Id, u32)> {
        let slots = self.regions.slab.iter();
        let n = n.min(self.len() as usize);
        if self.policy.kind == Kind::Lru {
            let weightless = slots.filter(|(_, slot)| slot.region == Region::Weightless);
            let ids = self
                .regions
                .warmest_first(Region::Window)
                .chain(weightless.map(|(id, _)| id));
            return ids.take(n).map(|id| (id, self.hash(id))).collect();
        }
        let mut best = BinaryHeap::with_capacity(n);
        for (id, slot) in slots.filter(|(_, slot)| slot.region.is_attached()) {
            let entry = Reverse((self.heat(slot), slot.hash, id));
            if best.len() < n {
                best.push(entry);
            } else if let Some(mut worst) = best.peek_mut().filter(|worst| entry < **worst) {
                *worst = entry;
            }
        }
        let best = best.into_sorted_vec().into_iter();
        best.map(|Reverse((_, hash, id))| (id, hash)).collect()
    }

    /// Hits come before frequency, since an entry without any may owe its frequency to collisions.
    fn heat(&self, slot: &Slot) -> Option<(bool, u8, bool)> {
        let frequency = match self.policy.kind {
            Kind::Paper(..) => self.sketch.frequency(slot.hash),
            _ => self.sketch.read(slot.tally),
        };
        let was_hit = slot.marks.has(Marks::HIT) && frequency > 0;
        let is_recent = slot.marks.has(Marks::USED) || slot.region == Region::Protected;
        (slot.weight > 0).then_some((was_hit, frequency, is_recent))
    }
}
