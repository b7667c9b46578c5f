//! The public cache. It hashes keys, and holds no `unsafe`.

mod background;
mod builder;
mod bulk;
mod claim;
mod entry;
mod footprint;
mod handle;
mod iter;
mod load;
mod load_async;
#[cfg(feature = "metrics")]
mod metrics;
mod read;
mod shared;
mod snapshot;
mod write;

pub use builder::CacheBuilder;
pub use entry::Entry;
pub(crate) use handle::AnyCache;
pub use handle::Cache;
pub use iter::Iter;
pub use read::Pinned;
pub use snapshot::Saved;
