//! The cache works where `membarrier` is refused.

use std::process::Command;
use std::thread;

use larder::Cache;
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};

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

#[test]
fn values_are_read_and_dropped_where_membarrier_is_refused() {
    // The first cache in a process decides for all, so this runs in a process of its own.
    const INSIDE: &str = "LARDER_TEST_SANDBOX";
    if std::env::var_os(INSIDE).is_none() {
        let mut this_test = Command::new(std::env::current_exe().unwrap());
        let output = this_test
            .arg("sandbox::")
            .env(INSIDE, "1")
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("ok. 1 passed"), "{report}");
        return;
    }
    refuse_membarrier();
    let (census, cache) = (Census::default(), Cache::new(1_000));
    thread::scope(|scope| {
        for key in 0..4 {
            let (census, cache) = (&census, &cache);
            scope.spawn(move || {
                for _ in 0..5_000 {
                    cache.insert(key, census.token());
                    assert!(cache.get(&key).is_some());
                }
            });
        }
    });
    cache.validate();
    assert_eq!(census.alive(), 4);
}
