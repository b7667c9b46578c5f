//! The steps that call a loader.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::future::ready;

use futures_executor::block_on;
use larder::RemovalCause::{Explicit, Replaced};

use super::script::{Form, Loader, Shape};
use super::{Run, Value};
use crate::parts::Key;

impl Run {
    pub(super) fn load(&mut self, id: u32, form: Form, shape: Option<Shape>) {
        let old = self.look_up(id);
        let should_load = self.oracle.needs_load(id);
        let value = shape.map(|shape| self.value(shape));
        let has_loaded = Cell::new(false);
        let load = || {
            has_loaded.set(true);
            value.clone()
        };
        let loader = match form.loader {
            Loader::Plain if shape.is_none() => Loader::Optional,
            loader => loader,
        };
        let result = self.call(id, Form { loader, ..form }, &load);

        assert_eq!(has_loaded.get(), should_load);
        self.tally.loads += u64::from(should_load);
        self.tally.load_failures += u64::from(should_load && value.is_none());
        let loaded = value.filter(|_| should_load);
        let keeps_old = !should_load || loader == Loader::Fallible;
        let expected = loaded.as_ref().map(|value| value.serial);
        assert_eq!(
            result.map(|value| value.serial()),
            expected.or(old.filter(|_| keeps_old))
        );
        match loaded {
            Some(Value { serial, shape, .. }) => {
                let lifetime = self.oracle.refreshed_lifetime(id, shape);
                self.oracle.write(id, serial, shape, lifetime);
            }
            None if !keeps_old => self.oracle.remove(id, &[Explicit]),
            None if should_load => self.oracle.back_off(id),
            None => {}
        }
        self.observe_after(id, expected.is_some());
    }

    fn call(&self, id: u32, form: Form, load: &dyn Fn() -> Option<Value>) -> Option<Value> {
        use Loader::*;
        let (cache, key) = (&self.cache, self.key(id));
        let (plain, fallible) = (|| load().unwrap(), || load().ok_or(()));
        if !form.is_async {
            return match (form.loader, form.is_by_ref) {
                (Plain, false) => Some(cache.get_with(key, plain)),
                (Plain, true) => Some(cache.get_with_by_ref(&key, plain)),
                (Fallible, false) => cache.try_get_with(key, fallible).ok(),
                (Fallible, true) => cache.try_get_with_by_ref(&key, fallible).ok(),
                (Optional, false) => cache.optionally_get_with(key, load),
                (Optional, true) => cache.optionally_get_with_by_ref(&key, load),
            };
        }
        let (plain, fallible, load) = (async { plain() }, async { fallible() }, async { load() });
        block_on(async {
            match (form.loader, form.is_by_ref) {
                (Plain, false) => Some(cache.get_with_async(key, plain).await),
                (Plain, true) => Some(cache.get_with_by_ref_async(&key, plain).await),
                (Fallible, false) => cache.try_get_with_async(key, fallible).await.ok(),
                (Fallible, true) => cache.try_get_with_by_ref_async(&key, fallible).await.ok(),
                (Optional, false) => cache.optionally_get_with_async(key, load).await,
                (Optional, true) => cache.optionally_get_with_by_ref_async(&key, load).await,
            }
        })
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

    #[allow(clippy::mutable_key_type, reason = "a token is not hashed")]
    pub(super) fn load_all(&mut self, first: u32, form: Form, mask: u8, shape: Option<Shape>) {
        let ids = first..first + 4;
        let old: BTreeMap<_, _> = ids.clone().map(|id| (id, self.look_up(id))).collect();
        let wanted = Vec::from_iter(ids.clone().filter(|&id| self.oracle.needs_load(id)));
        let keys = Vec::from_iter(ids.chain([first]).map(|id| self.key(id)));
        let mut loaded = BTreeMap::new();
        let cache = self.cache.clone();
        let mut load = |mut missing: Vec<Key>| {
            assert_eq!(Vec::from_iter(missing.iter().map(|key| key.id)), wanted);
            missing.retain(|key| mask >> (key.id - first) & 1 == 1);
            let shape = shape.ok_or(())?;
            let pairs = missing.into_iter().map(|key| {
                let value = self.value(shape);
                loaded.insert(key.id, (value.serial, shape));
                (key, value)
            });
            Ok::<_, ()>(pairs.collect::<Vec<_>>())
        };
        let can_fail = form.loader == Loader::Fallible;
        let result = match (can_fail, form.is_async) {
            (true, false) => cache.try_get_all_with(keys, load),
            (true, true) => block_on(cache.try_get_all_with_async(keys, |keys| ready(load(keys)))),
            (false, false) => Ok(cache.get_all_with(keys, |keys| load(keys).unwrap_or_default())),
            (false, true) => {
                Ok(block_on(cache.get_all_with_async(keys, |keys| {
                    ready(load(keys).unwrap_or_default())
                })))
            }
        };
        let has_failed = can_fail && shape.is_none() && !wanted.is_empty();
        self.tally.loads += u64::from(!wanted.is_empty());
        self.tally.load_failures += u64::from(has_failed);

        // The call's own writes may evict a value before its refresh begins or ends.
        for (&id, &(serial, shape)) in &loaded {
            let lifetime = self.oracle.refreshed_lifetime(id, shape);
            self.oracle.remove_unless_evicted(id, Replaced);
            self.oracle.write(id, serial, shape, lifetime);
        }
        for &id in wanted.iter().filter(|id| !loaded.contains_key(id)) {
            match has_failed {
                true => self.oracle.back_off(id),
                false => self.oracle.remove_unless_evicted(id, Explicit),
            }
        }
        let held = Vec::from_iter(old.keys().map(|&id| self.observe(id)));
        let Ok(result) = result else {
            return assert!(
                has_failed && held.contains(&None),
                "old values hide an error"
            );
        };
        for (id, old) in old {
            let found = result.get(&self.key(id)).map(|value| value.serial());
            let kept = old.filter(|_| has_failed || !wanted.contains(&id));
            assert_eq!(found, loaded.get(&id).map(|(serial, _)| *serial).or(kept));
            assert!(found.is_some() || !has_failed, "an error was swallowed");
        }
    }
}
