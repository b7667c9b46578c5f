//! A sparse map from slab index to timer: groups of pages, each freed with its last timer.

use std::ops::{Index, IndexMut};

use crate::policy::Id;
#[cfg(any(test, feature = "_validate"))]
use crate::policy::ensure;

/// No timer.
pub(super) const NONE: Id = Id::MAX;
const TIMERS_PER_PAGE: usize = 64;
const PAGES_PER_GROUP: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Timer {
    pub(super) deadline: u64,
    pub(super) previous: Id,
    /// [`NONE`] where the index has no timer.
    pub(super) next: Id,
}

const VACANT: Timer = Timer {
    deadline: 0,
    previous: NONE,
    next: NONE,
};

struct Group {
    pages: [Option<Box<[Timer; TIMERS_PER_PAGE]>>; PAGES_PER_GROUP],
    /// The number of timers in each page. Kept here, a change touches one line less of the page.
    counts: [u8; PAGES_PER_GROUP],
    len: usize,
}

#[derive(Default)]
pub(super) struct Timers {
    groups: Vec<Option<Box<Group>>>,
    len: usize,
}

/// The group, the page in the group and the offset in the page.
#[inline]
fn locate(id: Id) -> (usize, usize, usize) {
    let page = id as usize / TIMERS_PER_PAGE;
    (
        page / PAGES_PER_GROUP,
        page % PAGES_PER_GROUP,
        id as usize % TIMERS_PER_PAGE,
    )
}

impl Timers {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn get(&self, id: Id) -> Option<&Timer> {
        let (group, page, offset) = locate(id);
        let page = self.groups.get(group)?.as_ref()?.pages[page].as_ref()?;
        Some(&page[offset]).filter(|timer| timer.next != NONE)
    }

    /// Makes room for a timer that the caller then writes.
    pub(super) fn insert(&mut self, id: Id) {
        let (group, page, _) = locate(id);
        if group >= self.groups.len() {
            self.groups.resize_with(group + 1, || None);
        }
        let group = self.groups[group].get_or_insert_with(|| {
            let pages = [const { None }; PAGES_PER_GROUP];
            Box::new(Group {
                pages,
                counts: [0; PAGES_PER_GROUP],
                len: 0,
            })
        });
        group.pages[page].get_or_insert_with(|| Box::new([VACANT; TIMERS_PER_PAGE]));
        group.counts[page] += 1;
        group.len += 1;
        self.len += 1;
    }

    /// Removes a timer that is present.
    pub(super) fn remove(&mut self, id: Id) {
        self[id] = VACANT;
        let (number, page, _) = locate(id);
        let Some(group) = &mut self.groups[number] else {
            return;
        };
        group.counts[page] -= 1;
        group.len -= 1;
        self.len -= 1;
        if group.len == 0 {
            self.groups[number] = None;
        } else if group.counts[page] == 0 {
            group.pages[page] = None;
        }
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate(&self) -> Result<(), String> {
        let mut total = 0;
        for group in self.groups.iter().flatten() {
            let mut in_group = 0;
            for (page, &count) in group.pages.iter().zip(&group.counts) {
                let timers = page.iter().flat_map(|page| page.iter());
                let held = timers.filter(|timer| timer.next != NONE).count();
                ensure!(
                    held == usize::from(count),
                    "a page counts {count} of {held} timers"
                );
                ensure!(
                    page.is_some() == (held > 0),
                    "a page without timers holds memory"
                );
                in_group += held;
            }
            ensure!(in_group > 0, "a group without timers holds memory");
            ensure!(
                in_group == group.len,
                "a group counts {} of {in_group} timers",
                group.len
            );
            total += in_group;
        }
        ensure!(
            total == self.len,
            "the wheel counts {} of {total} timers",
            self.len
        );
        Ok(())
    }
}

impl Index<Id> for Timers {
    type Output = Timer;

    #[inline]
    fn index(&self, id: Id) -> &Timer {
        self.get(id).expect("a linked timer exists")
    }
}

impl IndexMut<Id> for Timers {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut Timer {
        let (group, page, offset) = locate(id);
        let page = self.groups[group]
            .as_mut()
            .and_then(|group| group.pages[page].as_mut());
        &mut page.expect("a linked timer has a page")[offset]
    }
}
