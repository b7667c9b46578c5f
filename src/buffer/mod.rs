//! The buffers between operations and maintenance, striped by thread.
//!
//! Each thread has a [`Lane`] in each cache that it uses: a lossy ring of hits, a lossless ring of
//! writes, counters and spare node memory. One stripe per thread means that a push is two plain
//! stores, and that a thread frozen in mid-push holds up nobody else.
//!
//! Two tokens make the rings safe. A [`Visit`] is the calling thread's proof that a lane is its
//! own, and the one [`Drainer`] is the right to consume from all of them.

#![allow(unsafe_code)]

mod event;
mod ring;
mod thread;
mod visit;

pub(crate) use event::{Hit, Write};
pub(crate) use visit::{HeldGuard, Visit};

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use ring::Ring;
use thread::Lease;

use crate::node::{NodeKind, Pool};
use crate::reclaim::{Collector, Participant, Periods, Section};
use crate::stats::Counters;
use crate::sync::{AtomicPtr, AtomicUsize, sized};

pub(crate) const HIT_RING: usize = sized(256, 2);
pub(crate) const WRITE_RING: usize = sized(256, 4);
/// Threads beyond this many share a place in the directory, and take a step more to find.
const DIRECTORY: usize = sized(128, 2);

struct Lane {
    // Fixed once the lane is linked.
    thread: usize,
    same_place: AtomicPtr<Lane>,
    older: AtomicPtr<Lane>,

    // The owner produces and the drainer consumes.
    hits: Ring<Hit, HIT_RING>,
    writes: Ring<Write, WRITE_RING>,

    // The owner writes and anybody reads.
    section: Section,
    counters: Counters,
    /// How many of its guards last for as long as users' code likes.
    lent_guards: AtomicUsize,

    // The owner's alone.
    participant: Participant,
    pool: Pool,
    habits: Habits,
}

/// What a thread remembers about its own dealings with maintenance.
#[derive(Default)]
pub(crate) struct Habits {
    pub(crate) has_written: Cell<bool>,
    /// The write ring's head when the thread last handed a drain to another.
    pub(crate) requested_at: Cell<Option<u32>>,
    /// The values with destructors that it has removed since its ring was empty.
    pub(crate) removals: Cell<u8>,
    /// The thread is inside the listener or a destructor.
    pub(crate) in_chores: Cell<bool>,
    /// It wrote to the cache from there.
    pub(crate) reentered: Cell<bool>,
}

/// All lanes of one cache. They are freed only with it.
pub(crate) struct Lanes {
    directory: [AtomicPtr<Lane>; DIRECTORY],
    newest: AtomicPtr<Lane>,
    count: AtomicUsize,
    collector: Collector,
    periods: Periods,
    kind: NodeKind,
}

/// The right to consume from the rings of the [`Lanes`] that it was made with.
pub(crate) struct Drainer(());

impl Lanes {
    pub(crate) fn new(kind: NodeKind) -> (Self, Drainer) {
        let lanes = Self {
            directory: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            newest: AtomicPtr::new(ptr::null_mut()),
            count: AtomicUsize::new(0),
            collector: Collector::default(),
            periods: Periods::new(),
            kind,
        };
        (lanes, Drainer(()))
    }

    pub(crate) fn kind(&self) -> &NodeKind {
        &self.kind
    }

    /// Whether no thread has a lane, in which case nothing was ever written.
    pub(crate) fn is_unused(&self) -> bool {
        self.count.load(Relaxed) == 0
    }

    #[inline]
    fn follow(&self, link: &AtomicPtr<Lane>) -> Option<&Lane> {
        // SAFETY: lanes live as long as `self`, and other threads leave the owner's fields alone.
        // Acquire pairs with the CAS in `add`.
        unsafe { link.load(Acquire).as_ref() }
    }

    fn iter(&self) -> impl Iterator<Item = &Lane> {
        std::iter::successors(self.follow(&self.newest), |lane| self.follow(&lane.older))
    }

    #[inline]
    fn find(&self, thread: usize) -> Option<&Lane> {
        let mut lane = self.follow(&self.directory[thread % DIRECTORY])?;
        while lane.thread != thread {
            lane = self.follow(&lane.same_place)?;
        }
        Some(lane)
    }

    /// The calling thread's lane, if that takes no setting up. This is wait-free.
    #[inline]
    pub(crate) fn revisit(&self) -> Option<Visit<'_>> {
        let lane = self.find(thread::resident_index())?;
        Some(Visit::new(self, lane, None))
    }

    /// The calling thread's lane.
    #[inline]
    pub(crate) fn visit(&self) -> Visit<'_> {
        self.revisit().unwrap_or_else(|| self.first_visit())
    }

    #[cold]
    fn first_visit(&self) -> Visit<'_> {
        let lease = Lease::take();
        let thread = lease.index();
        let lane = self.find(thread).unwrap_or_else(|| self.add(thread));
        if thread::is_exiting() {
            return Visit::new(self, lane, Some(lease));
        }
        lane.participant.prepare_thread();
        thread::become_resident();
        Visit::new(self, lane, None)
    }

    fn add(&self, thread: usize) -> &Lane {
        self.count.fetch_add(1, Relaxed);
        let pointer = Box::into_raw(Box::new(Lane {
            thread,
            same_place: AtomicPtr::new(ptr::null_mut()),
            older: AtomicPtr::new(ptr::null_mut()),
            hits: Ring::new(),
            writes: Ring::new(),
            section: Section::new(),
            counters: Counters::default(),
            lent_guards: AtomicUsize::new(0),
            participant: self.collector.register(),
            pool: Pool::default(),
            habits: Habits::default(),
        }));
        // SAFETY: the box lives until `self` is dropped.
        let lane = unsafe { &*pointer };
        let place = &self.directory[thread % DIRECTORY];
        for (head, link) in [(&self.newest, &lane.older), (place, &lane.same_place)] {
            // AcqRel pairs with `follow`, for this lane and those behind it.
            let _ = head.fetch_update(AcqRel, Acquire, |first| {
                link.store(first, Relaxed);
                Some(pointer)
            });
        }
        self.periods.admit_reader();
        lane
    }

    pub(crate) fn counters(&self) -> impl Iterator<Item = &Counters> {
        self.iter().map(|lane| &lane.counters)
    }

    /// Whether any thread holds a guard for users' code. This is a hint.
    pub(crate) fn is_any_guard_lent(&self) -> bool {
        self.iter().any(|lane| lane.lent_guards.load(Relaxed) != 0)
    }

    /// Moves all events out of the rings, lane by lane. `hits` and `writes` are empty.
    pub(crate) fn drain(&self, _: &mut Drainer, hits: &mut Vec<Hit>, writes: &mut Vec<Write>) {
        let mut placed_hits = 0;
        for lane in self.iter() {
            let first_hit = lane.hits.head() as u16;
            let (earlier_hits, earlier_writes) = (hits.len(), writes.len());
            // SAFETY: the drainer excludes other consumers, and a vector grows before it takes any.
            unsafe {
                lane.writes.drain(writes);
                lane.hits.drain(hits);
            }
            for write in &mut writes[earlier_writes..] {
                // A negative distance means that the reader has applied those hits itself.
                let distance = write.hits_before.wrapping_sub(first_hit) as i16;
                let place = hits.len().min(earlier_hits + distance.max(0) as usize);
                let between = place.saturating_sub(placed_hits).min(u16::MAX.into());
                write.hits_before = between as u16;
                placed_hits += between;
            }
        }
    }

    /// Lets `edit` change the writes that are still queued, but not their weights.
    pub(crate) fn edit_writes(&self, _: &mut Drainer, mut edit: impl FnMut(&mut Write)) {
        for lane in self.iter() {
            // SAFETY: the drainer excludes other consumers.
            unsafe { lane.writes.edit(&mut edit) }
        }
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        let mut next = self.newest.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `add` made the box, no visit outlives `self`, and the pool is of our kind.
            unsafe {
                let lane = Box::from_raw(next);
                next = lane.older.load(Relaxed);
                self.kind.release(&lane.pool);
            }
        }
    }
}
