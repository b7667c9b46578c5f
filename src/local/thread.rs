//! The one registry of threads.
//!
//! A thread is known by a [`ThreadId`], which no other thread ever has. The id holds a small index,
//! which passes to a later thread once the [`Registration`] is dropped. A thread keeps one
//! registration until its thread-locals are destroyed, and after that takes one per call.
//!
//! Nothing depends on the order in which thread-locals are destroyed. `CURRENT` only repeats what a
//! registration knows, so it may be blanked at any time between calls, as happens where
//! thread-locals are pthread keys. A guard that outlives its thread's registration keeps its
//! stripe from the index's next holder; see `Stripes`.

use std::cell::Cell;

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
            .unwrap_or_else(|| temporary.insert(Registration::new()).id);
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

/// Says whether the calling thread is inside any cache's listener or destructors, and returns what
/// was said before.
#[inline]
pub(super) fn set_in_any_callback(is_inside: bool) -> bool {
    IS_IN_CALLBACK.with(|flag| flag.replace(is_inside))
}

pub(crate) fn is_in_any_callback() -> bool {
    IS_IN_CALLBACK.with(Cell::get)
}

/// Keeps an index for the calling thread.
pub(crate) struct Registration {
    id: ThreadId,
    /// The box that the id came in, for its successor.
    spare: Option<Box<FreeId>>,
}

/// The next id for an index that is free.
struct FreeId {
    id: ThreadId,
    next: Option<Box<FreeId>>,
}

/// The lock also orders all that a thread did under an id before the next use of its index. Nothing
/// is allocated or freed under it, since a global allocator may read a cache.
struct Registry {
    indices: u32,
    free: Option<Box<FreeId>>,
}

impl Registry {
    const fn new() -> Self {
        Self {
            indices: 0,
            free: None,
        }
    }
}

impl Registration {
    fn new() -> Self {
        let mut registry = lock(&REGISTRY);
        let mut spare = registry.free.take();
        let id = if let Some(free) = &mut spare {
            registry.free = free.next.take();
            free.id
        } else {
            registry.indices += 1;
            ThreadId(ThreadId::GENERATION | u64::from(registry.indices - 1))
        };
        Self { id, spare }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let next = self.id.0.checked_add(ThreadId::GENERATION).map(ThreadId);
        let new_box = |id: ThreadId| Box::new(FreeId { id, next: None });
        let free = next.map(|id| (id, self.spare.take().unwrap_or_else(|| new_box(id))));
        CURRENT.with(|current| current.set(ThreadId::NONE));
        if let Some((id, mut free)) = free {
            let mut registry = lock(&REGISTRY);
            (free.id, free.next) = (id, registry.free.take());
            registry.free = Some(free);
        }
    }
}

#[cfg(not(larder_loom))]
static REGISTRY: Mutex<Registry> = Mutex::new(Registry::new());

#[cfg(not(larder_loom))]
thread_local! {
    static CURRENT: Cell<ThreadId> = const { Cell::new(ThreadId::NONE) };
    static IS_IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
    static UNTIL_EXIT: Registration = Registration::new();
}

#[cfg(not(larder_loom))]
fn lasting_id() -> Option<ThreadId> {
    UNTIL_EXIT.try_with(|registration| registration.id).ok()
}

#[cfg(larder_loom)]
loom::lazy_static! {
    static ref REGISTRY: Mutex<Registry> = Mutex::new(Registry::new());
}

#[cfg(larder_loom)]
loom::thread_local! {
    static CURRENT: Cell<ThreadId> = Cell::new(ThreadId::NONE);
    static IS_IN_CALLBACK: Cell<bool> = Cell::new(false);
}

/// Loom destroys all of a thread's locals at once, so there only [`exit_thread`] ends an id.
#[cfg(larder_loom)]
fn lasting_id() -> Option<ThreadId> {
    Some(std::mem::ManuallyDrop::new(Registration::new()).id)
}

/// Does for a loom model what the calling thread's exit would.
#[cfg(larder_loom)]
pub fn exit_thread() {
    let (id, spare) = (ThreadId::current().0, None);
    drop(Registration { id, spare });
}
