#![doc = include_str!("guide.md")]
#![deny(unsafe_code)]

// Each module uses only those that stand below it.

mod budget;

mod api;

mod load;

mod store;

mod maintenance;

mod listener;

mod curve;
mod local;

mod policy;
mod table;

mod node;
mod reclaim;

mod expiry;
mod stats;

mod cause;
mod prefetch;
mod sync;

pub use api::{Cache, CacheBuilder, Entry, Iter, Pinned, Saved};
pub use budget::{Budget, BudgetError};
pub use cause::RemovalCause;
pub use equivalent::Equivalent;
pub use expiry::ManualClock;
pub use policy::{Admission, Eviction, Policy};
pub use stats::Stats;
pub use store::Op;

#[cfg(larder_loom)]
#[doc(hidden)]
pub use local::exit_thread;

#[cfg(all(feature = "_step-hook", not(larder_loom)))]
#[doc(hidden)]
pub use sync::hooked::set_step_hook;

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
struct MigrationExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/memory.md")]
struct MemoryExamples;
