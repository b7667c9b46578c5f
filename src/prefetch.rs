//! Hints that start to fetch a cache line. The address need not be valid.

#![allow(unsafe_code)]

macro_rules! hint {
    ($address:expr, x86_64: $x86_64:literal, aarch64: $aarch64:literal) => {{
        let address = $address.addr();
        #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
        // SAFETY: a prefetch never faults, and changes no register, flag or memory.
        unsafe {
            std::arch::asm!($x86_64, in(reg) address, options(nomem, nostack, preserves_flags));
        }
        #[cfg(all(target_arch = "aarch64", target_pointer_width = "64", not(miri)))]
        // SAFETY: as above.
        unsafe {
            std::arch::asm!($aarch64, in(reg) address, options(nomem, nostack, preserves_flags));
        }
        let _ = address;
    }};
}

#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    hint!(address, x86_64: "prefetcht0 [{}]", aarch64: "prfm pldl1keep, [{}]");
}

/// Also takes the line from other cores, which a write would otherwise wait for.
#[inline]
pub(crate) fn prefetch_to_write<T>(address: *const T) {
    hint!(address, x86_64: "prefetchw [{}]", aarch64: "prfm pstl1keep, [{}]");
}
