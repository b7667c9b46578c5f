//! Dropping values promptly seldom interrupts the process's other threads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use larder::Cache;
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};

use crate::process::{in_own_process, is_emulated};

static BARRIERS: AtomicU64 = AtomicU64::new(0);

/// From now on this thread's calls of `membarrier` are counted, and succeed without doing anything.
/// That is sound only while the threads take turns.
fn count_barriers() {
    extern "C" fn count(_: libc::c_int, _: *mut libc::siginfo_t, context: *mut libc::ucontext_t) {
        BARRIERS.fetch_add(1, Relaxed);
        // SAFETY: the kernel passes the registers of the thread, and this one is the call's result.
        unsafe { (*context).uc_mcontext.gregs[libc::REG_RAX as usize] = 0 };
    }
    let mut filter = [
        (BPF_LD | BPF_W | BPF_ABS, 0, 0),
        (BPF_JMP | BPF_JEQ | BPF_K, 1, libc::SYS_membarrier as u32),
        (BPF_RET | BPF_K, 0, libc::SECCOMP_RET_TRAP),
        (BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ALLOW),
    ]
    .map(|(code, jf, k)| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    });
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: zeros are a valid action, the handler has the form that its flag asks for, and the
    // program outlives the call that copies it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (count as *const () as usize, libc::SA_SIGINFO);
        assert_eq!(
            libc::sigaction(libc::SIGSYS, &action, std::ptr::null_mut()),
            0
        );
        assert_eq!(
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize),
            0
        );
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
            0
        );
        assert_eq!(libc::syscall(libc::SYS_membarrier, 0, 0, 0), 0);
    }
    assert_eq!(BARRIERS.swap(0, Relaxed), 1);
}

/// A slow machine only raises the limit.
#[test]
fn prompt_drops_cause_about_a_hundred_barriers_a_second_over_all_caches() {
    if is_emulated() {
        return eprintln!("skipped: an emulator cannot install a seccomp filter");
    }
    in_own_process(|| {
        count_barriers();
        // Between two overwrites, another thread reads the cache this often.
        for (reads, rounds) in [(0, 500), (1, 500), (1_000, 150)] {
            let caches = [(); 4].map(|()| Cache::<u8, String>::new(100_000));
            let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
            let there = caches.clone();
            thread::spawn(move || {
                for reads in asked {
                    for cache in &there {
                        (0..reads).for_each(|_| assert!(cache.contains_key(&0)));
                    }
                    answer.send(()).unwrap();
                }
            });
            let overwrite_and_read = |reads: u32| {
                caches.iter().for_each(|it| it.insert(0, "new".to_owned()));
                ask.send(reads).unwrap();
                answered.recv().unwrap();
            };
            overwrite_and_read(10_000);
            let (began, before) = (Instant::now(), BARRIERS.load(Relaxed));
            (0..rounds).for_each(|_| overwrite_and_read(reads));
            let barriers = BARRIERS.load(Relaxed) - before;
            let limit = 24 + began.elapsed().as_millis() as u64 / 10;
            assert!(barriers <= limit, "{barriers} > {limit} with {reads} reads");
        }
    });
}
