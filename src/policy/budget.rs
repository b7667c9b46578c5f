//! How the capacity is divided between the window, the main region and its protected part.

/// Weights are `u128` here because that is what they are compared with.
pub(super) struct Budget {
    /// `u128::MAX` for an unbounded cache.
    pub(super) capacity: u128,
    pub(super) window: u128,
    pub(super) main: u128,
    pub(super) protected: u128,
    smallest_window: u64,
    largest_window: u64,
}

impl Budget {
    /// Starts with the smallest window, 1% rounded up.
    pub(super) fn new(capacity: Option<u64>) -> Self {
        let smallest_window = capacity.map_or(0, |capacity| capacity.div_ceil(100));
        let mut budget = Self {
            capacity: capacity.map_or(u128::MAX, u128::from),
            window: 0,
            main: u128::MAX,
            protected: u128::MAX,
            smallest_window,
            largest_window: smallest_window.max(capacity.map_or(0, four_fifths)),
        };
        budget.set_window(smallest_window);
        budget
    }

    /// A budget for another capacity, with the window's share kept.
    pub(super) fn rescaled(&self, capacity: Option<u64>) -> Self {
        let mut budget = Self::new(capacity);
        if self.window > u128::from(self.smallest_window) {
            let window = self.window * u128::from(capacity.unwrap_or(0)) / self.capacity;
            budget.set_window_within_limits(window as u64);
        }
        budget
    }

    pub(super) fn resize_window(&mut self, change: i128) {
        let window = (self.window as i128 + change).clamp(0, u64::MAX.into());
        self.set_window_within_limits(window as u64);
    }

    /// Makes the main region large enough for one entry, even if that leaves no window.
    pub(super) fn fit_in_main(&mut self, weight: u64) {
        if u128::from(weight) > self.main {
            self.set_window((self.capacity - u128::from(weight)) as u64);
        }
    }

    fn set_window_within_limits(&mut self, window: u64) {
        self.set_window(window.clamp(self.smallest_window, self.largest_window));
    }

    fn set_window(&mut self, window: u64) {
        if let Ok(capacity) = u64::try_from(self.capacity) {
            self.window = window.into();
            self.main = (capacity - window).into();
            self.protected = four_fifths(capacity - window).into();
        }
    }
}

fn four_fifths(weight: u64) -> u64 {
    weight - weight.div_ceil(5)
}
