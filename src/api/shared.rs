//! What the handles of one cache share.

use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, Weak};

use super::entry::{Entry, Owner};
use crate::load::{BorrowedClaim, Loads};
use crate::store::Store;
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

    pub(super) fn refreshes_in_background(&self) -> bool {
        self.refresher.is_some()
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

    pub(super) fn entry(&self, claim: BorrowedClaim<'_, K, V>) -> Entry<K, V> {
        Entry::new(claim, self.this.upgrade().expect("the caller has a handle"))
    }
}

impl<K, V: Clone, S> Loads<K, V> for Shared<K, V, S> {
    #[inline(always)]
    fn store(&self) -> &Store<K, V> {
        &self.store
    }

    #[inline]
    fn delegate<'a>(&self, claim: BorrowedClaim<'a, K, V>) -> Result<V, BorrowedClaim<'a, K, V>> {
        let refresher = self.refresher.as_ref().filter(|_| claim.is_refresh());
        let Some((refresher, stale)) = refresher.and_then(|it| Some((it, claim.stale_value()?)))
        else {
            return Err(claim);
        };
        let entry = self.entry(claim);
        contain(|| refresher(entry));
        Ok(stale)
    }
}
