//! A first-in, first-out queue of tickets, which also finds the ticket with the earliest deadline.
//!
//! The tickets at its two ends lie in plain vectors. Those in between are packed in pages, so no
//! step copies more than a page, and memory follows the length. A sorted set holds each page's
//! earliest deadline. That is all there is to a timer: a ticket that leaves has none to cancel.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::ticket::{Name, Ticket};
use crate::expiry::NEVER;
use crate::sync::sized;

pub(super) const PAGE: usize = sized(64, 2);
/// How many tickets from the front are prefetched together.
const RUN: usize = 32;

/// Up to [`PAGE`] tickets, as a column of names, one of weights and one of deadlines. A column in
/// which all are equal, as without a weigher or without expiry, takes one word.
struct Page {
    words: Box<[u64]>,
    len: u8,
    weights: u8,
    earliest: u64,
}

impl Page {
    fn pack(tickets: &[Ticket]) -> Self {
        let first = tickets[0];
        let (mut weight_bits, mut deadline_bits) = (0, 0);
        for ticket in tickets {
            weight_bits |= ticket.weight ^ first.weight;
            deadline_bits |= ticket.deadline ^ first.deadline;
        }
        let column = |differing_bits: u64| match differing_bits {
            0 => &tickets[..1],
            _ => tickets,
        };
        let (weights, deadlines) = (column(weight_bits), column(deadline_bits));
        let mut words = Vec::with_capacity(tickets.len() + weights.len() + deadlines.len());
        words.extend(tickets.iter().map(|ticket| ticket.name.0));
        words.extend(weights.iter().map(|ticket| ticket.weight));
        words.extend(deadlines.iter().map(|ticket| ticket.deadline));
        Self {
            words: words.into(),
            len: tickets.len() as u8,
            weights: weights.len() as u8,
            earliest: earliest_of(deadlines),
        }
    }

    /// Appends its tickets, from the last to the first.
    fn unpack(&self, tickets: &mut Vec<Ticket>) {
        let (names, rest) = self.words.split_at(self.len.into());
        let (weights, deadlines) = rest.split_at(self.weights.into());
        let (weight, deadline, start) = (weights[0], deadlines[0], tickets.len());
        tickets.extend(names.iter().rev().map(|&name| Ticket {
            name: Name(name),
            weight,
            deadline,
        }));
        for (ticket, &weight) in tickets[start..].iter_mut().rev().zip(weights) {
            ticket.weight = weight;
        }
        for (ticket, &deadline) in tickets[start..].iter_mut().rev().zip(deadlines) {
            ticket.deadline = deadline;
        }
    }

    fn tickets(&self) -> Vec<Ticket> {
        let mut tickets = Vec::new();
        self.unpack(&mut tickets);
        tickets.reverse();
        tickets
    }
}

fn earliest_of(tickets: &[Ticket]) -> u64 {
    let deadlines = tickets.iter().map(|ticket| ticket.deadline);
    deadlines.min().unwrap_or(NEVER)
}

fn weight_of(tickets: &[Ticket]) -> i128 {
    tickets.iter().map(|ticket| i128::from(ticket.weight)).sum()
}

/// Which tickets [`Queue::sift`] shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    /// The page with the earliest deadline.
    Earliest,
    /// Each page in turn.
    Next,
}

pub(super) struct Queue {
    /// In reverse order, so its last ticket is the queue's first.
    front: Vec<Ticket>,
    /// Numbered from the front to the back.
    pages: BTreeMap<i64, Page>,
    back: Vec<Ticket>,
    /// The earliest deadline and the number of each page that has a deadline.
    timers: BTreeSet<(u64, i64)>,
    /// No deadline at either end is earlier than this.
    earliest_at_ends: u64,
    /// The tickets in `front` from this index on have been prefetched.
    prefetched: usize,
    /// The first number that [`Part::Next`] has not shown in this round.
    cursor: i64,
    len: usize,
    weight: i128,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            front: Vec::new(),
            pages: BTreeMap::new(),
            back: Vec::new(),
            timers: BTreeSet::new(),
            earliest_at_ends: NEVER,
            prefetched: 0,
            cursor: i64::MIN,
            len: 0,
            weight: 0,
        }
    }
}

impl Queue {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The weight of the tickets, stale ones included.
    #[inline(always)]
    pub(super) fn weight(&self) -> i128 {
        self.weight
    }

    /// No ticket's deadline is earlier than this.
    #[inline]
    pub(super) fn earliest(&self) -> u64 {
        let in_pages = self.timers.first().map_or(NEVER, |timer| timer.0);
        in_pages.min(self.earliest_at_ends)
    }

    #[inline(always)]
    fn count_in(&mut self, ticket: &Ticket) {
        self.len += 1;
        self.weight += i128::from(ticket.weight);
        self.earliest_at_ends = self.earliest_at_ends.min(ticket.deadline);
    }

    #[inline(always)]
    pub(super) fn push_back(&mut self, ticket: Ticket) {
        if self.back.len() == PAGE {
            self.pack_back();
        }
        self.count_in(&ticket);
        self.back.push(ticket);
    }

    #[inline(never)]
    fn pack_back(&mut self) {
        let number = self.pages.last_key_value().map_or(0, |(last, _)| last + 1);
        self.insert_page(number, Page::pack(&self.back));
        self.back.clear();
    }

    #[inline(always)]
    pub(super) fn push_front(&mut self, ticket: Ticket) {
        if self.front.len() == 2 * PAGE {
            self.pack_front();
        }
        self.count_in(&ticket);
        self.front.push(ticket);
    }

    #[cold]
    fn pack_front(&mut self) {
        let number = self.pages.first_key_value();
        let number = number.map_or(0, |(first, _)| first - 1);
        self.front[..PAGE].reverse();
        self.insert_page(number, Page::pack(&self.front[..PAGE]));
        self.front.drain(..PAGE);
        self.prefetched = self.front.len();
    }

    /// Takes the first ticket. Now and then it first shows `prefetch` the next few.
    #[inline(always)]
    pub(super) fn pop(&mut self, prefetch: impl FnOnce(&[Ticket])) -> Option<Ticket> {
        if self.front.len() <= self.prefetched {
            prefetch(self.next_run());
        }
        let ticket = self.front.pop()?;
        self.len -= 1;
        self.weight -= i128::from(ticket.weight);
        Some(ticket)
    }

    #[inline(never)]
    fn next_run(&mut self) -> &[Ticket] {
        if self.front.is_empty() {
            let first = self.pages.first_key_value().map(|(&number, _)| number);
            if let Some(page) = first.and_then(|number| self.remove_page(number)) {
                page.unpack(&mut self.front);
                self.earliest_at_ends = self.earliest_at_ends.min(page.earliest);
            } else {
                mem::swap(&mut self.front, &mut self.back);
                self.front.reverse();
            }
        }
        self.prefetched = self.front.len().saturating_sub(RUN);
        &self.front[self.prefetched..]
    }

    fn insert_page(&mut self, number: i64, page: Page) {
        if page.earliest != NEVER {
            self.timers.insert((page.earliest, number));
        }
        self.pages.insert(number, page);
    }

    fn remove_page(&mut self, number: i64) -> Option<Page> {
        let page = self.pages.remove(&number)?;
        if page.earliest != NEVER {
            self.timers.remove(&(page.earliest, number));
        }
        Some(page)
    }

    /// Lets `sift` drop the tickets of a page, or of the two ends, and change their deadlines. The
    /// rest keep their order. Tells whether that ended a round of [`Part::Next`].
    pub(super) fn sift(&mut self, part: Part, sift: &mut dyn FnMut(&mut Vec<Ticket>)) -> bool {
        let (len, weight) = (&mut self.len, &mut self.weight);
        let mut counted = |tickets: &mut Vec<Ticket>| {
            (*len, *weight) = (*len - tickets.len(), *weight - weight_of(tickets));
            sift(tickets);
            (*len, *weight) = (*len + tickets.len(), *weight + weight_of(tickets));
        };
        let page = match part {
            Part::Earliest => (self.timers.first())
                .filter(|timer| timer.0 < self.earliest_at_ends)
                .and_then(|timer| self.pages.get_key_value(&timer.1)),
            Part::Next => self.pages.range(self.cursor..).next(),
        };
        let number = page.map(|(&number, _)| number);
        if part == Part::Next {
            self.cursor = number.map_or(i64::MIN, |number| number + 1);
        }
        let Some((&number, page)) = page else {
            counted(&mut self.front);
            counted(&mut self.back);
            self.earliest_at_ends = earliest_of(&self.front).min(earliest_of(&self.back));
            self.prefetched = self.prefetched.min(self.front.len());
            return true;
        };
        let mut tickets = page.tickets();
        counted(&mut tickets);
        self.replace_page(number, tickets);
        false
    }

    /// Merges the page with its neighbours where they fit, so that pages stay half full on average.
    fn replace_page(&mut self, number: i64, mut tickets: Vec<Ticket>) {
        self.remove_page(number);
        let neighbours = [
            self.pages.range(..number).next_back(),
            self.pages.range(number..).next(),
        ];
        for (other, len) in neighbours
            .map(|neighbour| neighbour.map(|(&other, page)| (other, usize::from(page.len))))
            .into_iter()
            .flatten()
        {
            if tickets.len() + len <= PAGE {
                let at = if other < number { 0 } else { tickets.len() };
                let page = self.remove_page(other).expect("it was just found");
                tickets.splice(at..at, page.tickets());
                // Its tickets must not be passed over in this round.
                if other >= self.cursor {
                    self.cursor = self.cursor.min(number);
                }
            }
        }
        if !tickets.is_empty() {
            self.insert_page(number, Page::pack(&tickets));
        }
    }

    /// Frees the buffers of a queue that is empty.
    pub(super) fn tidy(&mut self) {
        if self.len == 0 {
            *self = Self::default();
        }
    }
}

#[cfg(any(test, feature = "_validate"))]
impl Queue {
    /// All tickets from the front to the back, if the queue's figures agree with them.
    pub(super) fn validate(&self) -> Result<Vec<Ticket>, String> {
        let mut tickets: Vec<Ticket> = self.front.iter().rev().copied().collect();
        tickets.extend(self.pages.values().flat_map(Page::tickets));
        tickets.extend(&self.back);
        let timers = self.pages.iter().map(|(&at, page)| (page.earliest, at));
        if (tickets.len(), weight_of(&tickets)) != (self.len, self.weight) {
            return Err("a queue's length or weight is wrong".to_owned());
        }
        if self.timers != timers.filter(|timer| timer.0 != NEVER).collect()
            || earliest_of(&tickets) < self.earliest()
        {
            return Err("a queue would miss a deadline".to_owned());
        }
        Ok(tickets)
    }
}
