//! Turning a listener off once it has panicked.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::notification::RemovalCause;

/// A listener that returns an `R`.
pub(crate) type Listener<K, V, R = ()> = Box<dyn Fn(Arc<K>, V, RemovalCause) -> R + Send + Sync>;

/// Blows at a listener's first panic.
pub(crate) struct Fuse {
    is_blown: AtomicBool,
    #[cfg_attr(not(feature = "logging"), allow(dead_code))]
    cache_name: Option<String>,
}

impl Fuse {
    pub(crate) fn new(cache_name: Option<String>) -> Self {
        Self {
            is_blown: AtomicBool::new(false),
            cache_name,
        }
    }

    /// Starts a call of the listener, unless the fuse is blown.
    pub(crate) fn start<R>(&self, call: impl FnOnce() -> R) -> Option<R> {
        if self.is_blown.load(Relaxed) {
            return None;
        }
        self.watch(call)
    }

    /// Runs some of the listener's code. If that panics, this blows the fuse and returns `None`.
    pub(crate) fn watch<R>(&self, code: impl FnOnce() -> R) -> Option<R> {
        let result = catch_unwind(AssertUnwindSafe(code));
        if let Err(_panic) = &result {
            self.is_blown.store(true, Relaxed);
            #[cfg(feature = "logging")]
            self.log(&**_panic);
        }
        result.ok()
    }

    #[cfg(feature = "logging")]
    fn log(&self, panic: &dyn std::any::Any) {
        let message = (panic.downcast_ref::<&str>().copied())
            .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        log::error!(
            "the eviction listener of the cache {} panicked, and is turned off: {}",
            self.cache_name.as_deref().unwrap_or("without a name"),
            message.unwrap_or("no message"),
        );
    }
}
