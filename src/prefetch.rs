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

/// If a value is likely to be a smart pointer, starts to fetch what it points to, which for an `Arc`
/// begins with the count that a clone will change. An atomic instruction does not begin its cache
/// miss until all before it are done, so otherwise this one would overlap with nothing.
#[inline(always)]
pub(crate) fn prefetch_pointee<T>(value: &T) {
    if size_of::<T>() <= 2 * size_of::<usize>() {
        // SAFETY: a reference points to a whole `T`.
        unsafe { prefetch_heap(value) }
    }
}

/// Starts to fetch what a value of up to three words is likely to own on the heap.
///
/// # Safety
/// `value` points to allocated room for a `T`, which need not be initialised.
#[inline(always)]
pub(crate) unsafe fn prefetch_heap<T>(value: *const T) {
    let words = size_of::<T>() / size_of::<usize>();
    if !(std::mem::needs_drop::<T>()
        && align_of::<T>() == align_of::<usize>()
        && (1..=3).contains(&words))
    {
        return;
    }
    // A `String` or a `Vec` has its pointer in the middle. A wrong guess only wastes the hint.
    let word = value.cast::<usize>().wrapping_add(words / 3);
    #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
    // SAFETY: the load is of an aligned word of the value. It is the processor's and not Rust's, so
    // it may meet padding or another thread's write, and its result only goes to a prefetch.
    unsafe {
        std::arch::asm!("mov {0}, [{0}]", "prefetchw [{0}]", inout(reg) word => _, options(readonly, nostack, preserves_flags));
    }
    #[cfg(all(target_arch = "aarch64", target_pointer_width = "64", not(miri)))]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("ldr {0}, [{0}]", "prfm pstl1keep, [{0}]", inout(reg) word => _, options(readonly, nostack, preserves_flags));
    }
    let _ = word;
}
