//! The operations that may block a thread.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::entry::Entry;
use crate::error::infallible;
use crate::key::GivenKey;
use crate::load::{Load, RUNS_ONCE};
use crate::ops::compute::{CompResult, Op};
use crate::shared::Shared;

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
        let (larder, flights) = (self.0.entries().larder(), self.0.flights());
        let mut init = Some(init);
        loop {
            let (mut load, mut seat) = (Load::begin(self.0, &key), None);
            let reserved = flights.and_then(|flights| flights.reserve(|| load.stored_key()));
            let outcome = larder.try_get_with(load.stored_key(), || {
                seat = flights.map(|flights| flights.join(load.stored_key()));
                let mut init = || self.0.stopwatch().stop(init.take().expect(RUNS_ONCE)());
                match &seat {
                    Some(seat) => load.share(seat, init),
                    None => load.create(init()),
                }
            });
            drop((seat, reserved));
            if let Some(result) = load.end(outcome).or_else(|| self.0.read(&key).map(Ok)) {
                return result;
            }
        }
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
        let mut init = Some(init);
        loop {
            let mut load = Load::begin(self.0, &key);
            let outcome = self.0.reloads().try_get_with(load.stored_key(), || {
                let turn = self.0.entries().larder().entry(load.stored_key());
                let current = load.current(&mut is_stale);
                let mut init = || self.0.stopwatch().succeed(init.take().expect(RUNS_ONCE)());
                Err(current.unwrap_or_else(|| load.replace(turn, init())))
            });
            if let Some(entry) = load.end_reload(outcome) {
                return entry;
            }
        }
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
