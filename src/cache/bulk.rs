//! Loading many keys with one call.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

use super::Cache;
use super::load::{Absent, Stopwatch, finish, received};
use crate::store::{Load, Turn};

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Clone,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher,
{
    /// Returns the values of `keys`, with one call of `load` for all that are missing.
    ///
    /// Each key follows the rules of [`optionally_get_with`](Self::optionally_get_with). A key
    /// that `load` leaves out is left out of the result, and a pair that it was not asked for is
    /// ignored. Keys that other callers are loading are waited for, and `load` is called again
    /// only if such a load gives this call nothing.
    ///
    /// ```
    /// let cache = larder::Cache::new(100);
    /// cache.insert(1, 10);
    /// let values = cache.get_all_with([1, 2, 3], |missing| {
    ///     assert_eq!(missing, [2, 3]);
    ///     missing.into_iter().map(|key| (key, key * 10))
    /// });
    /// assert_eq!((values[&1], values[&3]), (10, 30));
    /// ```
    pub fn get_all_with<P>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> P,
    ) -> HashMap<K, V>
    where
        P: IntoIterator<Item = (K, V)>,
    {
        let store = self.store();
        let mut values = HashMap::new();
        let mut wanted = Vec::new();
        let mut seen = HashSet::new();
        for key in keys.into_iter().filter(|key| seen.insert(key.clone())) {
            match store.get_fresh(self.hash(&key), &key) {
                Some(value) => drop(values.insert(key, value)),
                None => wanted.push(key),
            }
        }

        let visit = store.engine.lanes.visit();
        while !wanted.is_empty() {
            let (mut loads, mut waiters) = (Vec::new(), Vec::new());
            for key in wanted.drain(..) {
                match store.first_turn(self.hash(&key), key.clone()) {
                    Turn::Use(value) => drop(values.insert(key, value)),
                    Turn::Load(claim) => {
                        claim.run_on(Some(&visit));
                        loads.push((key, claim));
                    }
                    Turn::Wait(waiter, _) => waiters.push((key, waiter)),
                }
            }
            // Loading before waiting keeps two overlapping calls from waiting for each other.
            if !loads.is_empty() {
                self.load_all(loads, &mut load, &mut values);
            }
            for (key, waiter) in waiters {
                match received::<V, Absent>(waiter.block()) {
                    Some(Ok(value)) => drop(values.insert(key, value)),
                    Some(Err(_)) => {}
                    None => wanted.push(key),
                }
            }
        }
        values
    }

    fn load_all<P>(
        &self,
        loads: Vec<(K, Load<'_, K, V>)>,
        load: impl FnOnce(Vec<K>) -> P,
        values: &mut HashMap<K, V>,
    ) where
        P: IntoIterator<Item = (K, V)>,
    {
        let missing = loads.iter().map(|(key, _)| key.clone()).collect();
        let stopwatch = Stopwatch::start(&self.store().engine);
        let Ok(mut loaded) = stopwatch.stop(Ok::<HashMap<K, V>, std::convert::Infallible>(
            load(missing).into_iter().collect(),
        ));
        for (key, claim) in loads {
            if let Ok(value) = finish(claim, loaded.remove(&key).ok_or(Absent)) {
                values.insert(key, value);
            }
        }
    }
}
