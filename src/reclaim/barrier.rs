//! Linux's `membarrier`: a [`light`] barrier and a [`heavy`] one order each other as two
//! sequentially consistent fences would. Under loom they are such fences.

use std::sync::atomic::Ordering::SeqCst;
#[cfg(not(larder_loom))]
use std::sync::atomic::{compiler_fence as light_fence, fence};

#[cfg(larder_loom)]
use loom::sync::atomic::{fence, fence as light_fence};

/// Costs no instruction.
#[inline(always)]
pub(super) fn light() {
    light_fence(SeqCst);
}

/// An ordinary fence.
#[inline]
pub(super) fn full() {
    fence(SeqCst);
}

/// Interrupts every running thread of the process.
///
/// # Panics
/// If the call has been forbidden since [`is_available`] was first asked. Nothing can be freed
/// safely then.
pub(super) fn heavy() {
    #[cfg(not(larder_loom))]
    while let Err(error) = membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        assert!(
            error.kind() == std::io::ErrorKind::OutOfMemory,
            "membarrier has stopped working ({error}); build larder without `fast-barrier`"
        );
        std::thread::yield_now();
    }
    full();
}

/// Whether the kernel has the call, and lets this process use it.
#[cfg(not(larder_loom))]
pub(super) fn is_available() -> bool {
    static AVAILABLE: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED).is_ok()
    });
    *AVAILABLE
}

#[cfg(larder_loom)]
pub(super) fn is_available() -> bool {
    true
}

#[cfg(not(larder_loom))]
fn membarrier(command: libc::c_int) -> std::io::Result<()> {
    // SAFETY: the call takes three integers, and touches none of the process's memory.
    match unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    }
}
