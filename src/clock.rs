//! Time, as nanoseconds since an origin.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::node::NEVER;

/// A clock that moves only when told to, for testing expiry without sleeping. Clones share one
/// time.
///
/// ```
/// use larder::{Cache, ManualClock};
/// use std::time::Duration;
///
/// let clock = ManualClock::new();
/// let cache = Cache::builder()
///     .time_to_live(Duration::from_secs(60))
///     .clock(clock.clone())
///     .build();
/// cache.insert("token", 7);
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("token"), None);
/// ```
#[derive(Clone, Debug, Default)]
pub struct ManualClock(Arc<AtomicU64>);

impl ManualClock {
    /// Makes a clock that stands still.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the clock forward. It stops for good after about 584 years.
    pub fn advance(&self, by: Duration) {
        let later = |now: u64| Some(now.saturating_add(nanoseconds(by)).min(NEVER - 1));
        // Release pairs with `Clock::now`: who sees the time sees what happened before it.
        let _ = self
            .0
            .fetch_update(Ordering::Release, Ordering::Relaxed, later);
    }
}

pub(crate) enum Clock {
    Monotonic(Instant),
    Manual(ManualClock),
}

impl Clock {
    #[inline]
    pub(crate) fn now(&self) -> u64 {
        match self {
            Self::Monotonic(origin) => nanoseconds(origin.elapsed()),
            Self::Manual(clock) => clock.0.load(Ordering::Acquire),
        }
    }
}

/// Saturates at [`NEVER`].
#[inline]
pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(NEVER)
}
