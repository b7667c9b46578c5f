//! What the entry API returns.

use std::sync::Arc;

/// A key and a clone of its value, as a call on `entry` or `entry_by_ref` left them.
#[derive(Debug)]
pub struct Entry<K, V> {
    key: Arc<K>,
    value: V,
    is_fresh: bool,
    is_old_value_replaced: bool,
}

impl<K, V> Entry<K, V> {
    pub(crate) fn new(key: Arc<K>, value: V, is_fresh: bool) -> Self {
        Self {
            key,
            value,
            is_fresh,
            is_old_value_replaced: false,
        }
    }

    pub(crate) fn replacement(key: Arc<K>, value: V) -> Self {
        Self {
            is_old_value_replaced: true,
            ..Self::new(key, value, true)
        }
    }

    /// The key.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// The value.
    pub fn value(&self) -> &V {
        &self.value
    }

    /// Takes the value.
    pub fn into_value(self) -> V {
        self.value
    }

    /// Whether this call made the value, rather than found it or waited for it.
    pub fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    /// Whether an upsert or a compute put the value in the place of another.
    pub fn is_old_value_replaced(&self) -> bool {
        self.is_old_value_replaced
    }
}
