//! A key as larder holds it.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

/// How often `invalidate_all` has been called. It wraps around.
pub(crate) type Generation = u32;

/// Listeners and iterators hand keys out in an `Arc`, and `K` need not be `Clone`. So in general
/// the cache must keep that `Arc`, which costs every lookup one more cache miss. The usual types of
/// key are known to be `Clone`, and do without.
///
/// Keys of different generations are unequal, but hash alike.
pub(crate) enum StoredKey<K> {
    Shared(Generation, Arc<K>),
    Inline(Generation, K),
}

type Cloner<K> = fn(&K) -> K;

/// `K::clone`, if `K` is `T`.
fn cloner_as<K: 'static, T: Clone + 'static>() -> Option<Cloner<K>> {
    let clone: Cloner<T> = T::clone;
    (&clone as &dyn Any).downcast_ref().copied()
}

/// `K::clone`, if `K` is one of the usual types.
#[inline]
fn cloner<K: 'static>() -> Option<Cloner<K>> {
    cloner_as::<K, String>()
        .or(cloner_as::<K, Arc<str>>())
        .or(cloner_as::<K, Vec<u8>>())
        .or(cloner_as::<K, u32>())
        .or(cloner_as::<K, u64>())
        .or(cloner_as::<K, usize>())
        .or(cloner_as::<K, i32>())
        .or(cloner_as::<K, i64>())
}

fn clone_inline<K: 'static>(key: &K) -> K {
    cloner().expect("only the usual types are inline")(key)
}

impl<K: 'static> StoredKey<K> {
    #[inline]
    pub(crate) fn new(key: Arc<K>, generation: Generation) -> Self {
        if cloner::<K>().is_none() {
            return Self::Shared(generation, key);
        }
        let key = Arc::try_unwrap(key).unwrap_or_else(|shared: Arc<K>| clone_inline(&*shared));
        Self::Inline(generation, key)
    }

    pub(crate) fn to_arc(&self) -> Arc<K> {
        match self {
            Self::Shared(_, key) => Arc::clone(key),
            Self::Inline(_, key) => Arc::new(clone_inline(key)),
        }
    }
}

impl<K> StoredKey<K> {
    #[inline]
    pub(crate) fn generation(&self) -> Generation {
        let (Self::Shared(generation, _) | Self::Inline(generation, _)) = self;
        *generation
    }
}

impl<K> Deref for StoredKey<K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        match self {
            Self::Shared(_, key) => key,
            Self::Inline(_, key) => key,
        }
    }
}

impl<K: 'static> Clone for StoredKey<K> {
    fn clone(&self) -> Self {
        match self {
            Self::Shared(generation, key) => Self::Shared(*generation, Arc::clone(key)),
            Self::Inline(generation, key) => Self::Inline(*generation, clone_inline(key)),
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
        self.generation() == other.generation() && K::eq(self, other)
    }
}

impl<K: Eq> Eq for StoredKey<K> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usual_key_is_inline_and_any_other_keeps_its_arc() {
        let usual = StoredKey::new(Arc::new("tenant".to_owned()), 0);
        assert!(matches!(usual, StoredKey::Inline(..)));
        assert_eq!(*usual.clone().to_arc(), "tenant");

        struct NotClone;
        let other = Arc::new(NotClone);
        assert!(Arc::ptr_eq(
            &StoredKey::new(Arc::clone(&other), 0).to_arc(),
            &other
        ));
    }
}
