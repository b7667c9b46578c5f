//! What a hit is worth, which is the one difference between the adaptive policies.

use crate::policy::usage::{Cost, Usage};

/// The typical cost moves by this share of the distance to each new entry's.
const SMOOTHING: f32 = 1.0 / 256.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    /// Every hit is worth the same.
    Hits,
    /// A hit is worth the entry's weight.
    Bytes,
    /// A hit is worth the entry's cost.
    Cost,
    /// The same, but the cost is one measurement, which may have been a freak.
    LoadTime,
}

/// The figures are only compared, so they may round.
pub(super) struct Worth {
    goal: Goal,
    mean_weight: f32,
    /// The mean of recent costs on their logarithmic scale, and how many it has seen at first.
    typical: f32,
    samples: f32,
    /// The mean of the recent costs themselves.
    mean_cost: f32,
}

impl Worth {
    pub(super) fn new(goal: Goal) -> Self {
        Self {
            goal,
            mean_weight: f32::MAX,
            typical: Cost::of(1).0.into(),
            samples: 0.0,
            mean_cost: 1.0,
        }
    }

    #[inline(always)]
    pub(super) fn mean_weight(&self) -> f32 {
        self.mean_weight
    }

    pub(super) fn set_mean_weight(&mut self, weight: f32) {
        self.mean_weight = weight;
    }

    #[inline(always)]
    fn has_costs(&self) -> bool {
        matches!(self.goal, Goal::Cost | Goal::LoadTime)
    }

    #[inline(always)]
    fn typical(&self) -> Cost {
        Cost((self.typical + 0.5) as u8)
    }

    #[inline(always)]
    fn cost(&self, usage: Usage) -> Cost {
        match usage.cost() {
            Cost::UNKNOWN => self.typical(),
            cost => cost,
        }
    }

    /// Notes an entry that leaves the window.
    #[inline(always)]
    pub(super) fn observe(&mut self, usage: Usage) {
        if usage.cost() != Cost::UNKNOWN {
            self.samples += 1.0;
            let share = self.samples.recip().max(SMOOTHING);
            self.typical += (f32::from(usage.cost().0) - self.typical) * share;
            self.mean_cost += (usage.cost().amount() - self.mean_cost) * share;
        }
    }

    /// What an entry is worth per unit of its weight.
    #[inline(always)]
    pub(super) fn density(&self, frequency: u8, weight: u64, usage: Usage) -> f32 {
        let frequency = f32::from(frequency);
        match self.goal {
            // The weight is known first, so the division need not wait for the frequency.
            Goal::Hits => frequency * (weight as f32).recip(),
            Goal::Bytes => frequency,
            Goal::Cost | Goal::LoadTime => frequency * (self.cost(usage).amount() / weight as f32),
        }
    }

    /// Whether this entry is like the mean, as it is when all weigh and cost the same.
    #[inline(always)]
    pub(super) fn is_usual(&self, weight: u64, usage: Usage) -> bool {
        (weight as f32 - self.mean_weight).abs() <= self.mean_weight / 64.0
            && (!self.has_costs() || self.cost(usage) == self.typical())
    }

    /// Whether it pays to look for the victim that takes the most room for what it is worth.
    #[inline(always)]
    pub(super) fn seeks_heavy(&self) -> bool {
        self.goal != Goal::Bytes
    }

    /// What a hit says of the room that its entry takes. Unless the goal is bytes, an entry counts
    /// up to the mean weight: lighter ones are seldom victims, so their hits say little.
    #[inline(always)]
    pub(super) fn of_hit(&self, weight: f32, usage: Usage) -> f32 {
        match self.goal {
            Goal::Hits => weight.min(self.mean_weight),
            Goal::Bytes => weight,
            Goal::Cost | Goal::LoadTime => {
                weight.min(self.mean_weight * self.cost(usage).amount() / self.mean_cost)
            }
        }
    }

    /// The usage of an entry that was looked at as a victim and spared, if that changes it. A
    /// measured cost then falls a step towards the typical one. If it was right, the entry's next
    /// load measures it again.
    #[inline(always)]
    pub(super) fn faded(&self, usage: Usage) -> Option<Usage> {
        (self.goal == Goal::LoadTime && usage.cost() > self.typical())
            .then(|| usage.with_cost(Cost(usage.cost().0 - 1)))
    }
}
