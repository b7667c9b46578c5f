//! The cache works where `membarrier` is refused. The first cache in a process decides for all,
//! so each test has a process of its own.

use larder::Cache;
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};

use crate::process::{in_own_process, is_emulated};
use crate::support::*;

/// Makes `membarrier` fail for this thread and those that it starts.
fn refuse_membarrier() {
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, 1, libc::SYS_membarrier as u32),
        step(
            BPF_RET | BPF_K,
            0,
            libc::SECCOMP_RET_ERRNO | libc::EPERM as u32,
        ),
        step(BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the program outlives the call that copies it, and the rest are integers.
    unsafe {
        assert_eq!(
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize),
            0
        );
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
            0
        );
        assert_eq!(libc::syscall(libc::SYS_membarrier, 0, 0, 0), -1);
    }
}

/// An emulator runs no seccomp filter, since the program's system calls are not the kernel's.
fn in_sandbox(test: impl FnOnce()) {
    if is_emulated() {
        return eprintln!("skipped: an emulator cannot install a seccomp filter");
    }
    in_own_process(test);
}

/// Leaves four entries, and checks that the values they replaced are dropped.
fn churn(cache: &Cache<u64, Token>, census: &Census) {
    race(4, |key| {
        for _ in 0..5_000 {
            cache.insert(key, census.token());
            assert!(cache.get(&key).is_some());
        }
    });
    cache.validate();
    assert_eq!(census.alive(), 4);
}

#[test]
fn values_are_read_and_dropped_where_membarrier_is_refused() {
    in_sandbox(|| {
        refuse_membarrier();
        churn(&Cache::new(1_000), &Census::default());
    });
}

#[test]
fn a_filter_that_arrives_after_the_first_cache_breaks_no_cache_and_no_guard() {
    in_sandbox(|| {
        let (census, borrowed) = (Census::default(), Census::default());
        let (busy, quiet) = (Cache::new(1_000_000), Cache::new(1_000));
        churn(&busy, &census);
        quiet.insert(9, borrowed.token());
        let pinned = quiet.pin();
        assert!(pinned.get(&9).is_some());

        refuse_membarrier();
        elsewhere(|| quiet.invalidate_all());
        assert_eq!(borrowed.alive(), 1);
        drop(pinned);
        quiet.run_pending_tasks();
        assert_eq!(borrowed.alive(), 0);
        churn(&busy, &census);
        churn(&quiet, &Census::default());
        churn(&Cache::new(1_000), &Census::default());
    });
}
