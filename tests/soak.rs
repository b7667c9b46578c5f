//! Sixteen threads use every feature for minutes. The heap stays flat and the accounts balance.
//! Run it with `scripts/soak`.

#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "evidence/harness.rs"]
mod harness;
#[path = "evidence/ledger.rs"]
mod ledger;
#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "evidence/parts.rs"]
mod parts;
#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "evidence/storm.rs"]
mod storm;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use larder::Policy;

use parts::Hashes;
use storm::{Storm, Weather};

const THREADS: usize = 16;
const ROUNDS: u32 = 30;
/// The operations that a thread makes on one cache before it turns to the next.
const BURST: u32 = 500;

static HEAP: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: this is the system's allocator, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let heap = HEAP.fetch_add(layout.size(), Relaxed) + layout.size();
        if heap > PEAK.load(Relaxed) {
            PEAK.fetch_max(heap, Relaxed);
        }
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn storms() -> [Storm; 4] {
    let every_feature = Weather {
        keys: 20_000,
        capacity: 20_000,
        policy: Policy::hit_ratio(),
        hashes: Hashes::PLENTY,
        weighs: true,
        expires: true,
        listens: true,
        has_background_thread: true,
        maintains_on_reads: true,
        delegates_refreshes: true,
        is_steady: false,
    };
    let crowded = Weather {
        keys: 300,
        hashes: Hashes(40),
        policy: Policy::lru(),
        delegates_refreshes: false,
        has_background_thread: false,
        ..every_feature
    };
    let always_full = Weather {
        keys: u32::MAX,
        policy: Policy::byte_hit_ratio(),
        expires: false,
        maintains_on_reads: false,
        has_background_thread: false,
        is_steady: true,
        ..every_feature
    };
    let plain = Weather {
        keys: 30_000,
        policy: Policy::hit_ratio(),
        weighs: false,
        listens: false,
        ..always_full
    };
    [every_feature, crowded, always_full, plain].map(Storm::new)
}

/// Returns the number of operations.
fn blow(storms: &[Storm], length: Duration) -> u64 {
    let end = Instant::now() + length;
    let operations = harness::race(THREADS, |_| {
        let mut random = fastrand::Rng::new();
        let turns = storms.iter().cycle().take_while(|_| Instant::now() < end);
        turns.map(|storm| storm.blow(&mut random, BURST)).count() as u64 * u64::from(BURST)
    });
    operations.into_iter().sum()
}

/// Compares the medians of the first and the last third.
fn assert_flat(what: &str, mut samples: Vec<usize>, most_growth: f64) {
    let median = |third: &mut [usize]| *third.select_nth_unstable(third.len() / 2).1;
    let third = samples.len() / 3;
    let (early, late) = (
        median(&mut samples[..third]),
        median(&mut samples[2 * third..]),
    );
    println!("{what}: {} KiB early, {} KiB late", early >> 10, late >> 10);
    assert!(late as f64 <= early as f64 * most_growth, "{what} grows");
}

fn main() {
    let seconds = std::env::args().nth(1).map_or(Ok(600), |text| text.parse());
    let length = Duration::from_secs(seconds.expect("the argument is a number of seconds"));
    let storms = storms();
    let (mut at_rest, mut peaks, mut operations) = (Vec::new(), Vec::new(), 0);
    println!("round  operations  peak KiB  KiB at rest");
    for round in 1..=ROUNDS {
        operations += blow(&storms, length / ROUNDS);
        let peak = PEAK.load(Relaxed);
        storms.iter().for_each(Storm::audit);
        let heap = HEAP.load(Relaxed);
        PEAK.store(heap, Relaxed);
        println!(
            "{round:5} {operations:11} {:9} {:12}",
            peak >> 10,
            heap >> 10
        );
        peaks.push(peak);
        at_rest.push(heap);
    }
    storms.into_iter().for_each(Storm::finish);
    assert_flat("the heap at rest", at_rest, 1.1);
    // A preempted guard holds garbage back, so the peak follows the machine's load.
    assert_flat("the peak heap", peaks, 2.0);
    println!("the accounts balance after {operations} operations");
}
