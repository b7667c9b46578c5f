//! Why a load gave no value.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Why a load gave no value. Every caller who waited for the load gets a clone.
///
/// This is an [`Error`] if `E` can be printed, so `?` also works where `E` is `anyhow::Error`, a boxed
/// error or a `String`. Its message includes that of `E`. To reach the `E` itself, match on
/// [`Failed`](Self::Failed).
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadError<E> {
    /// The loader returned this error.
    Failed(Arc<E>),
    /// The load took longer than the [`timeout`](crate::LoadingCacheBuilder::timeout).
    TimedOut,
    /// The loader of a [batch](crate::LoadingCacheBuilder::build_batched) left the key out.
    Missing,
    /// The loader panicked, or a function that the cache called on its value, such as the weigher.
    Panicked,
    /// The runtime that ran the load has shut down.
    Cancelled,
}

impl<E> Clone for LoadError<E> {
    fn clone(&self) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(Arc::clone(error)),
            Self::TimedOut => Self::TimedOut,
            Self::Missing => Self::Missing,
            Self::Panicked => Self::Panicked,
            Self::Cancelled => Self::Cancelled,
        }
    }
}

impl<E: fmt::Display> fmt::Display for LoadError<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => {
                formatter.write_str("the load failed: ")?;
                // The flags go along, so that `{:#}` shows the causes of an `anyhow::Error`.
                error.fmt(formatter)
            }
            Self::TimedOut => formatter.write_str("the load timed out"),
            Self::Missing => formatter.write_str("the loader found no value for the key"),
            Self::Panicked => formatter.write_str("the load panicked"),
            Self::Cancelled => formatter.write_str("the runtime shut down during the load"),
        }
    }
}

impl<E: fmt::Debug + fmt::Display> Error for LoadError<E> {}
