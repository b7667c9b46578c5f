//! The entry API for tasks.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;

use larder::Equivalent;

use super::driver::{Driver, IfBusy};
use crate::common::selectors;
use crate::entry::Entry;
use crate::error::{Absent, infallible};
use crate::ops::compute::{CompResult, Op};

selectors! {
    /// Shows `f` the key's entry, if it has one, and does what its future returns.
    ///
    /// Computes and upserts of one key run one at a time. Other reads and writes do not wait.
    pub async fn and_compute_with<F, Fut>(self, f: F) -> CompResult<K, V>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Fut,
        Fut: Future<Output = Op<V>>,
    {
        let as_op = Ok::<Op<V>, Infallible>;
        let Ok(result) = self.driver.compute(self.key, IfBusy::Wait, f, as_op).await;
        result
    }

    /// Like [`and_compute_with`](Self::and_compute_with), with a future that can fail.
    ///
    /// # Errors
    /// The future's error. The key is then left as it is.
    pub async fn and_try_compute_with<F, Fut, E>(self, f: F) -> Result<CompResult<K, V>, E>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Fut,
        Fut: Future<Output = Result<Op<V>, E>>,
        E: Send + Sync + 'static,
    {
        self.driver.compute(self.key, IfBusy::Wait, f, std::convert::identity).await
    }

    /// Like [`and_try_compute_with`](Self::and_try_compute_with), but if another compute of the key
    /// is under way, it returns `Unchanged` or `StillNone` at once and does not call `f`.
    ///
    /// # Errors
    /// As for that method.
    pub async fn and_try_compute_if_nobody_else<F, Fut, E>(self, f: F) -> Result<CompResult<K, V>, E>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Fut,
        Fut: Future<Output = Result<Op<V>, E>>,
        E: Send + Sync + 'static,
    {
        self.driver.compute(self.key, IfBusy::Skip, f, std::convert::identity).await
    }

    /// Like [`and_compute_with`](Self::and_compute_with), with a future that returns the new value.
    pub async fn and_upsert_with<F, Fut>(self, f: F) -> Entry<K, V>
    where
        F: FnOnce(Option<Entry<K, V>>) -> Fut,
        Fut: Future<Output = V>,
    {
        let as_op = |value: V| Ok::<_, Infallible>(Op::Put(value));
        let Ok(result) = self.driver.compute(self.key, IfBusy::Wait, f, as_op).await;
        result.unwrap()
    }

    /// Returns the key's entry, after inserting `V::default()` if it has none.
    pub async fn or_default(self) -> Entry<K, V>
    where
        V: Default,
    {
        self.driver.or_insert(self.key, V::default).await
    }

    /// Returns the key's entry, after inserting `default` if it has none.
    pub async fn or_insert(self, default: V) -> Entry<K, V> {
        self.driver.or_insert(self.key, || default).await
    }

    /// Like [`get_with`](super::Cache::get_with), but returns the entry.
    pub async fn or_insert_with(self, init: impl Future<Output = V>) -> Entry<K, V> {
        let init = pin!(init);
        infallible(self.driver.entry_or_load(self.key, async { Ok(init.await) }).await)
    }

    /// Like [`or_insert_with`](Self::or_insert_with), but also replaces a value of which
    /// `replace_if` is true. Reads get the old value until then.
    pub async fn or_insert_with_if(
        self,
        init: impl Future<Output = V>,
        replace_if: impl FnMut(&V) -> bool + Send,
    ) -> Entry<K, V> {
        self.driver.load_if_stale(self.key, pin!(init), replace_if).await
    }

    /// Like [`optionally_get_with`](super::Cache::optionally_get_with), but returns the entry.
    pub async fn or_optionally_insert_with(
        self,
        init: impl Future<Output = Option<V>>,
    ) -> Option<Entry<K, V>> {
        let init = pin!(init);
        self.driver.entry_or_load(self.key, async { init.await.ok_or(Absent) }).await.ok()
    }

    /// Like [`try_get_with`](super::Cache::try_get_with), but returns the entry.
    ///
    /// # Errors
    /// As for that method.
    pub async fn or_try_insert_with<F, E>(self, init: F) -> Result<Entry<K, V>, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
    {
        self.driver.entry_or_load(self.key, pin!(init)).await
    }
}
