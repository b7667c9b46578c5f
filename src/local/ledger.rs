//! How much the table links. Each thread counts what it links and unlinks, and a reader adds up.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::stats::Counter;
use crate::sync::{AtomicU64, sized};

/// One thread unlinks what another links, so a sum whose thread is preempted half way can be off by
/// all that they did meanwhile. The median of three is not.
const SUMS: usize = sized(3, 1);

/// A sum of weights that only grows, and wraps around. Their low and high halves are summed apart,
/// so that the difference of two readings is exact for any weights. One thread at a time writes it.
pub(super) struct Sum([AtomicU64; 2]);

pub(super) type Reading = [u64; 2];

impl Sum {
    fn new() -> Self {
        Self([0, 0].map(AtomicU64::new))
    }

    #[inline(always)]
    pub(super) fn add(&self, weight: u64) {
        // Release pairs with `read`, for the ticket that comes with a weight and all before it.
        let add = |half: &AtomicU64, part: u64| {
            half.store(half.load(Relaxed).wrapping_add(part), Release)
        };
        add(&self.0[0], weight & u64::from(u32::MAX));
        if weight >> 32 != 0 {
            add(&self.0[1], weight >> 32);
        }
    }

    #[inline]
    pub(super) fn read(&self) -> Reading {
        [self.0[0].load(Acquire), self.0[1].load(Acquire)]
    }
}

#[inline]
pub(super) fn difference(later: Reading, earlier: Reading) -> i128 {
    let half = |index: usize| i128::from(later[index].wrapping_sub(earlier[index]) as i64);
    half(0) + (half(1) << 32)
}

pub(super) struct Ledger {
    pub(super) added: Sum,
    pub(super) removed: Sum,
    /// The entries that it has linked less those that it has unlinked, with a weight and without.
    pub(super) weighted: Counter,
    pub(super) weightless: Counter,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            added: Sum::new(),
            removed: Sum::new(),
            weighted: Counter::default(),
            weightless: Counter::default(),
        }
    }

    /// Counts an entry of this weight, with a `sign` of 1 or -1.
    #[inline(always)]
    pub(super) fn count(&self, weight: u64, sign: i64) {
        match weight {
            0 => self.weightless.change(sign),
            _ => self.weighted.change(sign),
        };
    }
}

/// Writes that are under way may count in part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    /// The entries of weight zero, and the others.
    pub(crate) weightless: i64,
    pub(crate) weighted: i64,
    pub(crate) weight: i128,
}

impl Totals {
    pub(crate) fn entries(&self) -> u64 {
        (self.weightless.max(0) + self.weighted.max(0)) as u64
    }

    /// The number of entries and their weight. It leaves out the weight beyond a capacity, and
    /// about as many entries as will go with it.
    pub(crate) fn within(self, capacity: Option<u64>) -> (u64, u64) {
        let whole = self.weight.max(0);
        // The counters are not read at one instant, but each of these weighs at least 1.
        let mut weighted = i128::from(self.weighted).clamp(0, whole);
        let weight = capacity.map_or(whole, |capacity| whole.min(capacity.into()));
        if weight < whole {
            weighted = (weighted * weight + whole / 2) / whole;
        }
        let entries = self.weightless.max(0) as u64 + weighted as u64;
        (entries, weight.try_into().unwrap_or(u64::MAX))
    }
}

pub(super) fn median_totals<'a, I: Iterator<Item = &'a Ledger>>(ledgers: impl Fn() -> I) -> Totals {
    let sums = [(); SUMS].map(|()| sum(ledgers()));
    let median = |field: fn(&Totals) -> i128| {
        let mut figures = sums.each_ref().map(field);
        figures.sort_unstable();
        figures[SUMS / 2]
    };
    Totals {
        weightless: median(|sum| sum.weightless.into()) as i64,
        weighted: median(|sum| sum.weighted.into()) as i64,
        weight: median(|sum| sum.weight),
    }
}

fn sum<'a>(ledgers: impl Iterator<Item = &'a Ledger>) -> Totals {
    let (mut totals, mut net) = (Totals::default(), [0_u64; 2]);
    for ledger in ledgers {
        let (added, removed) = (ledger.added.read(), ledger.removed.read());
        net = [0, 1].map(|half| net[half].wrapping_add(added[half].wrapping_sub(removed[half])));
        totals.weighted = totals.weighted.wrapping_add_unsigned(ledger.weighted.get());
        totals.weightless = (totals.weightless).wrapping_add_unsigned(ledger.weightless.get());
    }
    totals.weight = difference(net, [0; 2]);
    totals
}
