//! Finds the entries that have to move, after a mass removal, for the high pages to empty.

use super::{PAGE, Slab};
use crate::policy::Id;

impl Slab {
    /// Whether the next allocation lands in a lower page than `id`.
    pub(in crate::policy) fn has_room_below(&self, id: Id) -> bool {
        let mut words = self.open.iter().enumerate().skip(self.first_open);
        words
            .find(|(_, word)| **word != 0)
            .is_some_and(|(index, word)| {
                index * 64 + (word.trailing_zeros() as usize) < id as usize / PAGE
            })
    }

    /// Appends up to `limit` attached entries that lie beyond the pages a dense slab would need.
    /// Each search runs once from the top down, so repeated calls come to an end.
    pub(in crate::policy) fn stragglers(&mut self, limit: usize, out: &mut Vec<(Id, u32)>) {
        self.tidy();
        let dense_pages = (self.live() as usize).div_ceil(PAGE);
        if self.search == 0 {
            if !self.is_sparse() || self.searched_at == self.live() {
                return;
            }
            self.search = self.pages.len() * PAGE;
        }
        let mut found = 0;
        while found < limit {
            if self.search <= dense_pages * PAGE {
                (self.search, self.searched_at) = (0, self.live());
                return;
            }
            self.search -= 1;
            let id = self.search as Id;
            match self.get(id) {
                Some(slot) if slot.region.is_attached() => {
                    out.push((id, slot.hash));
                    found += 1;
                }
                Some(_) => {}
                None => self.search = (self.search / PAGE * PAGE).max(1),
            }
        }
    }
}
