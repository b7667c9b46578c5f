//! A clock that runs on while the machine is suspended, as the server's does.
//!
//! [`Instant`](std::time::Instant) stands still on Linux and macOS. By it, a machine that slept for
//! an hour would wake with its copies as fresh as it left them.

use std::time::Duration;

/// A length of time, or the time since some fixed moment.
pub(crate) type Nanos = u64;

#[cfg(unix)]
#[inline]
pub(crate) fn now() -> Nanos {
    use rustix::time::{ClockId, clock_gettime};

    #[cfg(any(target_os = "linux", target_os = "android"))]
    let time = clock_gettime(ClockId::Boottime);
    // On Apple's systems this is the clock that counts sleep.
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as Nanos * 1_000_000_000 + time.tv_nsec as Nanos
}

/// On Windows, `Instant` does count sleep.
#[cfg(not(unix))]
#[inline]
pub(crate) fn now() -> Nanos {
    use std::sync::LazyLock;
    use std::time::Instant;

    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    nanos(ORIGIN.elapsed())
}

/// The time that is `length` after `start`, or the end of time.
pub(crate) fn after(start: Nanos, length: Duration) -> Nanos {
    start.saturating_add(nanos(length))
}

#[inline]
fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}
