//! Expiry and stale tickets: the two reasons to look at a ticket that is not at the front.
//!
//! A ticket's deadline may be early, since reads and overwrites put a deadline off without telling
//! the policy. So a ticket that is due is checked against its entry, and may get a later deadline.

use std::collections::BTreeMap;

use super::entries::Entries;
use super::queue::{PAGE, Part, Queue};
use super::ticket::{Name, Ticket};
use crate::expiry::NEVER;

/// How much one pass may expire.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    /// The entries that it expires for the sake of the room that writes need.
    pub(crate) for_room: usize,
    /// The entries that it expires beyond those.
    pub(crate) spare: usize,
    /// The tickets that it may find due in vain, because they are stale or early.
    pub(crate) misses: usize,
}

impl Quota {
    /// The part that the next expiry would use up, unless the pass is to stop.
    fn allowance(&mut self, needs_room: bool) -> Option<&mut usize> {
        let allowance = match needs_room && self.for_room > 0 {
            true => &mut self.for_room,
            false => &mut self.spare,
        };
        (*allowance > 0 && self.misses > 0).then_some(allowance)
    }
}

/// The tickets that are only timers: for entries of weight zero, and for deadlines that were
/// brought forward.
#[derive(Default)]
pub(super) struct Timers {
    queue: Queue,
    /// The deadline of each name's one valid timer, so that timers cannot pile up for one entry.
    valid: BTreeMap<Name, u64>,
    /// The queue that is being swept.
    swept: usize,
    /// The queues that have been swept to their end since a stale ticket was last found.
    swept_in_vain: usize,
}

impl Timers {
    pub(super) fn add(&mut self, timer: Ticket) {
        if timer.deadline < *self.valid.get(&timer.name).unwrap_or(&NEVER) {
            self.valid.insert(timer.name, timer.deadline);
            self.queue.push_back(timer);
        }
    }

    /// No entry expires before this. `queues` hold all other tickets.
    #[inline]
    pub(super) fn earliest(&self, queues: &[Queue]) -> u64 {
        let earliest = queues.iter().map(Queue::earliest);
        earliest.fold(self.queue.earliest(), u64::min)
    }

    #[inline]
    pub(super) fn tickets(&self, queues: &[Queue]) -> usize {
        queues.iter().map(Queue::len).sum::<usize>() + self.queue.len()
    }

    /// Expires entries, the earliest first, until none is due at `now` or the quota is used up.
    /// `before_expiry` is shown each entry that may be about to go.
    pub(super) fn expire<E: Entries>(
        &mut self,
        queues: &mut [Queue],
        entries: &mut E,
        (now, capacity): (u64, i128),
        quota: &mut Quota,
        mut before_expiry: impl FnMut(&E, Name),
    ) {
        loop {
            let earliest = self.earliest(queues);
            if earliest > now || quota.allowance(entries.weight() > capacity).is_none() {
                return;
            }
            let index = queues.iter().position(|queue| queue.earliest() == earliest);
            let is_due = |ticket: &Ticket| ticket.deadline <= now;
            self.sift(
                index.map(|index| &mut queues[index]),
                Part::Earliest,
                entries,
                is_due,
                |entries: &mut E, ticket: Ticket| {
                    let Some(allowance) = quota.allowance(entries.weight() > capacity) else {
                        return Some(ticket.deadline);
                    };
                    before_expiry(entries, ticket.name);
                    match entries.expire(ticket.name, now) {
                        true => *allowance -= 1,
                        false => quota.misses -= 1,
                    }
                    entries.deadline(ticket.name)
                },
            );
        }
    }

    /// Looks at up to `pages` pages for stale tickets, if over a third of all tickets are stale.
    /// Tells whether there may be more to find.
    pub(super) fn sweep<E: Entries>(
        &mut self,
        queues: &mut [Queue],
        entries: &mut E,
        (count, pages): (u64, usize),
    ) -> bool {
        for page in 0.. {
            let tickets = self.tickets(queues);
            let needed = count + count.min(self.valid.len() as u64);
            let is_littered = tickets as u64 > needed + needed / 2 + 2 * PAGE as u64;
            if !is_littered || page == pages {
                return is_littered;
            }
            let review = |entries: &mut E, ticket: Ticket| entries.deadline(ticket.name);
            let queue = queues.get_mut(self.swept);
            if self.sift(queue, Part::Next, entries, |_| true, review) {
                self.swept = (self.swept + 1) % (queues.len() + 1);
                self.swept_in_vain += 1;
            }
            if self.tickets(queues) < tickets {
                self.swept_in_vain = 0;
            } else if self.swept_in_vain > queues.len() + 1 {
                // The surplus are second tickets of live entries, which no sweep can tell apart.
                self.swept_in_vain = 0;
                return false;
            }
        }
        unreachable!("the pages are counted")
    }

    /// Gives each ticket of a page that `is_wanted` the deadline that `review` returns, or drops it
    /// if there is none. Without a queue, the page is one of the timers'.
    fn sift<E: Entries>(
        &mut self,
        queue: Option<&mut Queue>,
        part: Part,
        entries: &mut E,
        is_wanted: impl Fn(&Ticket) -> bool,
        mut review: impl FnMut(&mut E, Ticket) -> Option<u64>,
    ) -> bool {
        let mut valid = queue.is_none().then_some(&mut self.valid);
        let mut sift = |tickets: &mut Vec<Ticket>| {
            let wanted: Vec<Ticket> = tickets.iter().copied().filter(&is_wanted).collect();
            entries.prefetch(&wanted);
            tickets.retain_mut(|ticket| {
                if !is_wanted(ticket) {
                    return true;
                }
                let is_superseded =
                    |valid: &BTreeMap<Name, u64>| valid.get(&ticket.name) != Some(&ticket.deadline);
                if valid.as_deref().is_some_and(is_superseded) {
                    return false;
                }
                let deadline = review(entries, *ticket);
                let deadline = deadline.filter(|&at| at != NEVER || ticket.weight > 0);
                match (&mut valid, deadline) {
                    (Some(valid), Some(deadline)) => _ = valid.insert(ticket.name, deadline),
                    (Some(valid), None) => _ = valid.remove(&ticket.name),
                    (None, _) => {}
                }
                ticket.deadline = deadline.unwrap_or(NEVER);
                deadline.is_some()
            });
        };
        queue.unwrap_or(&mut self.queue).sift(part, &mut sift)
    }

    pub(super) fn tidy(&mut self) {
        self.queue.tidy();
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate(&self) -> Result<Vec<Ticket>, String> {
        let mut timers = self.queue.validate()?;
        timers.retain(|timer| self.valid.get(&timer.name) == Some(&timer.deadline));
        match timers.len() >= self.valid.len() {
            true => Ok(timers),
            false => Err("a timer is missing".to_owned()),
        }
    }
}
