//! All stripes of one cache, and which thread has which.
//!
//! A stripe belongs to one [`ThreadId`] at a time. Whoever holds that id's index later knows that
//! the earlier owner makes no more calls under it, but the owner may still have a guard: a `Pinned`
//! in a thread-local, or a leaked one. So a stripe passes on only when it has no guard, and
//! otherwise the new thread makes another.

use std::ops::Deref;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

use super::event::{Hit, Write};
use super::stripe::{Drainer, Local, Stripe};
use crate::memory::RetiredMagazine;
use crate::reclaim::{Domain, Hold, LightGuard};
use crate::stats::ThreadCounters;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence, sized};
use crate::thread::{Registration, ThreadId};

/// Threads beyond this many share a place in the directory, and take a step more to find.
const DIRECTORY: usize = sized(128, 2);

#[repr(C)]
struct Listed {
    /// The bits of a [`ThreadId`], whose index never changes.
    owner: AtomicU64,
    stripe: Stripe,
    same_place: AtomicPtr<Listed>,
    older: AtomicPtr<Listed>,
}

/// Stripes are freed only with the cache.
pub(crate) struct Stripes {
    domain: Domain,
    directory: [AtomicPtr<Listed>; DIRECTORY],
    newest: AtomicPtr<Listed>,
    count: AtomicUsize,
    /// Whether the cache is large enough for a new stripe to start with a full ring of hits.
    is_large: AtomicBool,
}

impl Stripes {
    pub(crate) fn new() -> (Self, Drainer) {
        let stripes = Self {
            domain: Domain::new(),
            directory: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            newest: AtomicPtr::new(ptr::null_mut()),
            count: AtomicUsize::new(0),
            is_large: AtomicBool::new(cfg!(larder_loom)),
        };
        // SAFETY: this is the one.
        (stripes, unsafe { Drainer::new() })
    }

    pub(crate) fn domain(&self) -> &Domain {
        &self.domain
    }

    /// With none, nothing was ever written.
    pub(crate) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub(crate) fn note_entries(&self, entries: u64) {
        let is_large = entries >= sized(512, 0) as u64;
        if is_large != self.is_large.load(Relaxed) {
            self.is_large.store(is_large, Relaxed);
        }
    }

    #[inline(always)]
    fn follow(&self, link: &AtomicPtr<Listed>) -> Option<&Listed> {
        // SAFETY: stripes live as long as `self`, and other threads leave the owner's fields alone.
        // Acquire pairs with the CAS in `add`.
        unsafe { link.load(Acquire).as_ref() }
    }

    fn iter(&self) -> impl Iterator<Item = &Stripe> {
        let all = std::iter::successors(self.follow(&self.newest), |one| self.follow(&one.older));
        all.map(|listed| &listed.stripe)
    }

    #[inline(always)]
    fn place(&self, thread: ThreadId) -> &AtomicPtr<Listed> {
        &self.directory[thread.index() as usize % DIRECTORY]
    }

    #[inline(always)]
    fn find(&self, thread: ThreadId, accept: impl Fn(&Listed) -> bool) -> Option<&Listed> {
        let mut listed = self.follow(self.place(thread))?;
        while !accept(listed) {
            crate::sync::unlikely();
            listed = self.follow(&listed.same_place)?;
        }
        Some(listed)
    }

    #[inline(always)]
    fn owned_by(&self, thread: ThreadId) -> Option<&Listed> {
        self.find(thread, |listed| listed.owner.load(Relaxed) == thread.bits())
    }

    /// The calling thread's stripe, for one call, if that takes no setting up. This is wait-free.
    #[inline(always)]
    pub(crate) fn try_local(&self) -> Option<Local<'_>> {
        let listed = self.owned_by(ThreadId::peek())?;
        // SAFETY: the thread's registration outlasts the call, and so its hold on the index does.
        Some(unsafe { Local::new(&listed.stripe, &self.domain) })
    }

    /// The calling thread's stripe, for one call.
    #[inline(always)]
    pub(crate) fn local(&self) -> LocalHandle<'_> {
        match self.try_local() {
            Some(local) => LocalHandle(local, None),
            None => self.set_up_local(),
        }
    }

    #[cold]
    #[inline(never)]
    fn set_up_local(&self) -> LocalHandle<'_> {
        let (thread, registration) = ThreadId::current();
        let is_left = |listed: &Listed| {
            listed.owner.load(Relaxed) as u32 == thread.index() && listed.stripe.reader().is_idle()
        };
        let listed = self.owned_by(thread).or_else(|| self.find(thread, is_left));
        let listed = listed.unwrap_or_else(|| self.add(thread));
        listed.owner.store(thread.bits(), Relaxed);
        // SAFETY: we hold the stripe's index, for as long as the handle at least. An earlier owner's
        // calls precede ours through the registry, and the use of its guards through `is_idle`.
        LocalHandle(
            unsafe { Local::new(&listed.stripe, &self.domain) },
            registration,
        )
    }

    fn add(&self, thread: ThreadId) -> &Listed {
        self.count.fetch_add(1, Relaxed);
        let pointer = Box::into_raw(Box::new(Listed {
            owner: AtomicU64::new(thread.bits()),
            stripe: Stripe::new(self.is_large.load(Relaxed)),
            same_place: AtomicPtr::new(ptr::null_mut()),
            older: AtomicPtr::new(ptr::null_mut()),
        }));
        // SAFETY: the box lives until `self` is dropped.
        let listed = unsafe { &*pointer };
        let place = self.place(thread);
        for (head, link) in [(&self.newest, &listed.older), (place, &listed.same_place)] {
            // AcqRel pairs with `follow`, for this stripe and those behind it.
            let _ = head.fetch_update(AcqRel, Acquire, |first| {
                link.store(first, Relaxed);
                Some(pointer)
            });
        }
        // Pairs with the fence that begins a grace period: we are listed or see its unlinking.
        fence(SeqCst);
        listed
    }

    pub(crate) fn counters(&self) -> impl Iterator<Item = &ThreadCounters> {
        self.iter().map(Stripe::counters)
    }

    /// See [`Domain::begin_period`].
    pub(crate) fn begin_period(&self, usual_batch: Option<usize>) -> u64 {
        self.domain.begin_period(usual_batch, || self.count())
    }

    /// See [`Domain::has_elapsed`].
    pub(crate) fn has_elapsed(&self, period: u64) -> bool {
        self.domain
            .has_elapsed(period, self.iter().map(Stripe::reader))
    }

    /// See [`Domain::is_held_open`].
    pub(crate) fn is_held_open(&self) -> bool {
        self.domain.is_held_open(self.iter().map(Stripe::reader))
    }

    pub(crate) fn retire_magazines(&self) -> impl Iterator<Item = RetiredMagazine> {
        self.iter().filter_map(Stripe::retire_magazine)
    }

    /// Moves all events out of the rings, stripe by stripe. `hits` and `writes` are empty.
    pub(crate) fn drain(
        &self,
        drainer: &mut Drainer,
        hits: &mut Vec<Hit>,
        writes: &mut Vec<Write>,
    ) {
        let mut placed_hits = 0;
        for stripe in self.iter() {
            let (earlier_hits, earlier_writes) = (hits.len(), writes.len());
            let first_hit = stripe.drain(drainer, hits, writes) as u16;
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
    pub(crate) fn edit_writes(&self, drainer: &mut Drainer, mut edit: impl FnMut(&mut Write)) {
        for stripe in self.iter() {
            stripe.edit_writes(drainer, &mut edit);
        }
    }
}

impl Drop for Stripes {
    fn drop(&mut self) {
        let mut next = self.newest.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `add` made the box, and no handle or guard outlives `self`.
            next = unsafe { Box::from_raw(next) }.older.load(Relaxed);
        }
    }
}

/// A [`Local`], with the registration that an exiting thread needs to keep it. No copy of the
/// `Local` may be used after this is dropped.
pub(crate) struct LocalHandle<'a>(Local<'a>, Option<Registration>);

impl<'a> LocalHandle<'a> {
    /// A guard that may be kept for any time, even into the thread's exit. For as long, the stripe
    /// stays the thread's.
    #[inline(always)]
    pub(crate) fn into_pinned(self) -> (Local<'a>, LightGuard<'a>) {
        let Self(local, _registration) = self;
        (local, local.pin_for(Hold::Open))
    }
}

impl<'a> Deref for LocalHandle<'a> {
    type Target = Local<'a>;

    #[inline(always)]
    fn deref(&self) -> &Local<'a> {
        &self.0
    }
}
