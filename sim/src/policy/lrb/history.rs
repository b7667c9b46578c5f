//! What LRB remembers of an object's requests, and the features that it makes of them.

/// The gaps between an object's last 32 requests.
const GAPS: usize = 31;

/// Exponentially decayed request counts, with half-lives of 2^10 to 2^19 requests.
const COUNTERS: usize = 10;
const SHORTEST_HALF_LIFE_LOG2: usize = 10;

/// The age, the size, the number of gaps in the memory window, the counters and the gaps.
pub(super) const FEATURES: usize = 3 + COUNTERS + GAPS;

pub(super) type Features = [f32; FEATURES];

/// Time is counted in requests.
#[derive(Clone, Default)]
pub(super) struct History {
    last_request: u64,
    /// Most objects are requested once, and need none.
    repeats: Option<Box<Repeats>>,
}

#[derive(Clone)]
struct Repeats {
    /// The latest first, then zeros.
    gaps: [f32; GAPS],
    gaps_in_window: f32,
    /// As of the last request.
    counters: [f32; COUNTERS],
}

const NO_REPEATS: Repeats = Repeats {
    gaps: [0.0; GAPS],
    gaps_in_window: 0.0,
    counters: [1.0; COUNTERS],
};

impl History {
    pub(super) fn starting_at(now: u64) -> Self {
        Self {
            last_request: now,
            repeats: None,
        }
    }

    pub(super) fn age(&self, now: u64) -> u64 {
        now - self.last_request
    }

    pub(super) fn record_request(&mut self, now: u64, window: u64) {
        let gap = self.age(now);
        self.last_request = now;
        let repeats = self.repeats.get_or_insert_with(|| Box::new(NO_REPEATS));
        repeats.counters = decayed(repeats.counters, gap).map(|count| count + 1.0);
        repeats.gaps.rotate_right(1);
        repeats.gaps[0] = gap as f32;
        let mut span = 0.0;
        let in_window = repeats.gaps.iter().take_while(|&&gap| {
            span += gap;
            gap > 0.0 && span < window as f32
        });
        repeats.gaps_in_window = in_window.count() as f32;
    }

    /// The features at a time that is not before the last request.
    pub(super) fn features(&self, time: u64, size: u64) -> Features {
        let (age, repeats) = (
            self.age(time),
            self.repeats.as_deref().unwrap_or(&NO_REPEATS),
        );
        let mut features = [0.0; FEATURES];
        features[..3].copy_from_slice(&[age as f32, size as f32, repeats.gaps_in_window]);
        features[3..3 + COUNTERS].copy_from_slice(&decayed(repeats.counters, age));
        features[3 + COUNTERS..].copy_from_slice(&repeats.gaps);
        features
    }
}

/// Halves each counter once for every whole half-life in `elapsed`.
fn decayed(counters: [f32; COUNTERS], elapsed: u64) -> [f32; COUNTERS] {
    std::array::from_fn(|index| {
        let halvings = elapsed >> (SHORTEST_HALF_LIFE_LOG2 + index);
        // A float's exponent field is its power of two plus 127, and with 0 there it is zero.
        counters[index] * f32::from_bits((127_u64.saturating_sub(halvings) as u32) << 23)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_age_size_recent_gaps_decayed_counts_and_gaps() {
        let mut history = History::starting_at(0);
        history.record_request(2048, 2050);
        history.record_request(2058, 2050);
        let features = history.features(2058 + 1024, 77);
        assert_eq!(features[..3], [1024.0, 77.0, 1.0]);
        assert_eq!(features[3..6], [2.25 / 2.0, 2.5, 3.0]);
        assert_eq!(features[13..16], [10.0, 2048.0, 0.0]);
    }
}
