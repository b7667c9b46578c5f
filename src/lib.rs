#![doc = include_str!("guide.md")]
#![deny(unsafe_code)]

// Each module uses only those that stand below it.

mod cache;

mod store;

mod maintenance;

mod map;
mod wheel;

mod policy;

mod buffer;
mod table;

mod node;

mod memory;

mod latch;
mod reclaim;
mod stats;
mod thread;

mod cause;
mod clock;
mod id;
mod prefetch;
mod sync;

pub use cache::{Cache, CacheBuilder, Entry, Iter, Pinned, Saved};
pub use cause::RemovalCause;
pub use clock::ManualClock;
pub use equivalent::Equivalent;
pub use policy::{Admission, Eviction, Policy};
pub use stats::Stats;
pub use store::Op;

#[cfg(larder_loom)]
#[doc(hidden)]
pub use thread::exit_thread;

#[cfg(all(feature = "_step-hook", not(larder_loom)))]
#[doc(hidden)]
pub use sync::hooked::set_step_hook;

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
struct MigrationExamples;
