//! An ordered set of objects, and the LRU that it makes.

use super::subject::{Model, Usage};
use crate::trace::{Id, Request};

const ABSENT: Id = Id::MAX;

#[derive(Clone, Copy)]
struct Links {
    older: Id,
    newer: Id,
}

/// Objects from oldest to newest, in a ring through one slot past the last object's.
pub(super) struct List<'a> {
    sizes: &'a [u64],
    links: Vec<Links>,
    bytes: u64,
}

impl<'a> List<'a> {
    pub(super) fn new(sizes: &'a [u64]) -> Self {
        let mut links = vec![
            Links {
                older: ABSENT,
                newer: ABSENT
            };
            sizes.len() + 1
        ];
        let end = sizes.len() as Id;
        links[sizes.len()] = Links {
            older: end,
            newer: end,
        };
        Self {
            sizes,
            links,
            bytes: 0,
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn oldest(&self) -> Option<Id> {
        let oldest = self.links[self.sizes.len()].newer;
        (oldest as usize != self.sizes.len()).then_some(oldest)
    }

    /// Adds an absent object as the newest.
    pub(super) fn push(&mut self, id: Id) {
        let end = self.sizes.len();
        let older = std::mem::replace(&mut self.links[end].older, id);
        self.links[older as usize].newer = id;
        self.links[id as usize] = Links {
            older,
            newer: end as Id,
        };
        self.bytes += self.sizes[id as usize];
    }

    /// Returns whether the object was there.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        let Links { older, newer } = self.links[id as usize];
        if older == ABSENT {
            return false;
        }
        self.links[older as usize].newer = newer;
        self.links[newer as usize].older = older;
        self.links[id as usize].older = ABSENT;
        self.bytes -= self.sizes[id as usize];
        true
    }

    /// Removes the oldest objects until at most `bytes` remain. Returns how many went.
    pub(super) fn shrink_to(&mut self, bytes: u64) -> u64 {
        let mut count = 0;
        while self.bytes > bytes
            && let Some(oldest) = self.oldest()
        {
            self.remove(oldest);
            count += 1;
        }
        count
    }
}

pub(super) struct Lru<'a> {
    list: List<'a>,
    capacity: u64,
    evicted: u64,
}

impl<'a> Lru<'a> {
    pub(super) fn new(sizes: &'a [u64], capacity: u64) -> Self {
        Self {
            list: List::new(sizes),
            capacity,
            evicted: 0,
        }
    }

    /// Returns whether the object is held, and makes it the newest if so.
    pub(super) fn touch(&mut self, id: Id) -> bool {
        let is_held = self.list.remove(id);
        if is_held {
            self.list.push(id);
        }
        is_held
    }

    pub(super) fn insert(&mut self, request: Request) {
        if let Some(room) = self.capacity.checked_sub(request.size) {
            self.evicted += self.list.shrink_to(room);
            self.list.push(request.id);
        }
    }
}

impl Model for Lru<'_> {
    fn serve(&mut self, request: Request) -> bool {
        let is_hit = self.touch(request.id);
        if !is_hit {
            self.insert(request);
        }
        is_hit
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.list.bytes(),
            victims_examined: Some(self.evicted),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::subject::play, *};

    #[test]
    fn the_least_recent_objects_make_room_and_an_oversized_one_evicts_nothing() {
        let sizes = [4, 4, 4, 11];
        let mut lru = Lru::new(&sizes, 10);
        assert_eq!(
            play(&mut lru, &sizes, &[0, 1, 0, 2, 3, 0, 2, 1]),
            "..h..hh."
        );
        assert_eq!(
            lru.usage(),
            Usage {
                bytes: 8,
                victims_examined: Some(2)
            }
        );
    }
}
