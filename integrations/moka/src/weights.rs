//! Weighing entries.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u32 + Send + Sync>;

pub(crate) struct Weights<K, V> {
    /// Without one, every entry weighs 1.
    weigher: Option<Weigher<K, V>>,
    heaviest: AtomicU32,
}

impl<K, V> Weights<K, V> {
    pub(crate) fn new(weigher: Option<Weigher<K, V>>) -> Self {
        let heaviest = AtomicU32::new(1);
        Self { weigher, heaviest }
    }

    pub(crate) fn has_weigher(&self) -> bool {
        self.weigher.is_some()
    }

    pub(crate) fn weigh(&self, key: &K, value: &V) -> u64 {
        let weight = (self.weigher.as_ref()).map_or(1, |weigher| weigher(key, value));
        if weight > self.heaviest.load(Relaxed) {
            self.heaviest.fetch_max(weight, Relaxed);
        }
        u64::from(weight)
    }

    /// No entry so far has weighed more.
    pub(crate) fn heaviest(&self) -> u64 {
        u64::from(self.heaviest.load(Relaxed))
    }
}
