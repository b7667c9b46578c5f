//! The models' keys and values.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use larder::Equivalent;
use loom::cell::UnsafeCell;

thread_local! {
    /// All of a model's threads run on one real thread, and so share this.
    static ALIVE: Cell<usize> = const { Cell::new(0) };
}

/// A number whose every use must happen after its creation and before its one drop.
pub struct Tracked {
    number: UnsafeCell<Option<u32>>,
    /// A loader shares a clone with its waiters through std's `Arc`. Loom does not see how that
    /// orders the drop, so a clone's is not checked for races.
    is_clone: bool,
}

// SAFETY: only `drop` writes to the cell.
unsafe impl Sync for Tracked {}

impl Tracked {
    pub fn alive() -> usize {
        ALIVE.get()
    }

    pub fn number(&self) -> u32 {
        // SAFETY: loom panics first if a write races with this.
        let number = self.number.with(|number| unsafe { *number });
        number.expect("used after its drop")
    }

    pub fn into_number(self) -> u32 {
        self.number()
    }
}

impl From<u32> for Tracked {
    fn from(number: u32) -> Self {
        ALIVE.set(ALIVE.get() + 1);
        Self {
            number: UnsafeCell::new(Some(number)),
            is_clone: false,
        }
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        if !self.is_clone {
            // SAFETY: loom panics first if any access races with this.
            let number = self.number.with_mut(|number| unsafe { (*number).take() });
            assert!(number.is_some(), "dropped twice");
        }
        ALIVE.set(ALIVE.get() - 1);
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        let mut clone = Self::from(self.number());
        clone.is_clone = true;
        clone
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for Tracked {}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

impl Equivalent<Tracked> for u32 {
    fn equivalent(&self, key: &Tracked) -> bool {
        *self == key.number()
    }
}
