//! One limit that several caches share.
//!
//! Capacities change only under the budget's lock, and each rise takes only room that no tenant has,
//! so they never add up to more than the total. Evicting runs users' code, which may use the budget,
//! so it happens outside the lock. A move therefore has three steps: lower capacities, evict down to
//! them, and raise the others. `plan` decides how far.

mod plan;

use std::error::Error;
use std::fmt;
use std::sync::{Arc, Weak};

use crate::api::{AnyCache, Cache};
use crate::curve::{Forecast, Observed};
use crate::store::Core;
use crate::sync::{Mutex, lock};
use plan::{Bid, plan};

/// Earlier traffic counts half as much after this many lookups for each tenant, but loses no more
/// than that in one rebalancing.
const TRAFFIC_HALF_LIFE: f64 = 1000.0;

/// A cache that is seldom written to leaves its sampled requests for a rebalancing to replay. After
/// this many in all, a tenant with more than the second number keeps its old curve until its turn.
const MOST_REPLAYED: (u64, u64) = (8192, 4);

/// Divides one limit among caches, and moves capacity to where it buys the most hits.
///
/// The caches may have any key and value types, but must count weight in the same unit, as
/// [`max_bytes`](crate::CacheBuilder::max_bytes) does. Their capacities never add up to more than
/// the total. A budget starts no thread, and keeps no cache alive. When it is dropped, the caches
/// keep the capacities that they have.
///
/// ```
/// use larder::{Budget, Cache};
///
/// let pages = Cache::<String, String>::builder()
///     .max_bytes(64 << 20, |path, page| (path.len() + page.len()) as u64)
///     .record_hit_curve()
///     .build();
/// let avatars = Cache::<u64, Vec<u8>>::builder()
///     .max_bytes(64 << 20, |_, image| image.len() as u64)
///     .record_hit_curve()
///     .build();
///
/// let budget = Budget::new(100 << 20);
/// budget.add(&pages)?;
/// budget.add(&avatars)?;
/// budget.rebalance(); // every few seconds, for example
/// assert!(pages.max_capacity().unwrap() + avatars.max_capacity().unwrap() <= 100 << 20);
/// # Ok::<(), larder::BudgetError>(())
/// ```
pub struct Budget(Mutex<Accounts>);

/// Why a cache cannot join a [`Budget`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BudgetError {
    /// The cache has no capacity.
    Unbounded,
    /// The cache was built without [`record_hit_curve`](crate::CacheBuilder::record_hit_curve).
    NoHitCurve,
    /// The cache belongs to another budget.
    InAnotherBudget,
}

impl fmt::Display for BudgetError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Unbounded => {
                "the cache is unbounded: build it with `max_bytes` or `max_capacity`"
            }
            Self::NoHitCurve => "the cache records no hit curve: build it with `record_hit_curve`",
            Self::InAnotherBudget => "the cache is in another budget, which must be dropped first",
        })
    }
}

impl Error for BudgetError {}

struct Accounts {
    total: u64,
    tenants: Vec<Tenant>,
    /// The tenant that is first in line for a new curve.
    turn: usize,
}

struct Tenant {
    cache: Weak<AnyCache>,
    /// Its lookups up to the last rebalancing, and the recent ones among them.
    lookups: u64,
    traffic: f64,
    /// Its latest curve, which stands in while it has too few lookups for a new one.
    forecast: Option<Forecast>,
    /// The capacity that a rebalancing is about to raise it to, or 0.
    promised: u64,
}

/// A tenant's cache, for the length of one call. It may be the last handle, so it is dropped outside
/// the lock.
struct Held {
    cache: Arc<AnyCache>,
    is_lowered: bool,
}

impl Held {
    fn core(&self) -> &Core {
        (*self.cache).as_ref()
    }

    fn capacity(&self) -> u64 {
        self.core().max_weight()
    }

    /// Evicts nothing.
    fn set_capacity(&mut self, capacity: u64) {
        if capacity != self.capacity() {
            self.is_lowered |= capacity < self.capacity();
            let core = self.core();
            core.runner(*core.local()).set_capacity(capacity);
        }
    }
}

fn assigned(caches: &[Held]) -> u128 {
    caches.iter().map(|it| u128::from(it.capacity())).sum()
}

/// Lowers all capacities in proportion, if they add up to more than `limit`.
fn fit(caches: &mut [Held], limit: u64) {
    let assigned = assigned(caches);
    for cache in caches.iter_mut().filter(|_| assigned > limit.into()) {
        cache.set_capacity((u128::from(cache.capacity()) * u128::from(limit) / assigned) as u64);
    }
}

fn lookups(core: &Core) -> u64 {
    let (hits, misses) = core.lookups();
    hits + misses
}

impl Budget {
    /// Makes a budget without caches. `total` is in the unit of their weights.
    pub fn new(total: u64) -> Self {
        let (tenants, turn) = (Vec::new(), 0);
        Self(Mutex::new(Accounts {
            total,
            tenants,
            turn,
        }))
    }

    /// Runs `change` under the lock, with the cache of each tenant. Then it evicts from those whose
    /// capacity was lowered.
    fn with_caches<R>(&self, change: impl FnOnce(&mut Accounts, &mut Vec<Held>) -> R) -> R {
        let mut caches: Vec<Held> = Vec::new();
        let mut accounts = lock(&self.0);
        accounts.tenants.retain(|tenant| {
            let (cache, is_lowered) = (tenant.cache.upgrade(), false);
            let held = cache.map(|cache| caches.push(Held { cache, is_lowered }));
            held.is_some()
        });
        let result = change(&mut accounts, &mut caches);
        drop(accounts);
        for cache in caches.iter().filter(|cache| cache.is_lowered) {
            cache.core().run_pending_tasks();
        }
        result
    }

    /// Puts the budget in charge of a cache's capacity. Adding a cache twice does nothing.
    ///
    /// The cache keeps its capacity if the total has room for that. Otherwise it starts with at most
    /// an equal share, for which the others shrink in proportion before this returns.
    ///
    /// # Errors
    /// If the cache is unbounded, records no hit curve or is in another budget. Nothing changes then.
    pub fn add<K, V, S>(&self, cache: &Cache<K, V, S>) -> Result<(), BudgetError>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
        S: Send + Sync + 'static,
    {
        self.add_any(&cache.as_any())
    }

    fn add_any(&self, cache: &Arc<AnyCache>) -> Result<(), BudgetError> {
        let core: &Core = (**cache).as_ref();
        let capacity = core.maintenance().capacity();
        let capacity = capacity.ok_or(BudgetError::Unbounded)?;
        let curve = core.curve.as_ref().ok_or(BudgetError::NoHitCurve)?;
        self.with_caches(|accounts, caches| {
            if curve.set_budgeted(true) {
                let is_ours = caches.iter().any(|it| std::ptr::eq(it.core(), core));
                return is_ours.then_some(()).ok_or(BudgetError::InAnotherBudget);
            }
            let (total, count) = (accounts.total, caches.len() as u64 + 1);
            let free = u128::from(total).saturating_sub(assigned(caches));
            let mut new = Held {
                cache: Arc::clone(cache),
                is_lowered: false,
            };
            if u128::from(capacity) > free {
                new.set_capacity(capacity.min(total / count));
            }
            if u128::from(new.capacity()) > free {
                // Many tenants make room for the next few too, so that not each addition shrinks all.
                fit(caches, total - new.capacity() * (1 + count / 16));
            }
            caches.push(new);
            accounts.tenants.push(Tenant {
                cache: Arc::downgrade(cache),
                lookups: lookups(core),
                traffic: 0.0,
                forecast: None,
                promised: 0,
            });
            Ok(())
        })
    }

    /// Changes the total. If the capacities no longer fit, they shrink in proportion before this
    /// returns. The next [`rebalance`](Self::rebalance) hands out any new room.
    pub fn set_total(&self, total: u64) {
        self.with_caches(|accounts, caches| {
            fit(caches, total);
            accounts.total = total;
        });
    }

    /// Moves capacity part of the way to where it would have bought the most hits lately. Call it
    /// now and then, such as every few seconds. It settles within about ten calls, if the caches get
    /// several times as many lookups as they have entries in between.
    ///
    /// - A hit counts for its entry's [cost](crate::CacheBuilder::miss_cost), or else as 1. So give
    ///   costs in one unit, and to all caches or to none.
    /// - Each cache keeps a tenth of an equal share, from which it can grow again.
    /// - Room that a cache does not fill goes to the others, as does the share of a dropped cache.
    ///
    /// It evicts from the caches that shrink before the others grow, and so runs their listeners.
    pub fn rebalance(&self) {
        self.with_caches(|accounts, caches| accounts.lower(caches));
        self.with_caches(|accounts, caches| accounts.raise(caches));
    }
}

impl Accounts {
    fn renew_forecasts(&mut self, caches: &[Held]) {
        let mut replayed = 0;
        for index in (self.turn..self.turn + caches.len()).map(|it| it % caches.len()) {
            let (tenant, core) = (&mut self.tenants[index], caches[index].core());
            let backlog = core.curve.as_ref().map_or(0, |curve| curve.backlog());
            if replayed < MOST_REPLAYED.0 {
                (replayed, self.turn) = (replayed + backlog, index + 1);
            } else if backlog > MOST_REPLAYED.1 {
                continue;
            }
            tenant.forecast = core.forecast().or(tenant.forecast.take());
        }
    }

    /// Plans the next capacities, sets those that fall, and promises those that rise.
    fn lower(&mut self, caches: &mut [Held]) {
        // A user may have raised a capacity meanwhile.
        fit(caches, self.total);
        self.renew_forecasts(caches);
        let counts = Vec::from_iter(caches.iter().map(|cache| lookups(cache.core())));
        let since = |tenant: &Tenant, count: u64| count.saturating_sub(tenant.lookups) as f64;
        let all: f64 = (self
            .tenants
            .iter()
            .zip(&counts)
            .map(|(it, &n)| since(it, n)))
        .sum();
        let kept = 0.5_f64.powf((all / caches.len() as f64 / TRAFFIC_HALF_LIFE).min(1.0));
        let mut bids: Vec<Bid<'_>> = Vec::new();
        for ((tenant, cache), count) in self.tenants.iter_mut().zip(&*caches).zip(counts) {
            tenant.traffic = kept * tenant.traffic + since(tenant, count);
            tenant.lookups = count;
            bids.push(Bid {
                capacity: cache.capacity() as f64,
                weight: cache.core().totals().1 as f64,
                traffic: tenant.traffic,
                forecast: tenant.forecast.as_ref(),
            });
        }
        let next = plan(self.total as f64, &bids);
        for ((tenant, cache), next) in self.tenants.iter_mut().zip(caches).zip(next) {
            tenant.promised = next.round() as u64;
            cache.set_capacity(tenant.promised.min(cache.capacity()));
        }
    }

    fn raise(&mut self, caches: &mut [Held]) {
        let mut free = u128::from(self.total).saturating_sub(assigned(caches)) as u64;
        for (tenant, cache) in self.tenants.iter_mut().zip(caches) {
            let promised = std::mem::take(&mut tenant.promised);
            let rise = promised.saturating_sub(cache.capacity()).min(free);
            cache.set_capacity(cache.capacity().saturating_add(rise));
            free -= rise;
        }
    }
}

impl Drop for Budget {
    fn drop(&mut self) {
        self.with_caches(|_, caches| {
            for curve in caches.iter().flat_map(|cache| &cache.core().curve) {
                curve.set_budgeted(false);
            }
        });
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (total, caches) = self.with_caches(|accounts, caches| (accounts.total, caches.len()));
        let mut budget = formatter.debug_struct("Budget");
        budget.field("total", &total).field("caches", &caches);
        budget.finish()
    }
}
