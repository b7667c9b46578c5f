//! The one registry of threads.
//!
//! A thread is known by a [`ThreadId`], which no other thread ever has. The id holds a small index,
//! which passes to a later thread once the [`Registration`] is dropped. A thread keeps one
//! registration until its thread-locals are destroyed, and after that takes one per call.
//!
//! Nothing depends on the order in which thread-locals are destroyed. `CURRENT` only repeats what a
//! registration knows, so it may be blanked at any time between calls, as happens where
//! thread-locals are pthread keys. A guard that outlives its thread's registration keeps its
//! stripe from the index's next holder; see `buffer::Stripes`.

use std::cell::Cell;
use std::collections::BTreeMap;

use crate::sync::{Mutex, lock};

/// An index in the low half, and in the high half the number of threads that have had it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ThreadId(u64);

impl ThreadId {
    /// The id of no thread.
    const NONE: Self = Self(0);
    const GENERATION: u64 = 1 << 32;

    /// The calling thread's id if that is known already, else one that no thread has.
    #[inline(always)]
    pub(crate) fn peek() -> Self {
        CURRENT.with(Cell::get)
    }

    /// The calling thread's id. It lasts until the thread exits, or else as long as the
    /// registration that comes with it.
    pub(crate) fn current() -> (Self, Option<Registration>) {
        let mut temporary = None;
        let id = Some(Self::peek())
            .filter(|&id| id != Self::NONE)
            .or_else(lasting_id)
            .unwrap_or_else(|| temporary.insert(Registration::new()).0);
        CURRENT.with(|current| current.set(id));
        (id, temporary)
    }

    /// No two registered threads share this.
    #[inline(always)]
    pub(crate) fn index(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }
}

/// Whether the calling thread is inside any cache's listener.
pub(crate) fn is_in_listener() -> bool {
    IS_IN_LISTENER.with(Cell::get)
}

/// Runs a listener, which does not unwind.
pub(crate) fn as_listener(call: impl FnOnce()) {
    let was_in_listener = IS_IN_LISTENER.with(|flag| flag.replace(true));
    call();
    IS_IN_LISTENER.with(|flag| flag.set(was_in_listener));
}

/// Keeps an index for the calling thread.
pub(crate) struct Registration(ThreadId);

/// The lock also orders all that a thread did under an id before the next use of its index.
struct Registry {
    indices: u32,
    /// The next id for each index that is free.
    free: BTreeMap<u32, ThreadId>,
}

impl Registry {
    const fn new() -> Self {
        Self {
            indices: 0,
            free: BTreeMap::new(),
        }
    }
}

impl Registration {
    fn new() -> Self {
        let mut registry = lock(&REGISTRY);
        if let Some((_, id)) = registry.free.pop_first() {
            return Self(id);
        }
        let index = registry.indices;
        registry.indices += 1;
        Self(ThreadId(ThreadId::GENERATION | u64::from(index)))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        CURRENT.with(|current| current.set(ThreadId::NONE));
        if let Some(next) = self.0.0.checked_add(ThreadId::GENERATION) {
            lock(&REGISTRY).free.insert(self.0.index(), ThreadId(next));
        }
    }
}

#[cfg(not(larder_loom))]
static REGISTRY: Mutex<Registry> = Mutex::new(Registry::new());

#[cfg(not(larder_loom))]
thread_local! {
    static CURRENT: Cell<ThreadId> = const { Cell::new(ThreadId::NONE) };
    static IS_IN_LISTENER: Cell<bool> = const { Cell::new(false) };
    static UNTIL_EXIT: Registration = Registration::new();
}

#[cfg(not(larder_loom))]
fn lasting_id() -> Option<ThreadId> {
    UNTIL_EXIT.try_with(|registration| registration.0).ok()
}

#[cfg(larder_loom)]
loom::lazy_static! {
    static ref REGISTRY: Mutex<Registry> = Mutex::new(Registry::new());
}

#[cfg(larder_loom)]
loom::thread_local! {
    static CURRENT: Cell<ThreadId> = Cell::new(ThreadId::NONE);
    static IS_IN_LISTENER: Cell<bool> = Cell::new(false);
}

/// Loom destroys all of a thread's locals at once, so there only [`exit_thread`] ends an id.
#[cfg(larder_loom)]
fn lasting_id() -> Option<ThreadId> {
    Some(std::mem::ManuallyDrop::new(Registration::new()).0)
}

/// Does for a loom model what the calling thread's exit would.
#[cfg(larder_loom)]
pub fn exit_thread() {
    drop(Registration(ThreadId::current().0));
}
