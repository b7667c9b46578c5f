//! Remembers the hashes of keys that left the window lately, and when.
//!
//! The table has a fixed limit. A larger cache follows only the keys whose hashes fall into it, and
//! lets each stand for those left out, so most insertions and evictions never come here.

use std::mem;

const MOST_GHOSTS: usize = 8192;
const GHOSTS_PER_ENTRY: usize = 2;

/// With a worth of zero, the place is empty.
#[derive(Clone, Copy, Default)]
struct Ghost {
    /// The high half of the hash. The index has the low bits.
    check: u16,
    time: u16,
    worth: f32,
}

#[derive(Default)]
pub(in crate::policy) struct Ghosts {
    /// The latest among the keys that share an index.
    ghosts: Vec<Ghost>,
    /// Turns a hash into an index, which may lie beyond the ghosts.
    mask: usize,
}

impl Ghosts {
    /// Keeps the ghosts that stay at their index.
    pub(in crate::policy) fn fit_to(&mut self, entries: u64) {
        let indices = (entries as usize * GHOSTS_PER_ENTRY).next_power_of_two();
        if indices > self.mask + 1 || 4 * indices <= self.mask {
            self.mask = indices - 1;
            (self.ghosts).resize(indices.min(MOST_GHOSTS), Ghost::default());
            self.ghosts.shrink_to_fit();
        }
    }

    #[inline(always)]
    pub(in crate::policy) fn follows(&self, hash: u32) -> bool {
        hash as usize & self.mask < self.ghosts.len()
    }

    /// The number of keys that each followed key stands for.
    #[inline]
    pub(in crate::policy) fn scale(&self) -> f32 {
        (self.mask / MOST_GHOSTS + 1) as f32
    }

    /// Records a followed key, and what its return would be worth.
    #[inline]
    pub(in crate::policy) fn insert(&mut self, hash: u32, time: u16, worth: f32) {
        let check = (hash >> 16) as u16;
        self.ghosts[hash as usize & self.mask] = Ghost { check, time, worth };
    }

    /// Erases the key's ghost, if it has one, and returns its age and worth.
    #[inline(always)]
    pub(in crate::policy) fn remove(&mut self, hash: u32, now: u16) -> Option<(u16, f32)> {
        let ghost = self.ghosts.get_mut(hash as usize & self.mask)?;
        let is_it = ghost.check == (hash >> 16) as u16 && ghost.worth > 0.0;
        let ghost = is_it.then(|| mem::take(ghost))?;
        Some((now.wrapping_sub(ghost.time), ghost.worth))
    }
}
