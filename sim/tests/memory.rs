//! Memory follows the distinct objects, not the requests. The test has a process to itself, since
//! it counts every allocation.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use larder_sim::{
    replay::{self, Setup},
    trace::Trace,
};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(
            LIVE.fetch_add(layout.size(), Relaxed) + layout.size(),
            Relaxed,
        );
        // SAFETY: the caller keeps `alloc`'s contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `pointer` comes from `System` by way of `alloc`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most memory that `work` holds at once.
fn peak<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = LIVE.load(Relaxed);
    PEAK.store(before, Relaxed);
    (work(), PEAK.load(Relaxed) - before)
}

#[test]
fn ten_times_the_requests_take_no_more_memory() {
    const STEPS: [&str; 7] = [
        "reading",
        "hit-ratio",
        "lru",
        "gdsf",
        "adaptsize",
        "lhd",
        "s3-fifo",
    ];
    let peaks = |requests: usize| {
        let mut random = fastrand::Rng::with_seed(0);
        let line = |_| format!("0 {} 100\n", random.u32(..2_000).min(random.u32(..2_000)));
        let text: String = (0..requests).map(line).collect();
        let (trace, reading) =
            peak(|| Trace::read("", text.as_bytes(), &Default::default()).unwrap());
        let setup = Setup {
            capacity: 50_000,
            threads: 1,
            seed: 0,
        };
        let replaying = |name: &str| {
            peak(|| replay::run(&trace, name.parse().unwrap(), setup, &|_| ()).unwrap()).1
        };
        STEPS.map(|step| {
            if step == "reading" {
                reading
            } else {
                replaying(step)
            }
        })
    };
    for ((step, short), long) in STEPS.iter().zip(peaks(70_000)).zip(peaks(700_000)) {
        // One byte per request would add five times this.
        assert!(long < short + 126_000, "{step}: {short} bytes, then {long}");
    }

    for (head, line) in [
        ("", r#"h - - [time] "GET /a HTTP/1.1" 200 5"#),
        ("#Fields: cs-uri-stem sc-bytes\n", "/a 5"),
        ("", r#"{"path":"/a","bytes":5}"#),
    ] {
        let reading = |tens: usize| {
            let text =
                head.to_owned() + &(format!("{line}\n").repeat(10) + "damaged\n").repeat(tens);
            peak(|| Trace::read("", text.as_bytes(), &Default::default()).unwrap()).1
        };
        let (short, long) = (reading(7_000), reading(28_000));
        assert!(long < short + 42_000, "{line}: {short} bytes, then {long}");
    }
}
