//! All stripes of one cache, and which thread has which.
//!
//! A stripe belongs to one [`ThreadId`] at a time. Whoever holds that id's index later knows that
//! the earlier owner makes no more calls under it, but the owner may still have a guard: a `Pinned`
//! in a thread-local, or a leaked one. So a stripe passes on only when it has no guard, and
//! otherwise the new thread makes another.

use std::ops::Deref;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::handle::Local;
use super::ledger::{Totals, median_totals};
use super::stripe::Stripe;
use super::thread::{Registration, ThreadId};
use crate::reclaim::{Domain, Hold, LightGuard};
use crate::stats::ThreadCounters;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU16, AtomicU64, sized};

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
    /// The first serial number that no thread has taken yet.
    serials: AtomicU16,
    /// Whether the cache is large enough for a new stripe to start with a full ring of reads.
    is_large: AtomicBool,
}

impl Stripes {
    pub(super) fn new() -> Self {
        Self {
            domain: Domain::new(),
            directory: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            newest: AtomicPtr::new(ptr::null_mut()),
            serials: AtomicU16::new(0),
            is_large: AtomicBool::new(cfg!(larder_loom)),
        }
    }

    #[inline(always)]
    pub(crate) fn domain(&self) -> &Domain {
        &self.domain
    }

    /// If so, nothing was ever written.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.newest.load(Relaxed).is_null()
    }

    /// Returns the first of so many serial numbers. They wrap around.
    #[cold]
    pub(super) fn take_serials(&self, count: u16) -> u16 {
        self.serials.fetch_add(count, Relaxed)
    }

    pub(super) fn is_large(&self) -> bool {
        self.is_large.load(Relaxed)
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

    pub(super) fn iter(&self) -> impl Iterator<Item = &Stripe> {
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
        Some(unsafe { Local::new(&listed.stripe, self) })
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
            listed.owner.load(Relaxed) as u32 == thread.index() && listed.stripe.reader.is_idle()
        };
        let listed = self.owned_by(thread).or_else(|| self.find(thread, is_left));
        let listed = listed.unwrap_or_else(|| self.add(thread));
        listed.owner.store(thread.bits(), Relaxed);
        // SAFETY: we hold the stripe's index, for as long as the handle at least. An earlier owner's
        // calls precede ours through the registry, and the use of its guards through `is_idle`.
        LocalHandle(unsafe { Local::new(&listed.stripe, self) }, registration)
    }

    fn add(&self, thread: ThreadId) -> &Listed {
        let pointer = Box::into_raw(Box::new(Listed {
            owner: AtomicU64::new(thread.bits()),
            stripe: Stripe::new(self.is_large()),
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
        listed
    }

    pub(crate) fn counters(&self) -> impl Iterator<Item = &ThreadCounters> {
        self.iter().map(|stripe| &stripe.counters)
    }

    /// What the table links, by the ledgers of all threads.
    pub(crate) fn totals(&self) -> Totals {
        median_totals(|| self.iter().map(|stripe| &stripe.ledger))
    }

    /// Whether a grace period that has begun is over. This looks at absent threads too, so it needs
    /// no lock.
    pub(crate) fn has_elapsed(&self, period: u64) -> bool {
        let readers = self.iter().map(|stripe| &stripe.reader);
        self.domain.has_elapsed(period, readers)
    }

    /// About the most threads that have used the cache at once.
    pub(crate) fn threads(&self) -> usize {
        self.iter().count()
    }

    /// See [`Domain::is_held_open`].
    pub(crate) fn is_held_open(&self) -> bool {
        (self.domain).is_held_open(self.iter().map(|stripe| &stripe.reader))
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
