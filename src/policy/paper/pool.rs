//! A set of ids to draw from at random.

use std::num::NonZeroU32;

use crate::policy::parts::id_map::{Id, IdMap};
use crate::policy::parts::paged_vec::PagedVec;

#[derive(Default)]
pub(super) struct Pool {
    ids: PagedVec<Id>,
    /// One more than each member's index in `ids`.
    positions: IdMap<Option<NonZeroU32>>,
}

impl Pool {
    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    pub(super) fn get(&self, index: usize) -> Id {
        self.ids[index]
    }

    pub(super) fn insert(&mut self, id: Id) {
        self.ids.push(id);
        self.positions
            .insert(id, NonZeroU32::new(self.len() as u32));
    }

    /// Says whether `id` was a member.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        let Some(&Some(position)) = self.positions.get(id) else {
            return false;
        };
        self.swap(position.get() as usize - 1, self.len() - 1);
        self.ids.pop();
        self.positions.remove(id);
        true
    }

    pub(super) fn swap(&mut self, first: usize, second: usize) {
        for (id, index) in [(self.ids[first], second), (self.ids[second], first)] {
            self.ids[index] = id;
            self.positions[id] = NonZeroU32::new(index as u32 + 1);
        }
    }
}
