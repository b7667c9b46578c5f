//! A key as larder holds it.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

/// Listeners and iterators hand keys out in an `Arc`, and `K` need not be `Clone`. So in general
/// the cache must keep that `Arc`, which costs every lookup one more cache miss. The usual types of
/// key are known to be `Clone`, and do without.
pub(crate) enum StoredKey<K> {
    Shared(Arc<K>),
    Inline(K, Cloner<K>),
}

type Cloner<K> = fn(&K) -> K;

/// `K::clone`, if `K` is `T`.
fn cloner_as<K: 'static, T: Clone + 'static>() -> Option<Cloner<K>> {
    let clone: Cloner<T> = T::clone;
    (&clone as &dyn Any).downcast_ref().copied()
}

impl<K: 'static> StoredKey<K> {
    #[inline]
    pub(crate) fn new(key: Arc<K>) -> Self {
        let cloner = cloner_as::<K, String>()
            .or(cloner_as::<K, Arc<str>>())
            .or(cloner_as::<K, Vec<u8>>())
            .or(cloner_as::<K, u32>())
            .or(cloner_as::<K, u64>())
            .or(cloner_as::<K, usize>())
            .or(cloner_as::<K, i32>())
            .or(cloner_as::<K, i64>());
        let Some(clone) = cloner else {
            return Self::Shared(key);
        };
        let key = Arc::try_unwrap(key).unwrap_or_else(|shared: Arc<K>| clone(&shared));
        Self::Inline(key, clone)
    }
}

impl<K> StoredKey<K> {
    pub(crate) fn to_arc(&self) -> Arc<K> {
        match self {
            Self::Shared(key) => Arc::clone(key),
            Self::Inline(key, clone) => Arc::new(clone(key)),
        }
    }
}

impl<K> Deref for StoredKey<K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        match self {
            Self::Shared(key) => key,
            Self::Inline(key, _) => key,
        }
    }
}

impl<K> Clone for StoredKey<K> {
    fn clone(&self) -> Self {
        match self {
            Self::Shared(key) => Self::Shared(Arc::clone(key)),
            Self::Inline(key, clone) => Self::Inline(clone(key), *clone),
        }
    }
}

impl<K: Hash> Hash for StoredKey<K> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        K::hash(self, state);
    }
}

impl<K: PartialEq> PartialEq for StoredKey<K> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        K::eq(self, other)
    }
}

impl<K: Eq> Eq for StoredKey<K> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usual_key_is_inline_and_any_other_keeps_its_arc() {
        let usual = StoredKey::new(Arc::new("tenant".to_owned()));
        assert!(matches!(usual, StoredKey::Inline(..)));
        assert_eq!(*usual.clone().to_arc(), "tenant");

        struct NotClone;
        let other = Arc::new(NotClone);
        assert!(Arc::ptr_eq(
            &StoredKey::new(Arc::clone(&other)).to_arc(),
            &other
        ));
    }
}
