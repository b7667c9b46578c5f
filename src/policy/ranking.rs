//! Finds the entries that are asked for most.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;

use super::parts::id_map::Id;
use super::parts::lists::{Lists, Region};

/// The slots that one step reads.
const STEP: Id = 4096;

/// A search for the hottest entries. A frequent entry can be anywhere in its list, so it reads every
/// slot, in steps between which the policy may change.
pub(crate) struct Ranking {
    wanted: usize,
    next: Id,
    /// The ids and hashes of the best so far, by heat. Few heats occur, so nothing needs sorting.
    best: BTreeMap<Reverse<u32>, Vec<(Id, u32)>>,
    len: usize,
}

impl Ranking {
    pub(crate) fn new(wanted: usize) -> Self {
        Self {
            wanted,
            next: 0,
            best: BTreeMap::new(),
            len: 0,
        }
    }

    /// Takes a step. The last returns the ids and hashes, with those of weight zero at the end.
    pub(super) fn by_heat(
        &mut self,
        lists: &Lists,
        heat: impl Fn(Id) -> u32,
    ) -> Option<Vec<(Id, u32)>> {
        let start = self.next;
        self.next = start.saturating_add(STEP);
        for (id, slot) in lists.attached(start..self.next.min(lists.end())) {
            let heat = if slot.region().is_list() {
                heat(id) + 1
            } else {
                0
            };
            if self.len < self.wanted || self.drop_one_below(heat) {
                self.best
                    .entry(Reverse(heat))
                    .or_default()
                    .push((id, slot.hash()));
                self.len += 1;
            }
        }
        let groups = (self.next >= lists.end()).then(|| mem::take(&mut self.best))?;
        Some(groups.into_values().collect::<Vec<_>>().concat())
    }

    fn drop_one_below(&mut self, heat: u32) -> bool {
        let Some(mut coldest) = self.best.last_entry().filter(|group| group.key().0 < heat) else {
            return false;
        };
        coldest.get_mut().pop();
        if coldest.get().is_empty() {
            coldest.remove();
        }
        self.len -= 1;
        true
    }

    /// The same result in one step, from the back of the window to its front.
    pub(super) fn by_recency(&self, lists: &Lists) -> Vec<(Id, u32)> {
        let weightless = lists
            .attached(0..lists.end())
            .filter(|(_, slot)| !slot.region().is_list());
        let ids = lists
            .iter_back(Region::Window)
            .chain(weightless.map(|(id, _)| id));
        let wanted = self.wanted.min(lists.len() as usize);
        ids.take(wanted).map(|id| (id, lists[id].hash())).collect()
    }
}
