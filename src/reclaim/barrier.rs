//! An asymmetric fence: a [`light`] barrier and a [`heavy`] one order each other as two
//! sequentially consistent fences would. The heavy one is Linux's `membarrier`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

pub(super) use system::is_available;

use crate::expiry::system_time;
use crate::sync::fence;

/// The process has one barrier in this many nanoseconds for garbage that could wait for a batch,
/// and can save up a few.
const INTERVAL: u64 = 16_000_000;
const SAVED: u64 = 8;

/// Takes one barrier from that ration, if there is one left.
pub(super) fn take_ration() -> bool {
    static USED_UNTIL: AtomicU64 = AtomicU64::new(0);
    let now = system_time();
    let take = |until: u64| (until <= now + SAVED * INTERVAL).then(|| until.max(now) + INTERVAL);
    !cfg!(larder_loom) && USED_UNTIL.fetch_update(Relaxed, Relaxed, take).is_ok()
}

/// Costs no instruction.
#[inline(always)]
pub(super) fn light() {
    if cfg!(larder_loom) {
        fence(SeqCst);
    }
    std::sync::atomic::compiler_fence(SeqCst);
}

/// Interrupts every running thread of the process. If the system refuses, this returns false, and
/// so does [`is_available`] from then on.
pub(super) fn heavy() -> bool {
    let has_worked = system::interrupt_all();
    fence(SeqCst);
    has_worked
}

/// Stands in for a [`heavy`] barrier that was refused, by waiting until every store that other
/// threads have made is visible. A processor holds one back for microseconds at most, and a
/// context switch flushes them all.
#[cold]
pub(super) fn outwait() {
    std::thread::sleep(std::time::Duration::from_millis(5));
    fence(SeqCst);
}

#[cfg(all(
    feature = "fast-barrier",
    target_os = "linux",
    not(larder_loom),
    not(miri)
))]
mod system {
    use std::sync::LazyLock;
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    /// In a process that has several threads already, the kernel is slow to register it.
    static WORKS: LazyLock<AtomicBool> =
        LazyLock::new(|| membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED).into());

    pub(in crate::reclaim) fn is_available() -> bool {
        WORKS.load(Relaxed)
    }

    pub(super) fn interrupt_all() -> bool {
        let has_worked = is_available() && membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED);
        if !has_worked {
            WORKS.store(false, Relaxed);
        }
        has_worked
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers, and touches none of the process's memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }
}

/// Under loom both barriers are fences. Elsewhere there is no heavy one, so readers always fence.
#[cfg(not(all(
    feature = "fast-barrier",
    target_os = "linux",
    not(larder_loom),
    not(miri)
)))]
mod system {
    pub(super) use is_available as interrupt_all;

    pub(in crate::reclaim) fn is_available() -> bool {
        cfg!(larder_loom)
    }
}
