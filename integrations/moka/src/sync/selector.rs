//! The entry API for threads.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use larder::Equivalent;

use super::driver::Driver;
use crate::common::selectors;
use crate::entry::Entry;
use crate::error::{Absent, infallible};
use crate::ops::compute::{CompResult, Op};

selectors! {
    /// Shows `f` the key's entry, if it has one, and does what `f` returns.
    ///
    /// Computes and upserts of one key run one at a time. Other reads and writes do not wait.
    pub fn and_compute_with<F>(self, f: F) -> CompResult<K, V>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Op<V>,
    {
        let decide = |entry: Option<Entry<K, V>>| Ok::<_, Infallible>(f(entry));
        let Ok(result) = self.driver.compute(self.key, decide);
        result
    }

    /// Like [`and_compute_with`](Self::and_compute_with), with a closure that can fail.
    ///
    /// # Errors
    /// The closure's error. The key is then left as it is.
    pub fn and_try_compute_with<F, E>(self, f: F) -> Result<CompResult<K, V>, E>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Result<Op<V>, E>,
        E: Send + Sync + 'static,
    {
        self.driver.compute(self.key, f)
    }

    /// Like [`and_compute_with`](Self::and_compute_with), with a closure that returns the new value.
    pub fn and_upsert_with<F>(self, f: F) -> Entry<K, V>
    where
        F: FnOnce(Option<Entry<K, V>>) -> V,
    {
        self.and_compute_with(|entry: Option<Entry<K, V>>| Op::Put(f(entry))).unwrap()
    }

    /// Returns the key's entry, after inserting `V::default()` if it has none.
    pub fn or_default(self) -> Entry<K, V>
    where
        V: Default,
    {
        self.driver.0.or_insert(self.key, V::default)
    }

    /// Returns the key's entry, after inserting `default` if it has none.
    pub fn or_insert(self, default: V) -> Entry<K, V> {
        self.driver.0.or_insert(self.key, || default)
    }

    /// Like [`get_with`](super::Cache::get_with), but returns the entry.
    pub fn or_insert_with(self, init: impl FnOnce() -> V) -> Entry<K, V> {
        infallible(self.driver.entry_or_load(self.key, || Ok(init())))
    }

    /// Like [`or_insert_with`](Self::or_insert_with), but also replaces a value of which
    /// `replace_if` is true. Reads get the old value until then.
    pub fn or_insert_with_if(
        self,
        init: impl FnOnce() -> V,
        replace_if: impl FnMut(&V) -> bool,
    ) -> Entry<K, V> {
        self.driver.load_if_stale(self.key, init, replace_if)
    }

    /// Like [`optionally_get_with`](super::Cache::optionally_get_with), but returns the entry.
    pub fn or_optionally_insert_with(self, init: impl FnOnce() -> Option<V>) -> Option<Entry<K, V>> {
        self.driver.entry_or_load(self.key, || init().ok_or(Absent)).ok()
    }

    /// Like [`try_get_with`](super::Cache::try_get_with), but returns the entry.
    ///
    /// # Errors
    /// As for that method.
    pub fn or_try_insert_with<F, E>(self, init: F) -> Result<Entry<K, V>, Arc<E>>
    where
        F: FnOnce() -> Result<V, E>,
        E: Send + Sync + 'static,
    {
        self.driver.entry_or_load(self.key, init)
    }
}
