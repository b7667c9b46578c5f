//! `Policy::lru`: one list, in the order of the recorded accesses.

use super::algorithm::{Algorithm, Evicted, evict, first_in_line};
use super::parts::id_map::Id;
use super::parts::lists::{Lists, Region};
use super::ranking::Ranking;

const LIST: Region = Region::Window;

#[derive(Default)]
pub(super) struct Lru {
    evictions: u64,
}

impl Algorithm for Lru {
    fn attach(&mut self, lists: &mut Lists, id: Id, weight: u64) {
        lists.attach(id, LIST, weight);
    }

    fn hit(&mut self, lists: &mut Lists, id: Id, hash: u32) {
        if lists.find(id, hash) == LIST {
            lists.move_to_back(id, LIST, LIST);
        }
    }

    fn evict(&mut self, lists: &mut Lists, spared: Id, out: &mut Vec<Evicted>) {
        let victim = first_in_line(lists, 0, spared);
        self.evictions += 1;
        evict(lists, victim, false, out);
    }

    fn victims_examined(&self) -> u64 {
        self.evictions
    }

    /// The hottest entries are raised first, so each goes in front of them.
    fn raise_frequency(&mut self, lists: &mut Lists, id: Id, _: u8) {
        lists.move_to_back(id, LIST, LIST);
        lists.rotate_to(id, LIST);
    }

    fn rank(&self, lists: &Lists, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>> {
        Some(ranking.by_recency(lists))
    }
}
