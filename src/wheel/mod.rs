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

use std::mem;

#[cfg(any(test, feature = "_validate"))]
use crate::policy::ensure;
use crate::policy::{Id, IdMap, NONE};

const DIGIT_BITS: u32 = 6;
const BUCKETS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;

#[derive(Clone, Copy)]
struct Timer {
    deadline: u64,
    previous: Id,
    /// [`NONE`] where the id has no timer.
    next: Id,
}

impl Default for Timer {
    fn default() -> Self {
        Self {
            deadline: 0,
            previous: NONE,
            next: NONE,
        }
    }
}

struct Level {
    /// A bit for each bucket that holds a timer.
    occupied: u64,
    /// The first timer of each bucket's circular list.
    heads: [Id; BUCKETS],
}

/// The deadlines of a cache's entries.
pub(crate) struct Wheel {
    timers: IdMap<Timer>,
    /// Timers occupy few levels at a time, so each is allocated when it is needed.
    levels: [Option<Box<Level>>; LEVELS],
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
            timers: IdMap::default(),
            levels: [const { None }; LEVELS],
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
        self.timer(id).map(|timer| timer.deadline)
    }

    #[inline]
    fn timer(&self, id: Id) -> Option<&Timer> {
        self.timers.get(id).filter(|timer| timer.next != NONE)
    }

    /// Sets or replaces the deadline of `id`, which may lie in the past.
    pub(crate) fn schedule(&mut self, id: Id, deadline: u64) {
        match self.deadline(id) {
            Some(current) if current == deadline => {}
            Some(_) => self.refile(id, deadline),
            None => {
                let timer = self.file(id, deadline);
                self.timers.insert(id, timer);
            }
        }
    }

    /// Removes the timer of `id`, if it has one.
    #[inline]
    pub(crate) fn cancel(&mut self, id: Id) {
        if self.timer(id).is_some() {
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
            self.refile(id, deadline);
        }
    }

    /// When the clock has stepped back, only open timers can be due.
    #[cold]
    fn poll_behind_cursor(&mut self, now: u64, cascade_budget: &mut usize) -> Option<Id> {
        let mut id = self.open;
        while self.timer(id)?.deadline > now {
            *cascade_budget = cascade_budget.checked_sub(1)?;
            id = Some(self.timers[id].next).filter(|&next| next != self.open)?;
        }
        self.remove(id);
        Some(id)
    }

    /// Opens the earliest bucket if its span has begun, and says whether it has.
    fn open_earliest_bucket(&mut self, now: u64) -> bool {
        for (number, place) in self.levels.iter_mut().enumerate() {
            place.take_if(|level| level.occupied == 0);
            let Some(level) = place else { continue };
            let bucket = level.occupied.trailing_zeros() as usize;
            let (first, last) = span(self.timers[level.heads[bucket]].deadline, number);
            self.quiet_until = first;
            if now < first {
                return false;
            }
            // Anywhere in this span, the cursor leaves every other timer in the right bucket.
            self.cursor = now.min(last);
            self.open = mem::replace(&mut level.heads[bucket], NONE);
            level.occupied &= !(1 << bucket);
            return true;
        }
        self.quiet_until = u64::MAX;
        false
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

    #[inline(never)]
    fn refile(&mut self, id: Id, deadline: u64) {
        self.unlink(id, self.timers[id]);
        self.timers[id] = self.file(id, deadline);
    }

    /// Links in an id that is in no list, and returns the timer to store for it.
    #[inline(always)]
    fn file(&mut self, id: Id, deadline: u64) -> Timer {
        let place = self.place(deadline);
        let head = match place {
            Some((number, bucket)) => {
                let level = self.levels[number].get_or_insert_with(empty_level);
                if level.heads[bucket] == NONE {
                    self.quiet_until = self.quiet_until.min(span(deadline, number).0);
                    level.occupied |= 1 << bucket;
                }
                &mut level.heads[bucket]
            }
            None => &mut self.open,
        };
        let (previous, next) = if *head == NONE {
            (id, id)
        } else {
            let last = mem::replace(&mut self.timers[*head].previous, id);
            self.timers[last].next = id;
            (last, *head)
        };
        // An overdue timer goes first, ahead of open timers that may cost budget.
        if *head == NONE || place.is_none() {
            *head = id;
        }
        Timer {
            deadline,
            previous,
            next,
        }
    }

    #[inline(always)]
    fn unlink(&mut self, id: Id, timer: Timer) {
        let mut successor = NONE;
        if timer.next != id {
            successor = timer.next;
            self.timers[timer.previous].next = timer.next;
            self.timers[timer.next].previous = timer.previous;
        }
        if self.open == id {
            self.open = successor;
        } else if let Some((number, bucket)) = self.place(timer.deadline) {
            let level = self.levels[number].as_mut();
            if let Some(level) = level.filter(|level| level.heads[bucket] == id) {
                level.heads[bucket] = successor;
                level.occupied &= !(u64::from(successor == NONE) << bucket);
            }
        }
    }

    #[inline(never)]
    fn remove(&mut self, id: Id) {
        let timer = self.timers.remove(id);
        if self.is_empty() {
            self.clear();
        } else {
            self.unlink(id, timer);
        }
    }

    #[cold]
    fn clear(&mut self) {
        *self = Self {
            cursor: self.cursor,
            ..Self::new()
        };
    }
}

#[cold]
fn empty_level() -> Box<Level> {
    Box::new(Level {
        occupied: 0,
        heads: [NONE; BUCKETS],
    })
}

/// The first and the last instant of the bucket that holds `deadline` at `level`.
fn span(deadline: u64, level: usize) -> (u64, u64) {
    let lower_digits = (1 << (level as u32 * DIGIT_BITS)) - 1;
    (deadline & !lower_digits, deadline | lower_digits)
}

#[cfg(any(test, feature = "_validate"))]
impl Wheel {
    /// Checks every structural invariant, in time proportional to the size.
    pub(crate) fn validate(&self) -> Result<(), String> {
        let mut linked = self.validate_list(self.open, None)?;
        for (number, level) in self.levels.iter().enumerate() {
            let Some(level) = level else { continue };
            for (bucket, &head) in level.heads.iter().enumerate() {
                let marked = level.occupied >> bucket & 1 == 1;
                ensure!(
                    marked == (head != NONE),
                    "bucket {bucket} of level {number} is mismarked"
                );
                linked += self.validate_list(head, Some((number, bucket)))?;
            }
        }
        ensure!(
            linked == self.len(),
            "{linked} of {} timers are linked",
            self.len()
        );
        Ok(())
    }

    /// Returns the length of the list.
    fn validate_list(&self, head: Id, place: Option<(usize, usize)>) -> Result<usize, String> {
        let (mut id, mut length) = (head, 0);
        while id != NONE && (id != head || length == 0) {
            let timer = self
                .timer(id)
                .ok_or_else(|| format!("timer {id} is missing"))?;
            let back = self.timers.get(timer.next).map(|next| next.previous);
            ensure!(back == Some(id), "the timer after {id} does not link back");
            if let Some((level, _)) = place {
                ensure!(
                    self.place(timer.deadline) == place,
                    "timer {id} is in the wrong bucket"
                );
                ensure!(
                    span(timer.deadline, level).0 >= self.quiet_until,
                    "timer {id} is hidden"
                );
            }
            (id, length) = (timer.next, length + 1);
        }
        Ok(length)
    }
}
