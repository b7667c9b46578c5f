//! Runs events through all miniatures, and keeps the sample as large as the memory for it allows.

use super::event::{Action, Event};
use super::log::{Log, checksum};
use super::miniature::Miniature;
use super::window::{Forecast, Gain, MULTIPLES, POINTS, Period, Window};
use super::{Likeness, Observed};
use crate::policy::Cost;

/// The entries that all miniatures may have together. Each takes about 150 bytes.
const MOST_ENTRIES: usize = 4200;
/// The part of the sample that is kept when they have more.
const SHRINKAGE: f64 = 0.85;
/// Results go to the window after this many events, or the second many if the log is never empty.
const SETTLE_AFTER: (u64, u64) = (256, 4096);

/// Only a small cache has this share, at which its farthest miniatures have enough keys too.
const LARGEST_SHARE: f64 = 8.0;

pub(super) struct Simulation {
    /// One for each of the [`MULTIPLES`].
    miniatures: [Miniature; POINTS],
    capacity: u64,
    /// The share of all keys that a miniature takes, before its [`density`](Self::density).
    share: f64,
    is_budgeted: bool,
    /// The mean of recent costs, which stands in for an unknown one.
    typical_cost: f64,
    now: u64,
    /// The events that were replayed since the last settling, and what each miniature gained by them.
    replayed: u64,
    gains: [Gain; POINTS],
    /// The log's head, and the real hits and misses, at the last settling.
    settled: (u64, (u64, u64)),
    window: Window,
}

impl Simulation {
    pub(super) fn new(likeness: Likeness, capacity: u64) -> Self {
        let mut simulation = Self {
            miniatures: std::array::from_fn(|_| Miniature::new(likeness)),
            capacity,
            share: LARGEST_SHARE,
            is_budgeted: false,
            typical_cost: 1.0,
            now: 0,
            replayed: 0,
            gains: Default::default(),
            settled: (0, (0, 0)),
            window: Window::default(),
        };
        simulation.resize(capacity, LARGEST_SHARE);
        simulation
    }

    pub(super) fn last_rank(&self) -> u32 {
        self.miniatures[0].last_rank
    }

    /// Returns whether it was so before.
    pub(super) fn set_budgeted(&mut self, is_budgeted: bool) -> bool {
        let was_budgeted = std::mem::replace(&mut self.is_budgeted, is_budgeted);
        self.resize(self.capacity, self.share);
        was_budgeted
    }

    /// The factor on the share of keys that the miniature of this multiple takes. A small miniature
    /// errs most, and is cheapest to enlarge. Those beyond four times the capacity only show a budget
    /// where a plateau ends, for which a few entries are enough.
    fn density(&self, multiple: f64) -> f64 {
        match multiple {
            ..=4.0 => multiple.sqrt().recip(),
            _ if self.is_budgeted => 0.5 / multiple,
            _ => 0.0,
        }
    }

    /// The number of entries in all miniatures, and their weight.
    fn contents(&self) -> (usize, f64) {
        let each = self.miniatures.iter().map(Miniature::contents);
        each.fold((0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1))
    }

    fn resize(&mut self, capacity: u64, share: f64) {
        (self.capacity, self.share) = (capacity, share);
        for (index, multiple) in MULTIPLES.into_iter().enumerate() {
            let last_rank = f64::from(u32::MAX) * share * self.density(multiple);
            self.miniatures[index].resize(capacity as f64 * multiple, last_rank as u32);
        }
    }

    pub(super) fn replay(&mut self, log: &Log, most: u64, cache: &dyn Observed) {
        log.drain(most, |words| {
            Event::unpack(words).inspect(|&event| self.apply(event));
            if self.contents().0 > MOST_ENTRIES {
                self.resize(self.capacity, self.share * SHRINKAGE);
            }
        });
        let has_caught_up = log.backlog() < SETTLE_AFTER.0;
        if self.replayed >= SETTLE_AFTER.1
            || self.replayed >= SETTLE_AFTER.0 && has_caught_up
            || self.capacity != cache.max_weight()
        {
            self.settle(log, cache);
        }
    }

    fn apply(&mut self, mut event: Event) {
        self.replayed += 1;
        self.now = self.now.max(event.now);
        let (hash, salt) = (event.hash, self.settled.0 + self.replayed);
        let chance = |hash: u32| checksum(salt, &[hash.into(), 0]) as u32;
        if event.action == Action::Purge {
            // The predicate has not seen the keys that only a miniature holds, so chance stands in.
            let purge = |it: &mut Miniature| it.remove_if(|other| chance(other) <= hash);
            return self.miniatures.iter_mut().for_each(purge);
        }
        let found = (self.miniatures.each_mut())
            .map(|it| it.samples(hash).then(|| it.find(hash, self.now)));
        let known = found.iter().rev().find_map(|found| (*found)?);
        if let Some((_, entry)) = known {
            match event.action {
                // A miniature that loads the entry now gives it its whole lifetime.
                Action::Hit => event.deadline = event.now.saturating_add(entry.key.lifetime as u64),
                Action::Miss => event.cost = entry.usage.cost(),
                _ => {}
            }
        }
        let cost = match event.cost {
            Cost::UNKNOWN => self.typical_cost,
            cost => cost.amount().into(),
        };
        self.typical_cost += (cost - self.typical_cost) / 64.0;
        for (index, found) in found.into_iter().enumerate() {
            let (miniature, Some(found)) = (&mut self.miniatures[index], found) else {
                continue;
            };
            let hits = match (event.action, found) {
                (Action::Hit, None) => -1.0 / miniature.share(),
                (Action::Miss, Some(_)) => 1.0 / miniature.share(),
                _ => 0.0,
            };
            self.gains[index] = self.gains[index] + Gain { hits: 1.0, cost } * hits;
            miniature.apply(event, found, chance(hash));
        }
    }

    /// Moves the results so far to the window, and follows the cache's capacity.
    pub(super) fn settle(&mut self, log: &Log, cache: &dyn Observed) {
        let (head, (hits, misses)) = self.settled;
        self.settled = (log.head(), cache.lookups());
        let hits = self.settled.1.0.saturating_sub(hits) as f64;
        let lookups = hits + self.settled.1.1.saturating_sub(misses) as f64;
        // The events that were replayed stand for those that the log has lost too.
        let replayed = std::mem::take(&mut self.replayed);
        let scale = (log.head() - head) as f64 / replayed.max(1) as f64;
        self.window.add(Period {
            capacity: self.capacity as f64,
            lookups,
            sampled: lookups * self.share.min(1.0),
            hits,
            gains: std::mem::take(&mut self.gains).map(|gain| gain * scale),
        });

        let capacity = cache.max_weight();
        let share = self.share_for(capacity, cache);
        if capacity != self.capacity || share != self.share {
            self.resize(capacity, share);
            self.window.keep_near(capacity as f64);
        } else if replayed >= SETTLE_AFTER.0 {
            self.miniatures.iter_mut().for_each(Miniature::tidy);
        }
    }

    /// The share of keys to sample. It rises if even full miniatures would have few entries.
    fn share_for(&self, capacity: u64, cache: &dyn Observed) -> f64 {
        let ((count, weight), real) = (self.contents(), cache.contents());
        // The real entries count as one more, in case that the miniatures are empty.
        let mean_weight = (weight + real.1 as f64 / real.0.max(1) as f64) / (count + 1) as f64;
        let multiples: f64 = MULTIPLES.iter().map(|&it| it * self.density(it)).sum();
        let room = multiples * capacity as f64 / mean_weight.max(1.0);
        let affordable = (SHRINKAGE * MOST_ENTRIES as f64 / room).min(LARGEST_SHARE);
        match affordable >= (2.0 * self.share).min(LARGEST_SHARE) && count < MOST_ENTRIES / 2 {
            true => affordable,
            false => self.share,
        }
    }

    pub(super) fn forecast(&self) -> Option<Forecast> {
        let held = |it: &Miniature| it.contents().1 / it.share();
        (self.window).forecast(
            self.capacity,
            self.miniatures.each_ref().map(held),
            self.typical_cost,
        )
    }
}
