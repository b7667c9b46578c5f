//! The word in an entry that says how it is used.
//!
//! Readers and the policy both change it with a plain load and store. One may undo the other's
//! change, which loses a hit or misnames a region, and only makes the policy a little less exact.

/// The generation of the last recorded hit, from 1. It is 0 if there was none.
const GENERATION: u32 = 0x1F;
/// A miss has led to the entry, and the sketch has yet to count that.
const MISSED: u32 = 1 << 5;
const REGION_SHIFT: u32 = 6;
const COUNT_SHIFT: u32 = 8;
const COST_SHIFT: u32 = 16;
/// The cache's age when the count was written. The count is worth half as much for each age since.
const AGE_SHIFT: u32 = 24;
const AGES: u32 = 64;
const AGE: u32 = (AGES - 1) << AGE_SHIFT;
/// CLOCK's reference bit: the entry was hit since it last had a second chance.
const REFERENCED: u32 = 1 << 30;
const WAS_HIT: u32 = 1 << 31;

/// A count is exact below twice this. From there on, it takes this many steps to double.
const STEPS: u32 = 16;
/// A reader may know of an age that is this much older than the one in an entry.
const AGE_SKEW: u32 = 2;

/// The queue that an entry's ticket is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Region {
    Window,
    Probation,
    Protected,
}

/// The policy's generation and age, in the places that they have in a [`Usage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Epoch(pub(crate) u32);

impl Epoch {
    pub(crate) const FIRST: Self = Self(1);

    pub(super) fn next_generation(self) -> Self {
        Self(self.0 & AGE | ((self.0 & GENERATION) % GENERATION + 1))
    }

    pub(super) fn next_age(self) -> Self {
        Self((self.0 + (1 << AGE_SHIFT)) & (AGE | GENERATION))
    }
}

/// What a miss of an entry costs, on a scale with four steps for each doubling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost(pub(crate) u8);

impl Cost {
    /// The policy takes this for a typical cost.
    pub(crate) const UNKNOWN: Self = Self(0);

    #[inline]
    pub(crate) fn of(cost: u64) -> Self {
        // The exponent and the first two digits of a float are such a scale. Zero gets step 1.
        let steps = ((cost as f32).to_bits() + (1 << 20)) >> 21;
        Self(steps.saturating_sub(4 * 127 - 5).clamp(1, 255) as u8)
    }

    /// About the number that this was made of. Zero counts as a half, so that it can be divided by.
    #[inline(always)]
    pub(crate) fn amount(self) -> f32 {
        f32::from_bits((u32::from(self.0) + 4 * 127 - 5) << 21)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage(pub(crate) u32);

impl Usage {
    /// Whether a hit was recorded in this generation, so that the next need not be.
    #[inline(always)]
    pub(crate) fn is_current(self, epoch: Epoch) -> bool {
        (self.0 ^ epoch.0) & GENERATION == 0
    }

    /// Adds a hit. `chance` is any number whose low bits vary.
    #[inline(always)]
    pub(crate) fn hit(self, epoch: Epoch, chance: u32) -> Self {
        let code = self.code(epoch);
        let odds = (1 << (code / STEPS).saturating_sub(1)) - 1;
        let code = code + u32::from(chance & odds == 0 && code < 255);
        let kept = self.0 & !(GENERATION | AGE | 0xFF << COUNT_SHIFT);
        Self(kept | epoch.0 | code << COUNT_SHIFT | REFERENCED | WAS_HIT)
    }

    /// The count as it is stored, after the halvings that it has missed.
    #[inline(always)]
    fn code(self, epoch: Epoch) -> u32 {
        let (code, halvings) = (self.0 >> COUNT_SHIFT & 0xFF, self.ages_behind(epoch));
        let doublings = (code / STEPS).saturating_sub(1).min(halvings);
        (code - doublings * STEPS) >> (halvings - doublings).min(8)
    }

    #[inline(always)]
    fn ages_behind(self, epoch: Epoch) -> u32 {
        let behind = (epoch.0 >> AGE_SHIFT).wrapping_sub(self.0 >> AGE_SHIFT);
        (behind.wrapping_add(AGE_SKEW) % AGES).saturating_sub(AGE_SKEW)
    }

    /// The recent requests for the entry.
    #[inline(always)]
    pub(super) fn count(self, epoch: Epoch) -> u32 {
        match self.code(epoch) {
            code if code < 2 * STEPS => code,
            code => (STEPS + code % STEPS) << (code / STEPS - 1),
        }
    }

    /// The same up to `most`, which is small.
    #[inline(always)]
    pub(super) fn count_up_to(self, most: u8, epoch: Epoch) -> u8 {
        self.code(epoch).min(most.into()) as u8
    }

    #[inline(always)]
    pub(super) fn with_count(self, count: u32, epoch: Epoch) -> Self {
        let doublings = (count / STEPS).checked_ilog2().unwrap_or(0);
        let code = (doublings * STEPS + (count >> doublings)).min(255);
        Self(self.0 & !(AGE | 0xFF << COUNT_SHIFT) | epoch.0 & AGE | code << COUNT_SHIFT)
    }

    /// That of an entry from a snapshot, which stands on probation.
    pub(crate) fn restored(self, count: u8, epoch: Epoch) -> Self {
        let usage = self.with_count(count.into(), epoch);
        Self(usage.in_region(Region::Probation).0 | if count > 1 { WAS_HIT } else { 0 })
    }

    /// Applies the missed halvings, if they are so many that the age might soon wrap around.
    pub(crate) fn caught_up(self, epoch: Epoch) -> Option<Self> {
        let is_counted = self.0 >> COUNT_SHIFT & 0xFF != 0;
        (is_counted && self.ages_behind(epoch) >= 8)
            .then(|| self.with_count(self.count(epoch), epoch))
    }

    #[inline(always)]
    pub(crate) fn cost(self) -> Cost {
        Cost((self.0 >> COST_SHIFT) as u8)
    }

    /// Keeps the old cost if the new one is unknown.
    #[inline(always)]
    pub(crate) fn with_cost(self, cost: Cost) -> Self {
        match cost {
            Cost::UNKNOWN => self,
            _ => Self(self.0 & !(0xFF << COST_SHIFT) | u32::from(cost.0) << COST_SHIFT),
        }
    }

    #[inline(always)]
    pub(super) fn region(self) -> Region {
        match self.0 >> REGION_SHIFT & 3 {
            0 => Region::Window,
            1 => Region::Probation,
            _ => Region::Protected,
        }
    }

    /// That of an entry whose ticket moves to the back of this queue, which clears its reference.
    #[inline(always)]
    pub(super) fn in_region(self, region: Region) -> Self {
        Self(self.0 & !(3 << REGION_SHIFT | REFERENCED) | (region as u32) << REGION_SHIFT)
    }

    /// That of an entry that goes from the protected queue to probation, with its reference.
    #[inline(always)]
    pub(super) fn demoted(self) -> Self {
        Self(self.in_region(Region::Probation).0 | self.0 & REFERENCED)
    }

    /// That of a new entry whose key has just been missed, or whose miss has now been counted.
    #[inline(always)]
    pub(crate) fn with_miss(self, has_miss: bool) -> Self {
        Self(self.0 & !MISSED | if has_miss { MISSED } else { 0 })
    }

    /// Whether the entry carries the miss that led to it.
    #[inline(always)]
    pub(crate) fn has_miss(self) -> bool {
        self.0 & MISSED != 0
    }

    /// Whether the entry knows of requests that its key should keep when it leaves.
    #[inline(always)]
    pub(crate) fn has_requests(self) -> bool {
        self.0 & (WAS_HIT | MISSED) != 0
    }

    /// That of an entry that keeps its hits under a new ticket.
    pub(crate) fn requeued(self) -> Self {
        self.in_region(Region::Window)
    }

    #[inline(always)]
    pub(crate) fn is_referenced(self) -> bool {
        self.0 & REFERENCED != 0
    }

    /// Whether the entry was hit since it was inserted.
    #[inline(always)]
    pub(crate) fn was_hit(self) -> bool {
        self.0 & WAS_HIT != 0
    }
}
