//! The two caches for threads, which differ only in a few signatures.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use larder::Equivalent;

use super::driver::Driver;
use super::selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};
use crate::common::cache_methods;
use crate::error::{Absent, PredicateError, infallible};
use crate::key::Owned;
use crate::shared::Shared;
use crate::sweep::Sweep;

/// Tells one call of [`Cache::invalidate_entries_if`] from the cache's others.
pub type PredicateId = String;

/// A concurrent cache for threads. Cloning is cheap, and clones share one cache.
///
/// ```
/// let lengths = larder_moka::sync::Cache::<String, usize>::new(10_000);
/// assert_eq!(lengths.get_with_by_ref("pear", || 4), 4);
/// assert_eq!(lengths.get("pear"), Some(4));
/// ```
pub struct Cache<K, V, S = RandomState> {
    shared: Arc<Shared<K, V, S>>,
}

/// A [`Cache`] by another name. larder's writers share no lock, so there is nothing to segment.
pub struct SegmentedCache<K, V, S = RandomState> {
    shared: Arc<Shared<K, V, S>>,
}

macro_rules! blocking_methods {
    ($cache:ident) => {
        cache_methods!($cache);

        impl<K, V, S> Clone for $cache<K, V, S> {
            fn clone(&self) -> Self {
                Self::of(Arc::clone(&self.shared))
            }
        }

        impl<K, V, S> $cache<K, V, S> {
            pub(super) fn of(shared: Arc<Shared<K, V, S>>) -> Self {
                Self { shared }
            }

            fn driver(&self) -> Driver<'_, K, V, S> {
                Driver(&self.shared)
            }
        }

        impl<K, V, S> $cache<K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            /// Returns a clone of the key's value, if it has one.
            #[inline]
            pub fn get<Q>(&self, key: &Q) -> Option<V>
            where
                Q: Equivalent<K> + Hash + ?Sized,
            {
                self.shared.get(key)
            }

            /// Returns the key's value, and calls `init` for it if there is none.
            ///
            /// A key is loaded by one caller at a time. The others wait and get the same value. If
            /// `init` panics, one of them takes over.
            #[inline]
            pub fn get_with(&self, key: K, init: impl FnOnce() -> V) -> V {
                infallible(self.driver().value_or_load(Owned(key), || Ok(init())))
            }

            /// Like [`get_with`](Self::get_with), but makes an owned key only on a miss.
            #[inline]
            pub fn get_with_by_ref<Q>(&self, key: &Q, init: impl FnOnce() -> V) -> V
            where
                Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            {
                infallible(self.driver().value_or_load(key, || Ok(init())))
            }

            /// Like [`get_with`](Self::get_with), with a loader that may find nothing. `None` reaches
            /// the waiting callers and is not cached.
            pub fn optionally_get_with<F>(&self, key: K, init: F) -> Option<V>
            where
                F: FnOnce() -> Option<V>,
            {
                self.try_get_with(key, || init().ok_or(Absent)).ok()
            }

            /// Like [`optionally_get_with`](Self::optionally_get_with), but makes an owned key only
            /// on a miss.
            pub fn optionally_get_with_by_ref<F, Q>(&self, key: &Q, init: F) -> Option<V>
            where
                F: FnOnce() -> Option<V>,
                Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            {
                self.try_get_with_by_ref(key, || init().ok_or(Absent)).ok()
            }

            /// Like [`get_with`](Self::get_with), with a loader that can fail.
            ///
            /// # Errors
            /// The loader's error, which is not cached. Waiting callers with the same error type get
            /// it too.
            pub fn try_get_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
            where
                F: FnOnce() -> Result<V, E>,
                E: Send + Sync + 'static,
            {
                self.driver().value_or_load(Owned(key), init)
            }

            /// Like [`try_get_with`](Self::try_get_with), but makes an owned key only on a miss.
            ///
            /// # Errors
            /// As for that method.
            pub fn try_get_with_by_ref<F, E, Q>(&self, key: &Q, init: F) -> Result<V, Arc<E>>
            where
                F: FnOnce() -> Result<V, E>,
                E: Send + Sync + 'static,
                Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            {
                self.driver().value_or_load(key, init)
            }

            /// Inserts a value, or replaces the key's old one.
            pub fn insert(&self, key: K, value: V) {
                self.shared.insert(Arc::new(key), value);
            }

            /// Removes the key's value.
            pub fn invalidate<Q>(&self, key: &Q)
            where
                Q: Equivalent<K> + Hash + ?Sized,
            {
                self.shared.invalidate(key);
            }

            /// Removes the key's value, and returns a clone of it.
            pub fn remove<Q>(&self, key: &Q) -> Option<V>
            where
                Q: Equivalent<K> + Hash + ?Sized,
            {
                self.shared.remove(key)
            }

            /// Removes what has expired, was invalidated or does not fit, and tells the listener.
            /// Reads and writes do this as they go.
            pub fn run_pending_tasks(&self) {
                if let Some(sweep) = Sweep::begin(self.shared.entries()) {
                    sweep.advance(usize::MAX);
                }
                self.shared.finish_pending_tasks();
            }
        }
    };
}

blocking_methods!(Cache);
blocking_methods!(SegmentedCache);

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    /// Returns the value of [`or_insert_with_if`](OwnedKeyEntrySelector::or_insert_with_if).
    #[deprecated(note = "use `entry(key).or_insert_with_if`")]
    pub fn get_with_if(
        &self,
        key: K,
        init: impl FnOnce() -> V,
        replace_if: impl FnMut(&V) -> bool,
    ) -> V {
        self.entry(key)
            .or_insert_with_if(init, replace_if)
            .into_value()
    }

    /// Invalidates the entries of which `predicate` is true, and returns at once.
    ///
    /// It applies to the values that were written before this call, and to those of the loads that
    /// are under way. No later call gets a value that matches. The entries are removed as after
    /// [`invalidate_all`](Self::invalidate_all). If `predicate` panics, the entry is invalidated.
    ///
    /// # Errors
    /// If the cache was built without `support_invalidation_closures`.
    pub fn invalidate_entries_if<F>(&self, predicate: F) -> Result<PredicateId, PredicateError>
    where
        F: Fn(&K, &V) -> bool + Send + Sync + 'static,
    {
        self.shared.invalidate_if(predicate)
    }
}

impl<K, V, S> SegmentedCache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    /// An older name of [`get_with`](Self::get_with).
    #[deprecated(note = "use `get_with`")]
    pub fn get_or_insert_with(&self, key: K, init: impl FnOnce() -> V) -> V {
        self.get_with(key, init)
    }

    /// An older name of [`try_get_with`](Self::try_get_with).
    ///
    /// # Errors
    /// As for that method.
    #[deprecated(note = "use `try_get_with`")]
    pub fn get_or_try_insert_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
    where
        F: FnOnce() -> Result<V, E>,
        E: Send + Sync + 'static,
    {
        self.try_get_with(key, init)
    }

    /// Returns the value of [`or_insert_with_if`](OwnedKeyEntrySelector::or_insert_with_if).
    pub fn get_with_if(
        &self,
        key: K,
        init: impl FnOnce() -> V,
        replace_if: impl FnMut(&V) -> bool,
    ) -> V {
        self.entry(key)
            .or_insert_with_if(init, replace_if)
            .into_value()
    }

    /// Like [`Cache::invalidate_entries_if`], but returns no id.
    ///
    /// # Errors
    /// As for that method.
    pub fn invalidate_entries_if<F>(&self, predicate: F) -> Result<(), PredicateError>
    where
        F: Fn(&K, &V) -> bool + Send + Sync + 'static,
    {
        self.shared.invalidate_if(predicate).map(drop)
    }
}
