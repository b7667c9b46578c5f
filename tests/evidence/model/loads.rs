//! The steps that call a loader.

use std::cell::Cell;
use std::collections::BTreeMap;

use futures_executor::block_on;
use larder::RemovalCause::{Explicit, Replaced};

use super::Run;
use super::script::{Loader, Shape};

impl Run {
    pub(super) fn load(&mut self, id: u32, loader: Loader, shape: Option<Shape>) {
        let old = self.look_up(id);
        let should_load = self.oracle.needs_load(id);
        let value = shape.map(|shape| self.value(shape));
        let has_loaded = Cell::new(false);
        let load = || {
            has_loaded.set(true);
            value.clone()
        };
        let (cache, key) = (&self.cache, self.key(id));
        let result = match (loader, shape.is_some()) {
            (Loader::Plain, true) => Some(cache.get_with(key, || load().unwrap())),
            (Loader::ByRef, true) => Some(cache.get_with_by_ref(&key, || load().unwrap())),
            (Loader::Async, true) => Some(block_on(
                cache.get_with_async(key, async { load().unwrap() }),
            )),
            (Loader::ByRef, false) => cache.optionally_get_with_by_ref(&key, load),
            (Loader::Async, false) => {
                block_on(cache.optionally_get_with_async(key, async { load() }))
            }
            (Loader::Plain | Loader::Optional, _) => cache.optionally_get_with(key, load),
            (Loader::Fallible, _) => cache.try_get_with(key, || load().ok_or(())).ok(),
            (Loader::FallibleAsync, _) => {
                block_on(cache.try_get_with_async(key, async { load().ok_or(()) })).ok()
            }
        };

        assert_eq!(has_loaded.get(), should_load);
        self.tally.loads += u64::from(should_load);
        self.tally.load_failures += u64::from(should_load && value.is_none());
        let loaded = value.filter(|_| should_load);
        let keeps_old = !should_load || matches!(loader, Loader::Fallible | Loader::FallibleAsync);
        let expected = loaded.as_ref().map(|value| value.serial);
        assert_eq!(
            result.map(|value| value.serial()),
            expected.or(old.filter(|_| keeps_old))
        );
        match loaded {
            Some(value) => self.oracle.write(id, value.serial, value.shape, None),
            None if !keeps_old => self.oracle.remove(id, &[Explicit]),
            None if should_load => self.oracle.back_off(id),
            None => {}
        }
        self.observe(id);
    }

    /// The write wins: the model never hears of the loaded value.
    pub(super) fn load_overtaken(&mut self, id: u32, shape: Shape, write: Option<Shape>) {
        let mut expected = self.look_up(id);
        let should_load = self.oracle.needs_load(id);
        self.tally.loads += u64::from(should_load);
        let result = self.cache.clone().get_with(self.key(id), || {
            assert!(should_load);
            match write {
                Some(shape) => self.insert(id, shape, None),
                None => self.invalidate(id),
            }
            expected = Some(self.serials + 1);
            self.value(shape)
        });
        assert_eq!(Some(result.serial()), expected);
        self.observe(id);
    }

    pub(super) fn load_all(&mut self, first: u32, mask: u8, shape: Shape) {
        let ids = first..first + 4;
        let old: BTreeMap<_, _> = ids.clone().map(|id| (id, self.look_up(id))).collect();
        let wanted = Vec::from_iter(ids.clone().filter(|&id| self.oracle.needs_load(id)));
        let keys = Vec::from_iter(ids.chain([first]).map(|id| self.key(id)));
        let mut loaded = BTreeMap::new();
        #[allow(clippy::mutable_key_type, reason = "a token is not hashed")]
        let result = self.cache.clone().get_all_with(keys, |mut missing| {
            assert_eq!(Vec::from_iter(missing.iter().map(|key| key.id)), wanted);
            missing.retain(|key| mask >> (key.id - first) & 1 == 1);
            let pairs = missing.into_iter().map(|key| {
                let value = self.value(shape);
                loaded.insert(key.id, value.serial);
                (key, value)
            });
            pairs.collect::<Vec<_>>()
        });
        self.tally.loads += u64::from(!wanted.is_empty());

        // The call's own writes may evict a value before its refresh begins or ends.
        for (&id, &serial) in &loaded {
            self.oracle.remove_unless_evicted(id, Replaced);
            self.oracle.write(id, serial, shape, None);
        }
        for &id in wanted.iter().filter(|id| !loaded.contains_key(id)) {
            self.oracle.remove_unless_evicted(id, Explicit);
        }
        for (id, old) in old {
            let found = result.get(&self.key(id)).map(|value| value.serial());
            let kept = old.filter(|_| !wanted.contains(&id));
            assert_eq!(found, loaded.get(&id).copied().or(kept));
            self.observe(id);
        }
    }
}
