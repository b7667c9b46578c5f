//! Time, as nanoseconds since an origin.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::sync::unlikely;

/// A time that no clock reaches, and a duration without end.
pub(crate) const NEVER: u64 = u64::MAX;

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
        // Release pairs with `now`: who sees the time sees what happened before it.
        let _ = self
            .0
            .fetch_update(Ordering::Release, Ordering::Relaxed, later);
    }

    #[inline]
    fn now(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }
}

/// A cache's source of time. Without one of its own, that is the system's monotonic clock.
#[derive(Default)]
pub(crate) struct Clock(Option<Box<dyn Fn() -> u64 + Send + Sync>>);

const HAS_SYSTEM_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

/// The system's time to within a timer tick, or 0 where there is none. It is for bounding waits.
#[inline(always)]
pub(crate) fn system_time() -> u64 {
    if HAS_SYSTEM_CLOCK {
        system::coarse()
    } else {
        0
    }
}

impl Clock {
    pub(crate) fn manual(clock: ManualClock) -> Self {
        Self(Some(Box::new(move || clock.now())))
    }

    /// The cache asks for the time in the middle of its steps, so a panic must go no further.
    pub(crate) fn from_fn(source: impl Fn() -> Instant + Send + Sync + 'static) -> Self {
        let now = move || {
            catch_unwind(AssertUnwindSafe(&source)).unwrap_or_else(|payload| {
                std::mem::forget(payload);
                Instant::now()
            })
        };
        let origin = now();
        Self(Some(Box::new(move || {
            nanoseconds(now().saturating_duration_since(origin)).min(NEVER - 1)
        })))
    }

    /// Whether this clock can tell the time. If not, only [`now`](Self::now) minds.
    #[inline]
    pub(crate) fn is_available(&self) -> bool {
        self.0.is_some() || HAS_SYSTEM_CLOCK
    }

    /// The exact time.
    ///
    /// # Panics
    /// If the clock is not available.
    #[inline]
    pub(crate) fn now(&self) -> u64 {
        assert!(
            self.is_available(),
            "this platform has no clock: expiry and refresh need a `ManualClock`"
        );
        self.0.as_ref().map_or_else(system::now, |source| source())
    }

    /// A time that has passed, at most [`lag`](Self::lag) ago. This is the cheaper call.
    #[inline(always)]
    pub(crate) fn earliest(&self) -> u64 {
        match &self.0 {
            Some(source) => {
                unlikely();
                source()
            }
            None => system_time(),
        }
    }

    /// How far [`earliest`](Self::earliest) may be behind.
    #[inline]
    pub(crate) fn lag(&self) -> u64 {
        if self.0.is_some() { 0 } else { system::LAG }
    }

    pub(crate) fn is_the_systems(&self) -> bool {
        self.0.is_none()
    }
}

#[cfg(all(
    any(target_os = "linux", target_os = "android"),
    not(larder_loom),
    not(miri)
))]
#[allow(unsafe_code)]
mod system {
    use std::mem::MaybeUninit;

    /// The kernel moves its coarse clock at every timer tick, which is 1 to 10 ms.
    pub(super) const LAG: u64 = 250_000_000;

    #[inline]
    pub(super) fn now() -> u64 {
        read(libc::CLOCK_MONOTONIC)
    }

    #[inline(always)]
    pub(super) fn coarse() -> u64 {
        read(libc::CLOCK_MONOTONIC_COARSE)
    }

    #[inline(always)]
    fn read(clock: libc::clockid_t) -> u64 {
        let mut time = MaybeUninit::<libc::timespec>::uninit();
        // SAFETY: the call writes one `timespec`, which is read only if it has succeeded.
        let time = unsafe {
            let status = libc::clock_gettime(clock, time.as_mut_ptr());
            assert!(status == 0, "the system's monotonic clock cannot be read");
            time.assume_init()
        };
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
}

#[cfg(not(all(
    any(target_os = "linux", target_os = "android"),
    not(larder_loom),
    not(miri)
)))]
mod system {
    use std::sync::LazyLock;
    use std::time::Instant;

    pub(super) use now as coarse;

    pub(super) const LAG: u64 = 0;

    #[inline]
    pub(super) fn now() -> u64 {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        // A loom model must not depend on the real time.
        if cfg!(larder_loom) {
            return 0;
        }
        super::nanoseconds(ORIGIN.elapsed())
    }
}

/// Saturates at [`NEVER`].
#[inline]
pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(NEVER)
}
