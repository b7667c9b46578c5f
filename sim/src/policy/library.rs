//! larder itself, through its public API.

use std::sync::Arc;

use super::subject::{Cache, Hasher, Setup, Usage};
use crate::trace::Request;

pub(super) struct Larder {
    /// The value is the object's size.
    cache: larder::Cache<u64, u64, Hasher>,
    /// With one thread, maintenance follows each insert, which makes the run repeatable.
    is_alone: bool,
}

impl Larder {
    /// `costs` are those that the policy is to weigh.
    pub(super) fn new(policy: larder::Policy, costs: Option<Arc<[u64]>>, setup: Setup) -> Self {
        let mut builder = larder::Cache::<u64, u64>::builder();
        if let Some(costs) = costs {
            builder = builder.miss_cost(move |id: &u64, _: &u64| costs[*id as usize]);
        }
        let cache = builder
            .max_capacity(setup.capacity)
            .weigher(|_: &u64, size: &u64| *size)
            .policy(policy)
            .record_stats()
            .build_with_hasher(Hasher::with_seed(setup.seed));
        Self {
            cache,
            is_alone: setup.threads == 1,
        }
    }
}

impl Cache for Larder {
    fn serve(&self, request: Request) -> bool {
        let key = u64::from(request.id);
        let is_hit = self.cache.get(&key).is_some();
        if !is_hit {
            self.cache.insert(key, request.size);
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
            victims_examined: Some(self.cache.stats().victims_examined),
        }
    }
}
