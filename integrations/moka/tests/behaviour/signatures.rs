//! These fail by not compiling.

use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;

use super::subject::ops::compute::Op;
use super::subject::{Entry, Policy, PredicateError, future, sync};

const fn is_shareable<T: Send + Sync + Unpin>() {}

const _: () = {
    is_shareable::<sync::Cache<String, u8>>();
    is_shareable::<sync::SegmentedCache<String, u8>>();
    is_shareable::<sync::CacheBuilder<String, u8, sync::Cache<String, u8>>>();
    is_shareable::<sync::Iter<'_, String, u8>>();
    is_shareable::<future::Cache<String, u8>>();
    is_shareable::<future::CacheBuilder<String, u8, future::Cache<String, u8>>>();
    is_shareable::<future::Iter<'_, String, u8>>();
    is_shareable::<(Entry<String, u8>, Policy, PredicateError)>();
};

/// A user's type needs no bounds to hold, clone or measure a cache.
fn _without_bounds<K, V, S>(caches: &(sync::Cache<K, V, S>, future::Cache<K, V, S>)) -> u64 {
    caches.0.clone().entry_count() + caches.1.clone().weighted_size()
}

/// Every future is `Send` in generic code.
fn _spawned<K, V, S>(cache: future::Cache<K, V, S>, key: fn() -> K, value: fn() -> V)
where
    K: Clone + Hash + Eq + Send + Sync + 'static,
    V: Clone + Default + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    tokio::spawn(async move {
        cache.insert(key(), value()).await;
        cache.get(&key()).await;
        cache.remove(&key()).await;
        cache.get_with(key(), async { value() }).await;
        cache
            .optionally_get_with_by_ref(&key(), async { None })
            .await;
        _ = cache.try_get_with_by_ref(&key(), async { Err(()) }).await;
        cache.entry(key()).or_default().await;
        cache.entry_by_ref(&key()).or_insert(value()).await;
        cache
            .entry_by_ref(&key())
            .or_insert_with_if(async { value() }, |_| true)
            .await;
        cache
            .entry(key())
            .and_upsert_with(|_| async { value() })
            .await;
        _ = cache
            .entry(key())
            .and_try_compute_with(|_| async { Err(()) })
            .await;
        cache.run_pending_tasks().await;
    });
}

type _Callback = Arc<dyn Fn(&str) + Send + Sync>;

/// The compiler forgets lifetimes when it checks a future for `Send`, which can trip it up.
fn _spawned_with_lifetimes(
    cache: future::Cache<&'static str, _Callback>,
    owned: future::Cache<String, &'static str>,
    value: _Callback,
) {
    tokio::spawn(async move {
        cache.insert("k", value.clone()).await;
        cache.get(&"k").await;
        cache.get_with("k", async { value.clone() }).await;
        cache.get_with_by_ref(&"k", async { value.clone() }).await;
        cache.optionally_get_with("k", async { None }).await;
        _ = cache.try_get_with("k", async { Err("no") }).await;
        let boxed = async { Err(Box::<dyn std::error::Error + Send + Sync>::from("no")) };
        _ = owned.try_get_with_by_ref("k", boxed).await;
        cache.entry("k").or_insert(value.clone()).await;
        cache
            .entry("k")
            .or_insert_with_if(async { value.clone() }, |_| true)
            .await;
        owned.entry_by_ref("k").or_default().await;
        owned
            .entry_by_ref("k")
            .or_optionally_insert_with(async { None })
            .await;
        owned
            .entry_by_ref("k")
            .and_compute_with(|_| async { Op::Nop })
            .await;
        owned
            .entry_by_ref("k")
            .and_upsert_with(|_| async { "v" })
            .await;
        _ = owned
            .entry_by_ref("k")
            .and_try_compute_with(|_| async { Err("no") })
            .await;
    });
}

/// A loader need not be `Send`.
async fn _local(cache: future::Cache<u8, u8>, value: Rc<u8>) {
    cache.get_with(1, async move { *value }).await;
}

fn _boxed(
    work: impl Future<Output = ()> + Send + 'static,
) -> futures_util::future::BoxFuture<'static, ()> {
    future::FutureExt::boxed(work)
}

fn _sync_futures(cache: future::Cache<u8, u8>) {
    fn is_sync(_: impl Sync) {}
    is_sync(cache.get(&1));
    is_sync(cache.insert(1, 1));
    is_sync(cache.entry(1).and_upsert_with(|_| async { 1 }));
    is_sync(cache.run_pending_tasks());
}
