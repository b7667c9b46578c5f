//! The default policy and its variants: W-TinyLFU with a window that adapts.
//!
//! ```text
//!  insert -> window -> contest -> probation <-> protected
//!                         |           |
//!                      rejected    evicted
//! ```
//!
//! The three regions are queues of tickets. A hit only marks its entry, whose ticket moves when it
//! reaches the front of its queue.
//!
//! This file takes in tickets and reads. `round` moves tickets on and evicts, with `victims` and
//! `contest`. Three parts each answer one question for them: `history` how often a key was asked
//! for, `worth` what a hit is worth, and `sizer` how large the window should be.

mod contest;
pub(super) mod ghosts;
mod history;
mod round;
mod sizer;
mod victims;
mod worth;

use super::entries::Entries;
use super::queue::Queue;
use super::ticket::{Arrival, Name, Read, ReadKind, Ticket};
use super::usage::{Epoch, Region, Usage};
use contest::Contests;
use history::History;
use round::Round;
use sizer::Sizer;
pub(super) use worth::Goal;
use worth::Worth;

const WINDOW: usize = Region::Window as usize;
const PROBATION: usize = Region::Probation as usize;
const PROTECTED: usize = Region::Protected as usize;

/// The alignment keeps what other threads write out of its cache lines.
#[repr(align(64))]
pub(super) struct Adaptive {
    queues: [Queue; 3],
    capacity: i128,
    window_budget: i128,
    main_budget: i128,
    protected_budget: i128,
    /// Whether an entry that was hit in the window goes round again.
    has_window_chances: bool,
    /// The greatest weight that a ticket has come with.
    heaviest: u64,
    contests: Contests,
    history: History,
    worth: Worth,
    sizer: Sizer,
    /// The extra looks that the search for victims may still take.
    saved_looks: u32,
    victims_examined: u64,
}

impl Adaptive {
    pub(super) fn new(goal: Goal, prunes_early: bool) -> Self {
        Self {
            queues: Default::default(),
            capacity: 0,
            window_budget: 0,
            main_budget: 0,
            protected_budget: 0,
            has_window_chances: false,
            heaviest: 0,
            contests: Contests::new(prunes_early),
            history: History::new(),
            worth: Worth::new(goal),
            sizer: Sizer::new(),
            saved_looks: victims::MOST_LOOKS_SAVED,
            victims_examined: 0,
        }
    }

    #[inline]
    pub(super) fn epoch(&self) -> Epoch {
        self.history.epoch()
    }

    #[inline]
    pub(super) fn queues(&self) -> &[Queue] {
        &self.queues
    }

    #[inline]
    pub(super) fn queues_mut(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    #[inline]
    pub(super) fn queues_and_history(&mut self) -> (&mut [Queue], &mut History) {
        (&mut self.queues, &mut self.history)
    }

    pub(super) fn victims_examined(&self) -> u64 {
        self.victims_examined
    }

    pub(super) fn set_capacity(&mut self, capacity: i128) {
        self.capacity = capacity;
        self.sizer.set_capacity(capacity.try_into().ok());
        self.set_budgets(0);
    }

    /// Divides the capacity as the sizer says, but leaves the main region room for `heaviest`.
    fn set_budgets(&mut self, heaviest: u64) {
        let capacity = u64::try_from(self.capacity).unwrap_or(0);
        let window = (capacity as f64 * f64::from(self.sizer.share())).round() as u64;
        self.window_budget = window.max(1).min(capacity.saturating_sub(heaviest)).into();
        self.main_budget = self.capacity - self.window_budget;
        self.protected_budget = self.main_budget - self.main_budget / 4;
        // Each chance brings a newcomer nearer to the front, and a batch must not get there.
        self.has_window_chances = self.sizer.batches() >= 2.0;
    }

    /// Whether the cache is at most half full, and no entry has ever taken more than the other half.
    /// Nothing is about to be evicted then, so the policy need not hear of misses and removals, nor
    /// of the hits that size the window.
    #[inline(always)]
    pub(super) fn is_roomy(&self, entries: &impl Entries) -> bool {
        entries.weight().max(self.heaviest.into()) <= self.capacity >> 1
    }

    fn measure(&mut self, entries: &impl Entries) {
        let weight = u64::try_from(entries.weight().max(1)).unwrap_or(u64::MAX);
        (self.worth).set_mean_weight(weight as f32 / entries.count().max(1) as f32);
    }

    #[inline(never)]
    fn revise_window(&mut self, entries: &impl Entries) {
        if self.is_roomy(entries) {
            return self.sizer.rest(entries.count());
        }
        self.measure(entries);
        let held = self.queues.each_ref().map(|queue| queue.weight() as f32);
        (self.sizer).revise(held, entries.count(), self.worth.mean_weight());
        self.set_budgets(0);
    }

    pub(super) fn read(&mut self, reads: &[Read]) {
        let needs_sketch = |read: &&Read| matches!(read.kind, ReadKind::Miss | ReadKind::Removal);
        for read in reads.iter().filter(needs_sketch) {
            self.history.prefetch(read.hash);
        }
        for &Read {
            kind,
            hash,
            weight,
            usage,
            ..
        } in reads
        {
            match kind {
                ReadKind::Hit => {
                    if !usage.is_referenced() && weight > 0.0 {
                        let worth = self.worth.of_hit(weight, usage);
                        self.sizer.observe_first_hit(hash, worth, usage.region());
                    }
                    self.history.count_hits(usage, 1);
                }
                ReadKind::Repeat => self.history.count_hits(usage, Read::REPEATS.into()),
                ReadKind::Miss => {
                    self.sizer.observe_return(hash);
                    self.history.count_miss(hash);
                }
                ReadKind::Removal => self.history.remember(hash, usage),
            }
        }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, entries: &impl Entries, ticket: Ticket, arrival: Arrival) {
        let follows_miss = arrival == Arrival::Missed;
        self.history.count_insertion(entries.count(), follows_miss);
        if follows_miss {
            self.sizer.observe_return(ticket.name.hash());
        }
        self.heaviest = self.heaviest.max(ticket.weight);
        if arrival == Arrival::Restored {
            return self.queues[PROBATION].push_front(ticket);
        }
        if i128::from(ticket.weight) > self.window_budget {
            // It becomes the first candidate instead of flushing the window.
            self.queues[WINDOW].push_front(ticket);
        } else {
            self.queues[WINDOW].push_back(ticket);
        }
        if self.sizer.observe_insertion(ticket.weight) {
            self.revise_window(entries);
        }
    }

    /// Tells whether the entries fit after about this many steps.
    pub(super) fn evict(&mut self, entries: &mut impl Entries, steps: usize) -> bool {
        self.measure(entries);
        Round::new(self, entries, steps).run()
    }

    /// Takes a step towards a lower capacity, and tells whether there was a ticket left for it.
    pub(super) fn trim(&mut self, entries: &mut impl Entries) -> bool {
        Round::new(self, entries, 0).trim()
    }

    /// Hits come before frequency, since an entry without any may owe its count to collisions.
    pub(super) fn rank(&self, name: Name, usage: Usage) -> (u64, u8) {
        let count = match usage.region() {
            Region::Window => self.history.merged(name.hash(), usage),
            _ => usage.count(self.epoch()),
        };
        let heat = u64::from(usage.was_hit() && count > 0) << 32 | u64::from(count);
        (heat + 1, count.try_into().unwrap_or(u8::MAX))
    }

    pub(super) fn tidy(&mut self, entries: u64) -> bool {
        self.contests.tidy();
        let has_shrunk = self.history.shrink(entries);
        if has_shrunk {
            self.sizer.fit_to(entries);
        }
        has_shrunk
    }
}
