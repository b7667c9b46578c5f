//! What the handles of one cache share.

use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, Weak};

use super::entry::{Entry, Owner};
use crate::store::{Load, Store};
use crate::sync::contain;

pub(super) type Refresher<K, V> = Box<dyn Fn(Entry<K, V>) + Send + Sync>;

pub(super) struct Shared<K, V, S> {
    store: Store<K, V>,
    hasher: S,
    name: Option<String>,
    refresher: Option<Refresher<K, V>>,
    this: Weak<dyn Owner<K, V>>,
}

impl<K, V, S: Send + Sync> Owner<K, V> for Shared<K, V, S> {
    fn store(&self) -> &Store<K, V> {
        &self.store
    }
}

impl<K: 'static, V: 'static, S: Send + Sync + 'static> Shared<K, V, S> {
    pub(super) fn new(
        store: Store<K, V>,
        hasher: S,
        name: Option<String>,
        refresher: Option<Refresher<K, V>>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            store,
            hasher,
            name,
            refresher,
            this: this.clone(),
        })
    }
}

impl<K, V, S> Shared<K, V, S> {
    #[inline(always)]
    pub(super) fn store(&self) -> &Store<K, V> {
        &self.store
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The multiplication spreads a weak hash, such as the identity, over the bits that are kept.
    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32
    where
        S: BuildHasher,
    {
        let hash = self.hasher.hash_one(key);
        (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    }

    pub(super) fn entry(&self, load: Load<K, V, &Store<K, V>>) -> Entry<K, V> {
        Entry::new(load, self.this.upgrade().expect("the caller has a handle"))
    }

    /// Hands a refresh to the background and returns the old value, if the cache works that way.
    /// Otherwise the load stays the caller's.
    #[inline]
    pub(super) fn delegate<'a>(
        &self,
        load: Load<K, V, &'a Store<K, V>>,
    ) -> Result<V, Load<K, V, &'a Store<K, V>>>
    where
        K: Eq,
        V: Clone,
    {
        let refresher = self.refresher.as_ref().filter(|_| load.is_refresh());
        let Some((refresher, stale)) =
            refresher.and_then(|refresher| Some((refresher, load.current()?)))
        else {
            return Err(load);
        };
        let entry = self.entry(load);
        contain(|| refresher(entry));
        Ok(stale)
    }
}
