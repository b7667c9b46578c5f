//! The two shapes in which a replay drives a policy: a model, or a real cache.

use crate::trace::Request;

/// How to run.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// In bytes.
    pub capacity: u64,
    /// How many threads share the cache.
    pub threads: usize,
    /// Seeds the hasher and every random choice.
    pub seed: u64,
}

/// The state of a cache after a replay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// The bytes that it holds.
    pub bytes: u64,
    /// How often it has looked at an entry in order to evict it. The peers do not tell.
    pub victims_examined: Option<u64>,
}

/// A single-threaded model of a policy.
pub(crate) trait Model {
    /// Returns whether the request is a hit, and offers the object to the cache if it is not.
    fn serve(&mut self, request: Request) -> bool;
    fn usage(&self) -> Usage;
}

/// A real cache, which threads share.
pub(crate) trait Cache: Sync {
    /// Gets the object, and inserts it on a miss. Returns whether the request is a hit.
    fn serve(&self, request: Request) -> bool;
    /// Finishes pending work first.
    fn usage(&self) -> Usage;
}

pub(crate) enum Subject<'a> {
    Model(Box<dyn Model + 'a>),
    Cache(Box<dyn Cache>),
}

impl<'a> Subject<'a> {
    pub(super) fn model(model: impl Model + 'a) -> Self {
        Self::Model(Box::new(model))
    }

    pub(super) fn cache(cache: impl Cache + 'static) -> Self {
        Self::Cache(Box::new(cache))
    }
}

/// One seeded hasher for all real caches, with the same values on every 64-bit machine.
pub(super) type Hasher = foldhash::quality::FixedState;

/// Serves the ids, which index `sizes`, and spells the outcome like `"..h"`.
#[cfg(test)]
pub(super) fn play(model: &mut impl Model, sizes: &[u64], ids: &[u32]) -> String {
    let request = |&id: &u32| Request {
        id,
        size: sizes[id as usize],
    };
    ids.iter()
        .map(|id| if model.serve(request(id)) { 'h' } else { '.' })
        .collect()
}
