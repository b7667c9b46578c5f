//! Other Rust caches, each with a weigher and otherwise not tuned to a trace.

use anyhow::Result;
use quick_cache::{OptionsBuilder, Weighter, sync::DefaultLifecycle};

use super::subject::{Cache, Hasher, Setup, Usage};
use crate::trace::{Request, Trace};

pub(super) struct Moka {
    cache: moka::sync::Cache<u64, u32, Hasher>,
    /// With one thread moka too gets its maintenance after each insert, so it loses no reads.
    is_alone: bool,
}

impl Moka {
    pub(super) fn new(setup: Setup) -> Self {
        let cache = moka::sync::Cache::builder()
            .max_capacity(setup.capacity)
            .weigher(|_: &u64, size: &u32| *size)
            .build_with_hasher(Hasher::with_seed(setup.seed));
        Self {
            cache,
            is_alone: setup.threads == 1,
        }
    }
}

impl Cache for Moka {
    fn serve(&self, request: Request) -> bool {
        let key = u64::from(request.id);
        let is_hit = self.cache.get(&key).is_some();
        if !is_hit {
            self.cache.insert(key, request.size as u32);
            if self.is_alone {
                self.cache.run_pending_tasks();
            }
        }
        is_hit
    }

    fn usage(&self) -> Usage {
        self.cache.run_pending_tasks();
        Usage {
            bytes: self.cache.weighted_size(),
            victims_examined: None,
        }
    }
}

#[derive(Clone)]
struct ValueIsWeight;

impl Weighter<u64, u64> for ValueIsWeight {
    fn weight(&self, _: &u64, size: &u64) -> u64 {
        *size
    }
}

pub(super) struct QuickCache(quick_cache::sync::Cache<u64, u64, ValueIsWeight, Hasher>);

impl QuickCache {
    pub(super) fn new(trace: &Trace, setup: Setup) -> Result<Self> {
        let objects = trace.sizes().len();
        let share = (setup.capacity as f64 / trace.unique_bytes() as f64).min(1.0);
        let options = OptionsBuilder::new()
            .weight_capacity(setup.capacity)
            // The estimate sizes its record of evicted keys.
            .estimated_items_capacity((objects as f64 * share).ceil() as usize)
            // Shards split the capacity and shut large objects out, so it gets no more than it needs.
            .shards(setup.threads)
            .build()?;
        let (hasher, lifecycle) = (Hasher::with_seed(setup.seed), DefaultLifecycle::default());
        Ok(Self(quick_cache::sync::Cache::with_options(
            options,
            ValueIsWeight,
            hasher,
            lifecycle,
        )))
    }
}

impl Cache for QuickCache {
    fn serve(&self, request: Request) -> bool {
        let key = u64::from(request.id);
        let is_hit = self.0.get(&key).is_some();
        if !is_hit {
            self.0.insert(key, request.size);
        }
        is_hit
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.0.weight(),
            victims_examined: None,
        }
    }
}
