//! What an eviction listener is told, and what an async one returns.

use std::pin::Pin;

/// The work of an async listener. `future::FutureExt::boxed` makes one of an `async` block.
pub type ListenerFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Why an entry left the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovalCause {
    /// Its time had run out.
    Expired,
    /// The user removed it.
    Explicit,
    /// A newer value took its place.
    Replaced,
    /// It was evicted to make room, or was not admitted.
    Size,
}

impl RemovalCause {
    pub(crate) fn of(cause: larder::RemovalCause) -> Self {
        match cause {
            larder::RemovalCause::Expired => Self::Expired,
            larder::RemovalCause::Explicit => Self::Explicit,
            larder::RemovalCause::Replaced => Self::Replaced,
            _ => Self::Size,
        }
    }

    /// Whether the cache removed the entry of its own accord.
    pub fn was_evicted(&self) -> bool {
        matches!(self, Self::Expired | Self::Size)
    }
}
