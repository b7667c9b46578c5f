//! A read of an entry that is not timed does not ask for the time.
//!
//! This binary defines `clock_gettime`, so the standard library's calls come here to be counted on
//! their way to the C library's.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::LazyLock;

use larder::{Cache, Policy};

use crate::support::*;

thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

type ClockGettime = unsafe extern "C" fn(c_int, *mut c_void) -> c_int;

static REAL: LazyLock<ClockGettime> = LazyLock::new(|| {
    // SAFETY: the name is a C string, and the symbol is a function of this type.
    let real: Option<ClockGettime> =
        unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_NEXT, c"clock_gettime".as_ptr())) };
    real.expect("the C library has clock_gettime")
});

// SAFETY: it has the signature and the behaviour of the function that it stands in for.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut c_void) -> c_int {
    // A thread may ask for the time after its thread-locals are gone.
    _ = CALLS.try_with(|calls| calls.set(calls.get() + 1));
    // SAFETY: the caller vouches for the arguments.
    unsafe { REAL(clock, time) }
}

/// Reads often enough to fill the read buffer many times.
fn clock_calls_in_reads(cache: &Cache<u64, u64>) -> u64 {
    (0..1_000).for_each(|key| cache.insert(key, 1));
    let before = CALLS.get();
    for key in 0..1_000 {
        assert_eq!(cache.get(&key), Some(1));
        assert_eq!(cache.get(&(key + 1_000)), None);
        assert_eq!(cache.pin().get(&key), Some(&1));
        assert_eq!(cache.peek(&key), Some(1));
        assert!(cache.contains_key(&key));
        assert_eq!(cache.get_with(key, no_load), 1);
    }
    let calls = CALLS.get() - before;
    cache.validate();
    calls
}

#[test]
fn reads_call_the_clock_only_for_timed_entries() {
    for policy in POLICIES {
        let plain = weighed(2_000, policy).record_stats().build();
        assert_eq!(clock_calls_in_reads(&plain), 0);
        plain.insert_with_ttl(u64::MAX, 1, seconds(3_600));
        assert_eq!(clock_calls_in_reads(&plain), 0);
    }
    let timed = weighed(2_000, Policy::default()).time_to_live(seconds(3_600));
    assert!(clock_calls_in_reads(&timed.build()) >= 5_000);
}
