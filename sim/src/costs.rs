//! Gives each object of a trace the cost of a miss, from what its requests state.

use std::sync::Arc;

use crate::{read::Cost, trace::Id};

/// Costs with fractions are scaled to whole numbers, of which this is the largest.
const LARGEST_SCALED: f64 = (1_u64 << 48) as f64;

/// What each object's miss costs.
#[derive(Debug)]
pub(crate) struct Costs {
    /// By [`Id`].
    pub(crate) each: Arc<[u64]>,
    /// The seconds that a cost of 1 stands for, if the costs are times in a known unit.
    pub(crate) seconds: Option<f64>,
}

/// An object keeps the first cost above 0 that a request states for it. Later requests were often
/// answered by some cache, and so do not show what a miss costs.
#[derive(Default)]
pub(crate) struct Collector {
    /// By [`Id`], up to the last object that has a cost.
    stated: Vec<Option<f64>>,
    /// Whether the costs are seconds. The first above 0 decides.
    are_times: Option<bool>,
    unreadable: u64,
}

impl Collector {
    pub(crate) fn state(&mut self, id: Id, cost: Cost) {
        let (amount, is_time) = match cost {
            Cost::Seconds(seconds) => (seconds, true),
            Cost::Amount(amount) => (amount, false),
            Cost::Unreadable => return self.unreadable += 1,
        };
        if amount > 0.0 && *self.are_times.get_or_insert(is_time) != is_time {
            return self.unreadable += 1;
        }
        let index = id as usize;
        self.stated.resize(self.stated.len().max(index + 1), None);
        if self.stated[index].is_none_or(|known| known == 0.0) {
            self.stated[index] = Some(amount);
        }
    }

    /// The costs of so many objects, if any is above 0. `notes` hears what had to be decided.
    pub(crate) fn finish(mut self, objects: usize, notes: &mut Vec<String>) -> Option<Costs> {
        if self.unreadable > 0 {
            notes.push(format!("costs that cannot be read: {}", self.unreadable));
        }
        let Some(are_times) = self.are_times else {
            notes.extend((!self.stated.is_empty()).then(|| "no cost above 0 is known".into()));
            return None;
        };
        let mut known = Vec::from_iter(self.stated.iter().flatten().copied());
        known.sort_unstable_by(f64::total_cmp);
        if known.len() < objects {
            let count = objects - known.len();
            notes.push(format!(
                "objects with no cost: {count} (each has the median)"
            ));
        }
        let (median, largest) = (known[known.len() / 2], known[known.len() - 1]);
        let unit = match known.iter().all(|cost| cost.fract() == 0.0) {
            true => 1.0,
            false => largest / LARGEST_SCALED,
        };
        self.stated.resize(objects, None);
        let whole = |cost: &Option<f64>| (cost.unwrap_or(median) / unit).round() as u64;
        Some(Costs {
            each: self.stated.iter().map(whole).collect(),
            seconds: are_times.then_some(unit),
        })
    }
}
