//! A hierarchical timer wheel over slab indices, exact to the nanosecond.
//!
//! A deadline is read as eleven digits of six bits. A timer later than the wheel's `cursor` is filed
//! under the highest digit in which the two differ, so lower levels always hold earlier timers and a
//! bitmap per level finds the earliest bucket without stepping through time. When that bucket's span
//! has begun, its whole list becomes the *open* list in one step. `poll` then takes the open timers
//! one by one: it returns those that are due and files the others again, at a lower level.
//!
//! The wheel is single-threaded; whoever holds the maintenance lock owns it.

#![forbid(unsafe_code)]

#[cfg(test)]
mod tests;
mod timers;
#[cfg(any(test, feature = "_validate"))]
mod validate;

use crate::policy::Id;
use timers::{NONE, Timer, Timers};

const DIGIT_BITS: u32 = 6;
const BUCKETS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;

#[derive(Clone)]
struct Level {
    /// A bit for each bucket that holds a timer.
    occupied: u64,
    /// The first timer of each bucket's circular list.
    heads: [Id; BUCKETS],
}

/// The deadlines of a cache's entries.
pub(crate) struct Wheel {
    timers: Timers,
    /// Empty while there are no timers.
    levels: Vec<Level>,
    /// The first timer of the circular list of those in no bucket.
    open: Id,
    /// Every timer in a bucket is later than this.
    cursor: u64,
    /// No bucket's span begins before this, which makes an idle poll one comparison.
    quiet_until: u64,
}

impl Wheel {
    /// Allocates nothing.
    pub(crate) fn new() -> Self {
        Self {
            timers: Timers::default(),
            levels: Vec::new(),
            open: NONE,
            cursor: 0,
            quiet_until: u64::MAX,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.timers.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn deadline(&self, id: Id) -> Option<u64> {
        self.timers.get(id).map(|timer| timer.deadline)
    }

    /// Sets or replaces the deadline of `id`, which may lie in the past.
    pub(crate) fn schedule(&mut self, id: Id, deadline: u64) {
        match self.deadline(id) {
            Some(current) if current == deadline => return,
            Some(_) => self.unlink(id),
            None => self.timers.insert(id),
        }
        if self.levels.is_empty() {
            self.levels = vec![
                Level {
                    occupied: 0,
                    heads: [NONE; BUCKETS]
                };
                LEVELS
            ];
        }
        self.file(id, deadline);
    }

    /// Removes the timer of `id`, if it has one.
    #[inline]
    pub(crate) fn cancel(&mut self, id: Id) {
        if self.timers.get(id).is_some() {
            self.remove(id);
        }
    }

    /// Hands the timer of `from`, if it has one, over to `to`.
    pub(crate) fn relocate(&mut self, from: Id, to: Id) {
        if let Some(deadline) = self.deadline(from).filter(|_| from != to) {
            self.schedule(to, deadline);
            self.remove(from);
        }
    }

    /// Removes and returns a timer whose deadline is at or before `now`.
    ///
    /// Each timer that is looked at and not yet due costs one unit of `cascade_budget`. `None` with
    /// budget left means that nothing is due.
    pub(crate) fn poll(&mut self, now: u64, cascade_budget: &mut usize) -> Option<Id> {
        if now < self.cursor {
            return self.poll_behind_cursor(now, cascade_budget);
        }
        loop {
            if self.open == NONE && (now < self.quiet_until || !self.open_earliest_bucket(now)) {
                return None;
            }
            let id = self.open;
            let deadline = self.timers[id].deadline;
            if deadline <= now {
                self.remove(id);
                return Some(id);
            }
            *cascade_budget = cascade_budget.checked_sub(1)?;
            self.unlink(id);
            self.file(id, deadline);
        }
    }

    /// When the clock has stepped back, only open timers can be due.
    #[cold]
    fn poll_behind_cursor(&mut self, now: u64, cascade_budget: &mut usize) -> Option<Id> {
        let mut id = self.open;
        while self.timers.get(id)?.deadline > now {
            *cascade_budget = cascade_budget.checked_sub(1)?;
            id = Some(self.timers[id].next).filter(|&next| next != self.open)?;
        }
        self.remove(id);
        Some(id)
    }

    /// Opens the earliest bucket if its span has begun, and says whether it has.
    fn open_earliest_bucket(&mut self, now: u64) -> bool {
        let Some(level) = self.levels.iter().position(|level| level.occupied != 0) else {
            self.quiet_until = u64::MAX;
            return false;
        };
        let bucket = self.levels[level].occupied.trailing_zeros() as usize;
        let head = self.levels[level].heads[bucket];
        let (first, last) = span(self.timers[head].deadline, level);
        self.quiet_until = first;
        if now < first {
            return false;
        }
        // Anywhere in this span, the cursor leaves every other timer in the right bucket.
        self.cursor = now.min(last);
        self.open = head;
        self.levels[level].heads[bucket] = NONE;
        self.levels[level].occupied &= !(1 << bucket);
        true
    }

    /// The level and the bucket of a deadline that is later than the cursor.
    fn place(&self, deadline: u64) -> Option<(usize, usize)> {
        (deadline > self.cursor).then(|| {
            let level = (deadline ^ self.cursor).ilog2() / DIGIT_BITS;
            (
                level as usize,
                (deadline >> (level * DIGIT_BITS)) as usize % BUCKETS,
            )
        })
    }

    /// Links a timer that is in no list.
    fn file(&mut self, id: Id, deadline: u64) {
        let place = self.place(deadline);
        let head = match place {
            Some((level, bucket)) => {
                self.quiet_until = self.quiet_until.min(span(deadline, level).0);
                self.levels[level].occupied |= 1 << bucket;
                &mut self.levels[level].heads[bucket]
            }
            None => &mut self.open,
        };
        let (previous, next) = if *head == NONE {
            (id, id)
        } else {
            let last = std::mem::replace(&mut self.timers[*head].previous, id);
            self.timers[last].next = id;
            (last, *head)
        };
        self.timers[id] = Timer {
            deadline,
            previous,
            next,
        };
        // An overdue timer goes first, ahead of open timers that may cost budget.
        if *head == NONE || place.is_none() {
            *head = id;
        }
    }

    fn unlink(&mut self, id: Id) {
        let Timer {
            deadline,
            previous,
            next,
        } = self.timers[id];
        self.timers[previous].next = next;
        self.timers[next].previous = previous;
        let successor = if next == id { NONE } else { next };
        if self.open == id {
            self.open = successor;
        } else if let Some((level, bucket)) = self.place(deadline) {
            let level = &mut self.levels[level];
            if level.heads[bucket] == id {
                level.heads[bucket] = successor;
                level.occupied &= !(u64::from(successor == NONE) << bucket);
            }
        }
    }

    fn remove(&mut self, id: Id) {
        self.unlink(id);
        self.timers.remove(id);
        if self.is_empty() {
            *self = Self {
                cursor: self.cursor,
                ..Self::new()
            };
        }
    }
}

/// The first and the last instant of the bucket that holds `deadline` at `level`.
fn span(deadline: u64, level: usize) -> (u64, u64) {
    let lower_digits = (1 << (level as u32 * DIGIT_BITS)) - 1;
    (deadline & !lower_digits, deadline | lower_digits)
}
