//! Keys as callers give them.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use larder::Equivalent;

use crate::stored_key::{Generation, StoredKey};

/// Looks a stored key of one generation up by any form of `K`.
pub(crate) struct Lookup<'a, Q: ?Sized>(pub(crate) &'a Q, pub(crate) Generation);

impl<Q: Hash + ?Sized> Hash for Lookup<'_, Q> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<K, Q: Equivalent<K> + ?Sized> Equivalent<StoredKey<K>> for Lookup<'_, Q> {
    #[inline]
    fn equivalent(&self, stored: &StoredKey<K>) -> bool {
        stored.generation() == self.1 && self.0.equivalent(stored)
    }
}

/// Like a [`Lookup`], for the generations before the given one.
pub(crate) struct Outdated<'a, Q: ?Sized>(pub(crate) &'a Q, pub(crate) Generation);

impl<Q: Hash + ?Sized> Hash for Outdated<'_, Q> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<K, Q: Equivalent<K> + ?Sized> Equivalent<StoredKey<K>> for Outdated<'_, Q> {
    fn equivalent(&self, stored: &StoredKey<K>) -> bool {
        self.1.wrapping_sub(stored.generation()) as i32 > 0 && self.0.equivalent(stored)
    }
}

/// A lookup `L` that keeps the stored key that it matches.
pub(crate) struct KeyFinder<K, L> {
    wanted: L,
    found: Cell<Option<Arc<K>>>,
}

impl<K, L> KeyFinder<K, L> {
    pub(crate) fn new(wanted: L) -> Self {
        let found = Cell::new(None);
        Self { wanted, found }
    }

    pub(crate) fn into_found(self) -> Option<Arc<K>> {
        self.found.into_inner()
    }
}

impl<K, L: Hash> Hash for KeyFinder<K, L> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.wanted.hash(state);
    }
}

impl<K: 'static, L: Equivalent<StoredKey<K>>> Equivalent<StoredKey<K>> for KeyFinder<K, L> {
    fn equivalent(&self, stored: &StoredKey<K>) -> bool {
        let is_match = self.wanted.equivalent(stored);
        if is_match {
            self.found.set(Some(stored.to_arc()));
        }
        is_match
    }
}

/// A key that a caller gave, [`Owned`] or by reference. Only a write makes an `Arc` of it.
pub(crate) trait GivenKey<K> {
    type Form: Hash + Equivalent<K> + ?Sized;

    fn form(&self) -> &Self::Form;

    fn into_arc(self) -> Arc<K>;
}

pub(crate) struct Owned<K>(pub(crate) K);

impl<K: Hash + Eq> GivenKey<K> for Owned<K> {
    type Form = K;

    fn form(&self) -> &K {
        &self.0
    }

    fn into_arc(self) -> Arc<K> {
        Arc::new(self.0)
    }
}

impl<K, Q> GivenKey<K> for &Q
where
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
{
    type Form = Q;

    fn form(&self) -> &Q {
        self
    }

    fn into_arc(self) -> Arc<K> {
        Arc::new(self.to_owned())
    }
}
