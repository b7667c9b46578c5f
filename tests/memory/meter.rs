//! An allocator that keeps an account for each test.
//!
//! A block is charged to the meter of the thread that allocates it and names that meter in a
//! header, so it is credited rightly whoever frees it. Tests in parallel do not see each other.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// The bytes that a test's threads have allocated and nobody has freed.
#[derive(Default)]
pub struct Meter {
    held: AtomicUsize,
    peak: AtomicUsize,
}

type Header = Option<&'static Meter>;

thread_local!(static CURRENT: Cell<Header> = const { Cell::new(None) });

impl Meter {
    /// Charges this thread's allocations from now on to a new meter.
    pub fn start() -> &'static Self {
        // Blocks can outlive their test, so meters stay for good, where a leak checker finds them.
        static METERS: std::sync::Mutex<Vec<&Meter>> = std::sync::Mutex::new(Vec::new());
        CURRENT.set(None);
        // What the process and the thread set up once is no cache's.
        let first = larder::Cache::new(1);
        first.insert(0, 0);
        first.invalidate_all();

        let meter = Box::leak(Box::default());
        METERS.lock().unwrap().push(meter);
        CURRENT.set(Some(meter));
        meter
    }

    /// Runs `work` on that many threads, each with its number, and waits for them to end.
    pub fn on_threads(&'static self, threads: usize, work: impl Fn(usize) + Sync) {
        let run = &|number| {
            CURRENT.set(Some(self));
            work(number);
        };
        thread::scope(|scope| {
            let spawn = |number| scope.spawn(move || run(number));
            let running = Vec::from_iter((0..threads).map(spawn));
            running.into_iter().for_each(|t| t.join().unwrap());
        });
    }

    pub fn held(&self) -> usize {
        self.held.load(Relaxed)
    }

    /// The most that was held since the last call.
    pub fn take_peak(&self) -> usize {
        self.peak.swap(self.held(), Relaxed)
    }
}

struct Metered;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

/// The layout of a header and a block together, and the block's offset in it.
fn with_header(block: Layout) -> Option<(Layout, usize)> {
    Layout::new::<Header>().extend(block).ok()
}

// SAFETY: each block lies within one from the system's allocator, at an offset that aligns it.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, block: Layout) -> *mut u8 {
        let Some((whole, offset)) = with_header(block) else {
            return std::ptr::null_mut();
        };
        // SAFETY: the layout has a header, so it is not empty.
        let start = unsafe { System.alloc(whole) };
        if start.is_null() {
            return start;
        }
        // Where thread-locals are pthread keys, even this one ends before its thread does.
        let meter = CURRENT.try_with(Cell::get).unwrap_or(None);
        if let Some(meter) = meter {
            let held = meter.held.fetch_add(block.size(), Relaxed) + block.size();
            meter.peak.fetch_max(held, Relaxed);
        }
        // SAFETY: the allocation begins with room for a header, and the block follows.
        unsafe {
            start.cast::<Header>().write(meter);
            start.add(offset)
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, block: Layout) {
        // SAFETY: `alloc` made this block from the same layout, and wrote its header.
        unsafe {
            let (whole, offset) = with_header(block).unwrap_unchecked();
            let start = pointer.sub(offset);
            if let Some(meter) = start.cast::<Header>().read() {
                meter.held.fetch_sub(block.size(), Relaxed);
            }
            System.dealloc(start, whole);
        }
    }
}

#[test]
fn a_meter_counts_its_own_threads_blocks_whoever_frees_them() {
    let meter = Meter::start();
    let own = std::hint::black_box(vec![0_u8; 1 << 20]);
    let foreign = thread::spawn(move || {
        drop(own);
        vec![0_u8; 4 << 20]
    });
    let foreign = std::hint::black_box(foreign.join().unwrap());
    assert_eq!((meter.held() >> 20, meter.take_peak() >> 20), (0, 1));
    drop(foreign);
    meter.on_threads(1, |_| drop(std::hint::black_box(vec![0_u8; 2 << 20])));
    assert_eq!((meter.held() >> 20, meter.take_peak() >> 20), (0, 2));
}
