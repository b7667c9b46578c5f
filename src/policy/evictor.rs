//! The interface that maintenance drives, and the rules that hold under every policy.

use super::adaptive::{Adaptive, Goal};
use super::choice::{Kind, Policy};
use super::entries::Entries;
use super::exact::Exact;
use super::queue::Queue;
use super::ticket::{Arrival, Name, Read, Ticket};
use super::timers::{Quota, Timers};
use super::usage::{Epoch, Usage};

/// The capacity of a cache without a bound.
const UNBOUNDED: i128 = i128::MAX / 2;

enum Algorithm {
    Adaptive(Box<Adaptive>),
    Exact(Box<Exact>),
}

/// Runs the same code on either algorithm.
macro_rules! either {
    ($algorithm:expr, $name:ident => $call:expr) => {
        match $algorithm {
            Algorithm::Adaptive($name) => $call,
            Algorithm::Exact($name) => $call,
        }
    };
}

/// One cache's tickets, and the policy that orders them.
pub(crate) struct Evictor {
    algorithm: Algorithm,
    timers: Timers,
    capacity: i128,
    /// What writes have to evict down to. After the capacity is lowered, this follows it in steps.
    ceiling: i128,
}

impl Evictor {
    /// A capacity of `None` is unbounded. With `has_costs`, entries say what a miss of them costs.
    pub(crate) fn new(policy: Policy, capacity: Option<u64>, has_costs: bool) -> Self {
        let prunes = policy.prunes_early();
        let adaptive = |goal: Goal| Algorithm::Adaptive(Box::new(Adaptive::new(goal, prunes)));
        let mut evictor = Self {
            algorithm: match policy.kind() {
                Kind::HitRatio if has_costs => adaptive(Goal::Cost),
                Kind::HitRatio => adaptive(Goal::Hits),
                Kind::LoadTime => adaptive(Goal::LoadTime),
                Kind::ByteHitRatio => adaptive(Goal::Bytes),
                Kind::Lru => Algorithm::Exact(Box::new(Exact::lru())),
                Kind::Paper(admission, eviction) => {
                    Algorithm::Exact(Box::new(Exact::paper(admission, eviction, prunes)))
                }
            },
            timers: Timers::default(),
            capacity: 0,
            ceiling: 0,
        };
        evictor.set_capacity(capacity, 0);
        evictor
    }

    /// Evicts nothing. If the entries, which weigh `weight`, no longer fit, [`Self::evict`] brings
    /// them down a few at a time.
    pub(crate) fn set_capacity(&mut self, capacity: Option<u64>, weight: i128) {
        self.capacity = capacity.map_or(UNBOUNDED, i128::from);
        self.ceiling = self.capacity.max(weight);
        either!(&mut self.algorithm, it => it.set_capacity(self.capacity));
    }

    /// What readers need to update an entry's [`Usage`]. `None` asks for a [`Read`] of every hit
    /// instead, a ticket for every overwrite and a call of [`Self::forget`] for every removal.
    #[inline]
    pub(crate) fn epoch(&self) -> Option<Epoch> {
        match &self.algorithm {
            Algorithm::Adaptive(adaptive) => Some(adaptive.epoch()),
            Algorithm::Exact(_) => None,
        }
    }

    /// Does a constant amount of work for each read, and neither allocates nor frees.
    #[inline]
    pub(crate) fn read(&mut self, reads: &[Read]) {
        either!(&mut self.algorithm, it => it.read(reads));
    }

    /// Tells, once for every few hundred accesses, that it is time to call [`Usage::caught_up`] on
    /// a few more entries. Otherwise the age in an entry that nobody asks for would wrap around.
    #[inline]
    pub(crate) fn take_ageing_turn(&mut self) -> bool {
        match &mut self.algorithm {
            Algorithm::Adaptive(adaptive) => adaptive.queues_and_history().1.take_ageing_turn(),
            Algorithm::Exact(_) => false,
        }
    }

    /// Queues a ticket, and evicts nothing.
    #[inline(always)]
    pub(crate) fn add(&mut self, entries: &impl Entries, ticket: Ticket, arrival: Arrival) {
        if ticket.weight == 0 {
            return self.timers.add(ticket);
        }
        either!(&mut self.algorithm, it => it.add(entries, ticket, arrival));
    }

    /// Says that an entry of this name has been removed or overwritten.
    pub(crate) fn forget(&mut self, entries: &impl Entries, name: Name) {
        if let Algorithm::Exact(exact) = &mut self.algorithm {
            exact.forget(entries, name);
        }
    }

    /// Holds the contests that are due, and evicts until the entries fit. It stops after about
    /// `steps` entries, and tells whether they fit by then. While a lowered capacity is not reached
    /// they count as fitting if they weigh no more than before, and `trims` more of them go.
    pub(crate) fn evict(&mut self, entries: &mut impl Entries, steps: usize, trims: usize) -> bool {
        if !self.is_trimming() {
            return either!(&mut self.algorithm, it => it.evict(entries, steps));
        }
        for (goal, steps) in [(self.ceiling, steps), (self.capacity, trims)] {
            for _ in 0..steps {
                if entries.weight() <= goal {
                    break;
                }
                if !either!(&mut self.algorithm, it => it.trim(entries)) {
                    // What is left belongs to writes whose tickets are still on their way.
                    self.ceiling = self.capacity;
                    return true;
                }
            }
        }
        self.ceiling = self.capacity.max(entries.weight().min(self.ceiling));
        !self.needs_room(entries)
    }

    /// Whether the policy keeps an exact order, and so has to hear of every hit and overwrite.
    #[inline]
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.algorithm, Algorithm::Exact(_))
    }

    /// Whether the policy wants to hear of misses, removals and each first hit.
    #[inline]
    pub(crate) fn is_curious(&self, entries: &impl Entries) -> bool {
        matches!(&self.algorithm, Algorithm::Adaptive(it) if !it.is_roomy(entries))
    }

    /// Whether the capacity was lowered, and the entries are not down to it yet.
    pub(crate) fn is_trimming(&self) -> bool {
        self.ceiling > self.capacity
    }

    /// Whether the entries weigh more than writes may leave behind.
    pub(crate) fn needs_room(&self, entries: &impl Entries) -> bool {
        entries.weight() > self.ceiling
    }

    fn queues(&self) -> &[Queue] {
        either!(&self.algorithm, it => it.queues())
    }

    /// No entry expires before this.
    #[inline]
    pub(crate) fn earliest_deadline(&self) -> u64 {
        self.timers.earliest(self.queues())
    }

    /// Expires entries, the earliest first, until none is due at `now` or the quota is used up.
    pub(crate) fn expire<E: Entries>(&mut self, entries: &mut E, now: u64, quota: &mut Quota) {
        let limits = (now, self.ceiling);
        match &mut self.algorithm {
            Algorithm::Adaptive(adaptive) => {
                let (queues, history) = adaptive.queues_and_history();
                let remember = |entries: &E, name: Name| {
                    // An entry that stays would have its requests counted twice.
                    let is_due = |_: &_| entries.deadline(name).is_some_and(|end| end <= now);
                    if let Some((_, _, usage)) = entries.find(name).filter(is_due) {
                        history.remember(name.hash(), usage);
                    }
                };
                self.timers.expire(queues, entries, limits, quota, remember);
            }
            Algorithm::Exact(exact) => {
                let mut names = Vec::new();
                let note = |_: &E, name: Name| names.push(name);
                (self.timers).expire(exact.queues_mut(), entries, limits, quota, note);
                names.into_iter().for_each(|it| exact.forget(entries, it));
            }
        }
    }

    /// Looks at up to `pages` pages of tickets for stale ones, if there are many for a cache of
    /// `count` entries. Tells whether that is still so.
    #[inline]
    pub(crate) fn sweep(&mut self, entries: &mut impl Entries, count: u64, pages: usize) -> bool {
        let queues = either!(&mut self.algorithm, it => it.queues_mut());
        self.timers.sweep(queues, entries, (count, pages))
    }

    /// Takes one bounded step towards giving memory back, and says whether more may remain.
    pub(crate) fn tidy(&mut self, entries: &impl Entries) -> bool {
        self.timers.tidy();
        let queues = either!(&mut self.algorithm, it => it.queues_mut());
        queues.iter_mut().for_each(Queue::tidy);
        either!(&mut self.algorithm, it => it.tidy(entries.count()))
    }

    /// How much the policy values an entry that has a weight, and how often it was asked for
    /// lately. The first is above zero, and only good for comparing.
    pub(crate) fn rank(&self, name: Name, usage: Usage) -> (u64, u8) {
        either!(&self.algorithm, it => it.rank(name, usage))
    }

    pub(crate) fn victims_examined(&self) -> u64 {
        either!(&self.algorithm, it => it.victims_examined())
    }

    #[cfg(test)]
    pub(super) fn region(&self, name: Name, usage: Usage) -> super::usage::Region {
        match &self.algorithm {
            Algorithm::Adaptive(_) => usage.region(),
            Algorithm::Exact(exact) => exact.region(name),
        }
    }

    #[cfg(test)]
    pub(super) fn tickets(&self) -> usize {
        self.timers.tickets(self.queues())
    }

    /// Checks every structural invariant, and that each of the `live` entries has a ticket that can
    /// evict it and one that is due by its deadline.
    #[cfg(any(test, feature = "_validate"))]
    pub(crate) fn validate(&self, live: &[Ticket]) -> Result<(), String> {
        use crate::expiry::NEVER;
        use std::collections::BTreeMap;

        let mut tickets = self.timers.validate()?;
        for queue in self.queues() {
            tickets.extend(queue.validate()?);
        }
        if let Algorithm::Exact(exact) = &self.algorithm {
            tickets.extend(exact.validate(live)?);
        }
        let mut known: BTreeMap<Name, (bool, u64)> = BTreeMap::new();
        for ticket in tickets {
            let (can_evict, due) = known.entry(ticket.name).or_insert((false, NEVER));
            (*can_evict, *due) = (*can_evict || ticket.weight > 0, ticket.deadline.min(*due));
        }
        for entry in live {
            let &(can_evict, due) = known.get(&entry.name).unwrap_or(&(false, NEVER));
            if entry.weight > 0 && !can_evict {
                return Err(format!("{entry:?} has no ticket"));
            }
            if due > entry.deadline && entry.deadline != 0 {
                return Err(format!("{entry:?} has no timer by its deadline"));
            }
        }
        Ok(())
    }
}
