//! The operations that may block a thread.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::entry::Entry;
use crate::error::infallible;
use crate::key::GivenKey;
use crate::ops::compute::{CompResult, Op};
use crate::shared::Shared;
use crate::stored_key::StoredKey;

pub(super) struct Driver<'a, K, V, S>(pub(super) &'a Shared<K, V, S>);

impl<K, V, S> Driver<'_, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    #[inline]
    pub(super) fn value_or_load<E: Send + Sync + 'static>(
        self,
        key: impl GivenKey<K>,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>> {
        match self.0.get(key.form()) {
            Some(value) => Ok(value),
            None => self.load(key.into_arc(), init).map(Entry::into_value),
        }
    }

    pub(super) fn entry_or_load<E: Send + Sync + 'static>(
        self,
        key: impl GivenKey<K>,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<Entry<K, V>, Arc<E>> {
        match self.0.get_entry(key.form()) {
            Some(entry) => Ok(entry),
            None => self.load(key.into_arc(), init),
        }
    }

    fn load<E: Send + Sync + 'static>(
        self,
        key: Arc<K>,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<Entry<K, V>, Arc<E>> {
        let mut is_fresh = false;
        let stored_key = StoredKey::new(Arc::clone(&key));
        let stored = self.0.larder().try_get_with(stored_key, || {
            is_fresh = true;
            Ok(self.0.create(&key, init()?))
        })?;
        Ok(Entry::new(key, stored.value, is_fresh))
    }

    pub(super) fn load_if_stale(
        self,
        key: impl GivenKey<K>,
        init: impl FnOnce() -> V,
        mut is_stale: impl FnMut(&V) -> bool,
    ) -> Entry<K, V> {
        let key = match self.0.get_entry_unless(key.form(), &mut is_stale) {
            Some(Ok(entry)) => return entry,
            Some(Err(key)) => key,
            None => return infallible(self.load(key.into_arc(), || Ok(init()))),
        };
        let mut is_fresh = false;
        // As an error, the value reaches the callers who wait and is not kept among the locks.
        let outcome = self.0.key_locks().try_get_with(Arc::clone(&key), || {
            Err(self.0.peek_unless(&key, is_stale).unwrap_or_else(|| {
                let value = init();
                self.0.insert(Arc::clone(&key), value.clone());
                is_fresh = true;
                value
            }))
        });
        let value = outcome.expect_err("the locks hold no values");
        Entry::new(key, Arc::unwrap_or_clone(value), is_fresh)
    }

    pub(super) fn compute<E>(
        self,
        key: impl GivenKey<K>,
        decide: impl FnOnce(Option<Entry<K, V>>) -> Result<Op<V>, E>,
    ) -> Result<CompResult<K, V>, E> {
        let key = key.into_arc();
        let _lock = self.0.key_locks().entry(Arc::clone(&key));
        let (entry, old) = self.0.begin_compute(&key);
        Ok(self.0.apply(key, old, decide(entry)?))
    }
}
