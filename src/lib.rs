#![doc = include_str!("guide.md")]
#![deny(unsafe_code)]

// Each module uses its own group and those below, apart from the plain types `Op` and `Id`.

mod cache;

mod store;

mod maintenance;

mod buffer;
mod policy;
mod reclaim;
mod table;
mod wheel;

mod cause;
mod clock;
mod node;
mod stats;
mod sync;

pub use cache::{Cache, CacheBuilder, Op, Pinned};
pub use cause::RemovalCause;
pub use clock::ManualClock;
pub use equivalent::Equivalent;
pub use policy::{Admission, Eviction, Policy};
pub use stats::Stats;

#[cfg(all(feature = "_step-hook", not(larder_loom)))]
#[doc(hidden)]
pub use sync::hooked::set_step_hook;

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
struct MigrationExamples;
