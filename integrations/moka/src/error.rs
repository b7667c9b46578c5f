//! Why a call gives no result.

use std::convert::Infallible;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Why `invalidate_entries_if` refused a predicate.
#[derive(Debug)]
pub enum PredicateError {
    /// The cache was built without `support_invalidation_closures`.
    InvalidationClosuresDisabled,
}

impl fmt::Display for PredicateError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            "invalidate_entries_if needs a cache that was built with support_invalidation_closures",
        )
    }
}

impl Error for PredicateError {}

/// The error of a loader that found nothing.
pub(crate) struct Absent;

/// The result of a loader that cannot fail.
pub(crate) fn infallible<T>(result: Result<T, Arc<Infallible>>) -> T {
    result.unwrap_or_else(|never: Arc<Infallible>| match *never {})
}
