//! A cache for async code, on any executor. Needs the feature `future`.

use std::pin::Pin;

mod builder;
mod cache;
mod calls;
mod driver;
mod errand;
mod notifier;
mod selector;

pub use crate::iter::Iter;
pub use builder::CacheBuilder;
pub use cache::{Cache, PredicateId};
pub use selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};

/// Boxes the future of an [async listener](CacheBuilder::async_eviction_listener).
pub trait FutureExt: Future {
    /// Pins the future in a box.
    fn boxed<'a, T>(self) -> Pin<Box<dyn Future<Output = T> + Send + 'a>>
    where
        Self: Future<Output = T> + Sized + Send + 'a,
    {
        Box::pin(self)
    }
}

impl<T: Future + ?Sized> FutureExt for T {}
