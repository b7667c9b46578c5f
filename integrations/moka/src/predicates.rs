//! The predicates of `invalidate_entries_if`, until they have been applied.
//!
//! Each predicate ends an [`Epoch`] and begins the next, and a value has the number of the epoch in
//! which it was written. Reads judge a value by the predicates since then. They stop asking a
//! predicate once a sweep has applied it and no write from before it is still under way.
//!
//! Whoever holds an epoch can reach every later predicate. So a slow load still meets those that
//! came during it, and a predicate is dropped when nobody needs it.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};

pub(crate) type Predicate<K, V> = Box<dyn Fn(&K, &V) -> bool + Send + Sync>;

/// The time between two predicates.
pub(crate) struct Epoch<K, V> {
    number: u64,
    /// How many [`Writing`]s of this epoch there are.
    writers: AtomicUsize,
    next: OnceLock<(Predicate<K, V>, Arc<Self>)>,
}

impl<K, V> Epoch<K, V> {
    fn new(number: u64) -> Arc<Self> {
        Arc::new(Self {
            number,
            writers: AtomicUsize::new(0),
            next: OnceLock::new(),
        })
    }

    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    pub(crate) fn is_over(&self) -> bool {
        self.next.get().is_some()
    }

    /// The first epoch, from this one on, whose predicate invalidates a value of the epoch `written`.
    /// A predicate that panics counts as true, since a cache may always forget.
    pub(crate) fn first_match(&self, key: &K, value: &V, written: u64) -> Option<u64> {
        let mut epoch = self;
        while let Some((predicate, next)) = epoch.next.get() {
            let ask = AssertUnwindSafe(|| predicate(key, value));
            if epoch.number >= written && catch_unwind(ask).unwrap_or(true) {
                return Some(epoch.number);
            }
            epoch = next;
        }
        None
    }
}

/// A loop, since recursion along a long chain would overflow the stack.
impl<K, V> Drop for Epoch<K, V> {
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut epoch) = next.and_then(|(_, epoch)| Arc::into_inner(epoch)) {
            next = epoch.next.take();
        }
    }
}

pub(crate) struct Predicates<K, V> {
    /// No code of the user's runs under this lock.
    chain: RwLock<Chain<K, V>>,
    /// Whether `oldest` is over. It spares reads the lock.
    has_any: AtomicBool,
}

struct Chain<K, V> {
    /// Reads apply the predicates from this epoch on.
    oldest: Arc<Epoch<K, V>>,
    current: Arc<Epoch<K, V>>,
    /// The epoch in which the latest finished sweep began.
    swept: u64,
}

impl<K, V> Predicates<K, V> {
    pub(crate) fn new() -> Self {
        let current = Epoch::new(0);
        Self {
            chain: RwLock::new(Chain {
                oldest: Arc::clone(&current),
                current,
                swept: 0,
            }),
            has_any: AtomicBool::new(false),
        }
    }

    fn chain(&self) -> RwLockReadGuard<'_, Chain<K, V>> {
        self.chain.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the number of the epoch that the predicate ends.
    pub(crate) fn add(&self, predicate: Predicate<K, V>) -> u64 {
        let mut chain = self.chain.write().unwrap_or_else(PoisonError::into_inner);
        let next = Epoch::new(chain.current.number + 1);
        let ended = mem::replace(&mut chain.current, Arc::clone(&next));
        ended.next.get_or_init(|| (predicate, next));
        self.has_any.store(true, Relaxed);
        ended.number
    }

    #[inline]
    pub(crate) fn has_any(&self) -> bool {
        // Pairs with `retire`, so that a read which sees none also sees the sweep's removals.
        self.has_any.load(SeqCst)
    }

    /// The predicates by which to judge a value. Take them before the value, or a sweep could
    /// remove the one and retire the other in between.
    pub(crate) fn pending(&self) -> Option<Arc<Epoch<K, V>>> {
        self.has_any().then(|| Arc::clone(&self.chain().oldest))
    }

    pub(crate) fn current(&self) -> Arc<Epoch<K, V>> {
        Arc::clone(&self.chain().current)
    }

    pub(crate) fn begin_write(&self) -> Writing<'_, K, V> {
        let chain = self.chain();
        chain.current.writers.fetch_add(1, Relaxed);
        Writing(self, Arc::clone(&chain.current))
    }

    /// Retires what it can, given that a sweep which began in the epoch `swept` has finished.
    pub(crate) fn retire(&self, swept: u64) {
        let mut chain = self.chain.write().unwrap_or_else(PoisonError::into_inner);
        chain.swept = chain.swept.max(swept);
        let retired = Arc::clone(&chain.oldest);
        // Pairs with the drop of a `Writing`: we see it gone, or it sees its epoch over and comes here.
        while chain.oldest.number < chain.swept && chain.oldest.writers.load(SeqCst) == 0 {
            let (_, next) = chain.oldest.next.get().expect("a later epoch has begun");
            chain.oldest = Arc::clone(next);
        }
        self.has_any.store(chain.oldest.is_over(), SeqCst);
        drop(chain);
        drop(retired);
    }
}

/// A write that a sweep may miss. Reads go on applying the later predicates until it is dropped.
pub(crate) struct Writing<'a, K, V>(&'a Predicates<K, V>, Arc<Epoch<K, V>>);

impl<K, V> Writing<'_, K, V> {
    pub(crate) fn epoch(&self) -> &Epoch<K, V> {
        &self.1
    }
}

impl<K, V> Drop for Writing<'_, K, V> {
    fn drop(&mut self) {
        self.1.writers.fetch_sub(1, SeqCst);
        if self.1.is_over() {
            self.0.retire(0);
        }
    }
}
