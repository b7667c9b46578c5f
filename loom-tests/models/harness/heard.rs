//! A listener that keeps notes.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use larder::RemovalCause;

use super::{Builder, step};

/// What a listener has heard. Loom does not see its lock, so it orders nothing.
#[derive(Clone, Default)]
pub struct Heard(Arc<Mutex<Notes>>);

#[derive(Default)]
struct Notes {
    /// The keys that the listener is running for.
    running: BTreeSet<u32>,
    finished: Vec<(u32, RemovalCause)>,
}

impl Heard {
    /// Adds a listener that the other thread can interrupt, and that fails if two calls for one key
    /// overlap.
    pub fn listen(&self, builder: Builder) -> Builder {
        let Self(notes) = self.clone();
        builder.eviction_listener(move |key, value, cause| {
            let is_alone = notes.lock().unwrap().running.insert(key.number());
            assert!(is_alone, "two calls of the listener for one key overlap");
            step();
            let mut notes = notes.lock().unwrap();
            notes.running.remove(&key.number());
            notes.finished.push((value.number(), cause));
        })
    }

    /// The values, in the order of the calls.
    pub fn values(&self) -> Vec<u32> {
        let notes = self.0.lock().unwrap();
        notes.finished.iter().map(|&(value, _)| value).collect()
    }

    /// The values and their causes, sorted, as in `"1 Replaced, 2 Size"`.
    pub fn summary(&self) -> String {
        let notes = self.0.lock().unwrap();
        let describe = |(value, cause): &(u32, RemovalCause)| format!("{value} {cause:?}");
        let mut notices: Vec<_> = notes.finished.iter().map(describe).collect();
        notices.sort_unstable();
        notices.join(", ")
    }
}
