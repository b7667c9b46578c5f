//! Chooses the window's share of the capacity.
//!
//! Room in the window is taken from probation, so the two are compared by the hits that they would
//! get from it. A key that left the window and is asked for again shows how much more room would
//! have kept it. The first hits in probation show what that room earns where it is. Every so often
//! the window moves by the best net gain, or by the least loss.
//!
//! All sizes from the present one up are weighed at once, since keys that return only after a pause
//! give a small step nothing. The arithmetic only steers, so it may round.

use super::ghosts::Ghosts;
use crate::policy::usage::Region;

/// The capacity is cut into this many slices. The share is revised after each slice of insertions,
/// and a ghost's age is the number of slices that have left the window since.
const SLICES: usize = 16;
const SMALLEST_SHARE: f32 = 0.01;
const LARGEST_SHARE: f32 = 0.99;
/// A window that is in use holds a batch of this share of the cache, up to this many entries.
pub(super) const BATCH_SHARE: f32 = 0.05;
const BATCH_ENTRIES: f32 = 256.0;
/// A window is in use if it gets this multiple of probation's hits for its weight.
const IN_USE: f32 = 0.1;
/// What an idle window pays on top, as a multiple of the square of probation's rate of hits.
const SURCHARGE: f32 = 2.0;
/// The part of the counts that each revision keeps.
const DECAY: f32 = 0.875;
/// The entries by which the window moves for a hit of net gain or loss, at each revision.
const GROWTH: f32 = 2.5;
const SHRINKAGE: f32 = 5.0;
/// The part of the gain that is written off for a window a whole capacity larger.
const DISCOUNT: f32 = 0.6;
/// The share that the window gives up after a slice in which no new key was asked for again.
const SCAN_STEP: f32 = 0.125;
/// If slices have this many such requests as a rule, one without any is no accident. It is a scan.
const BUSY: f32 = 8.0;

pub(super) struct Sizer {
    share: f32,
    /// The share that a batch needs.
    batch_share: f32,
    slice: u64,
    /// The weight inserted since the last revision.
    inserted: u64,
    ghosts: Ghosts,
    /// The slices that have left the window, and the weight since the last.
    now: u16,
    departed: f32,
    /// The worth of the first hits in each region, and of the returns, since the last revision.
    hits: [f32; 3],
    /// The first hits in the window and the returns, since the last revision and as a rule.
    reuses: u32,
    usual_reuses: f32,
    is_scanned: bool,
    /// Recent first hits per unit of weight in the window, in probation and in the main region.
    rates: [f32; 3],
    /// Recent returns by age.
    returns: [f32; SLICES],
}

impl Sizer {
    pub(super) fn new() -> Self {
        Self {
            share: SMALLEST_SHARE,
            batch_share: BATCH_SHARE,
            slice: u64::MAX,
            inserted: 0,
            ghosts: Ghosts::default(),
            now: 0,
            departed: 0.0,
            hits: [0.0; 3],
            reuses: 0,
            usual_reuses: 0.0,
            is_scanned: false,
            rates: [0.0; 3],
            returns: [0.0; SLICES],
        }
    }

    /// During a scan the window gives its entries to the main region, which guards them.
    pub(super) fn share(&self) -> f32 {
        if self.is_scanned {
            self.share.min(self.batch_share)
        } else {
            self.share
        }
    }

    /// How many times the window holds a batch.
    pub(super) fn batches(&self) -> f32 {
        self.share() / self.batch_share
    }

    /// Whether new keys used to be asked for again, and have stopped being so.
    #[inline(always)]
    pub(super) fn is_scanned(&self) -> bool {
        self.is_scanned
    }

    pub(super) fn limit_share(&mut self, share: f32) {
        self.share = self.share.min(share);
    }

    pub(super) fn set_capacity(&mut self, capacity: Option<u64>) {
        self.slice = capacity.map_or(u64::MAX, |capacity| (capacity / SLICES as u64).max(1));
    }

    pub(super) fn fit_to(&mut self, entries: u64) {
        self.ghosts.fit_to(entries);
    }

    /// Notes an insertion, and says whether a revision is due.
    #[inline(always)]
    pub(super) fn observe_insertion(&mut self, weight: u64) -> bool {
        self.inserted = self.inserted.saturating_add(weight);
        self.inserted >= self.slice
    }

    /// Notes a hit on an entry whose reference bit was clear.
    #[inline(always)]
    pub(super) fn observe_first_hit(&mut self, hash: u32, worth: f32, region: Region) {
        self.hits[region as usize] += worth;
        self.reuses += u32::from(region == Region::Window);
        self.observe_return(hash);
    }

    /// Notes an entry that left the window. One that enters the main region counts too, so that
    /// the size is known by the time that the cache is full.
    #[inline(always)]
    pub(super) fn observe_departure(&mut self, hash: u32, weight: u64, worth: impl Fn() -> f32) {
        if self.ghosts.follows(hash) {
            self.ghosts.insert(hash, self.now, worth());
            self.departed += weight as f32 * self.ghosts.scale();
            let slice = self.slice as f32;
            if self.departed >= slice {
                let slices = (self.departed / slice).min(SLICES as f32) as u16;
                self.now = self.now.wrapping_add(slices);
                self.departed %= slice;
            }
        }
    }

    /// Notes a request for a key that may have left the window lately.
    #[inline(always)]
    pub(super) fn observe_return(&mut self, hash: u32) {
        if let Some((age, worth)) = self.ghosts.remove(hash, self.now) {
            if let Some(returns) = self.returns.get_mut(usize::from(age)) {
                *returns += worth * self.ghosts.scale();
                self.reuses += 1;
            }
        }
    }

    /// Takes the place of a revision while hits and misses are not observed.
    pub(super) fn rest(&mut self, entries: u64) {
        self.inserted = 0;
        self.ghosts.fit_to(entries);
    }

    /// Moves the share by what was observed. `held` is the weight in each region.
    pub(super) fn revise(&mut self, held: [f32; 3], entries: u64, mean_weight: f32) {
        let hits = self.hits;
        self.rates[0] += hits[0] / held[0].max(1.0);
        // The few entries of a tiny main region overstate what a whole slice would earn there.
        let least = (self.slice as f32 / 3.0).max(1.0);
        self.rates[1] += hits[1] / held[1].max(least);
        self.rates[2] += (hits[1] + hits[2]) / (held[1] + held[2]).max(least);
        // Probation gives way first, but takes over from a protected queue that has gone stale.
        let cost = self.rates[1].min(self.rates[2]);
        let capacity = self.slice as f32 * SLICES as f32;
        let is_in_use = self.rates[0] >= IN_USE * cost;
        // In a loop a little larger than the cache every key returns soon, yet stays out of reach,
        // since the entries that a larger window displaces miss in their turn. The signs are an
        // idle window and a busy probation, and the window then pays a surcharge on all its room.
        let surcharge = if is_in_use {
            0.0
        } else {
            SURCHARGE * cost * cost
        };
        let gain = self.best_gain((cost + surcharge) * self.slice as f32) - surcharge * held[0];
        let gain = gain / capacity;
        let mut step = gain * if gain > 0.0 { GROWTH } else { SHRINKAGE };
        // Earlier returns say nothing of a scan, which would flush all that the window takes.
        if self.reuses == 0 {
            step = step.min(-SCAN_STEP);
        }
        self.is_scanned = self.reuses == 0 && (self.is_scanned || self.usual_reuses >= BUSY);
        self.usual_reuses += (self.reuses as f32 - self.usual_reuses) * (1.0 - DECAY);

        self.batch_share =
            (BATCH_ENTRIES * mean_weight / capacity).clamp(SMALLEST_SHARE, BATCH_SHARE);
        let smallest = if is_in_use {
            self.batch_share
        } else {
            SMALLEST_SHARE
        };
        self.share = (self.share + step).clamp(smallest, LARGEST_SHARE);

        (self.inserted, self.hits, self.reuses) = (0, [0.0; 3], 0);
        self.rates = self.rates.map(|rate| rate * DECAY);
        self.returns = self.returns.map(|returns| returns * DECAY);
        self.ghosts.fit_to(entries);
    }

    /// The most that any larger window would have gained, if each slice of it costs this much.
    fn best_gain(&self, cost: f32) -> f32 {
        let room = ((1.0 - self.share) * SLICES as f32) as usize;
        let (mut returned, mut best) = (0.0, f32::MIN);
        for (age, returns) in self.returns.iter().enumerate().take(room.max(2)) {
            returned += returns;
            let kept = 1.0 - DISCOUNT * age as f32 / SLICES as f32;
            best = best.max(returned * kept - cost * (age + 1) as f32);
        }
        best
    }
}
