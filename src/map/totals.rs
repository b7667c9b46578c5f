//! How much the table links. Each thread counts what it links and unlinks, and a reader adds up.

use crate::buffer::{Local, Stripes};
use crate::node::NodeRef;
use crate::sync::sized;

/// Writes that are under way may count in part.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    /// The entries of weight zero, and the others.
    pub(crate) weightless: u64,
    pub(crate) weighted: u64,
    /// Each entry counts up to [`HEAVY`](crate::node::HEAVY).
    pub(crate) weight: u64,
}

/// One thread unlinks what another links, so a sum whose thread is preempted half way can be off by
/// all that they did meanwhile. The median of three is not.
const SUMS: usize = sized(3, 1);

impl Totals {
    pub(crate) fn of(stripes: &Stripes) -> Self {
        let sums = [(); SUMS].map(|()| sum(stripes));
        let [weightless, weighted, weight] = std::array::from_fn(|field: usize| {
            let mut figures = sums.map(|sum| sum[field]);
            figures.sort_unstable();
            figures[SUMS / 2].max(0) as u64
        });
        Self {
            weightless,
            weighted,
            weight,
        }
    }

    /// Leaves out the weight beyond the capacity, and about as many entries as will go with it.
    pub(crate) fn within(self, capacity: u64) -> Self {
        // The counters are not read at one instant, but each of these weighs at least 1.
        let weighted = u128::from(self.weighted.min(self.weight));
        let (weight, whole) = (self.weight.min(capacity), u128::from(self.weight.max(1)));
        Self {
            weighted: ((weighted * u128::from(weight) + whole / 2) / whole) as u64,
            weight,
            ..self
        }
    }
}

fn sum(stripes: &Stripes) -> [i64; 3] {
    let mut sums = [0_i64; 3];
    for counters in stripes.counters() {
        let parts = [&counters.weightless, &counters.weighted, &counters.weight];
        for (sum, part) in sums.iter_mut().zip(parts) {
            *sum = sum.wrapping_add_unsigned(part.get());
        }
    }
    sums
}

/// Counts an entry that this thread has linked, with a `sign` of 1, or unlinked, with -1.
#[inline(always)]
pub(super) fn count(local: Local<'_>, entry: NodeRef<'_>, sign: i64) {
    let (counters, weight) = (local.counters(), entry.weight());
    let entries = match weight {
        0 => &counters.weightless,
        _ => &counters.weighted,
    };
    entries.change(sign);
    counters.weight.change(sign * weight as i64);
}
