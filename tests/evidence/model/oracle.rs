//! The model: a map with deadlines, which knows when an entry may be evicted but not whether.

use std::collections::BTreeMap;

use larder::RemovalCause::{self, Expired, Rejected, Size};

use super::script::{NEVER, Setup, Shape};

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub serial: u64,
    pub weight: u64,
    refresh_at: u64,
    backoff: u64,
    idle_until: u64,
    lives_until: u64,
    /// The time to live that a write gave it.
    own_lifetime: Option<u64>,
    is_too_heavy: bool,
}

impl Entry {
    fn deadline(&self) -> u64 {
        self.idle_until.min(self.lives_until)
    }
}

/// What the listener is to hear of a value that has left.
#[derive(Debug)]
pub struct Fate {
    pub causes: Vec<RemovalCause>,
}

pub struct Oracle {
    pub setup: Setup,
    pub entries: BTreeMap<u32, Entry>,
    /// By serial number, since the last audit.
    pub fates: BTreeMap<u64, Fate>,
    now: u64,
    /// Of the entries that fit in the capacity by themselves.
    weight: u128,
    has_overflowed: bool,
}

impl Oracle {
    pub fn new(setup: Setup) -> Self {
        Self {
            has_overflowed: setup.evicts_early && setup.capacity.is_some(),
            setup,
            entries: BTreeMap::new(),
            fates: BTreeMap::new(),
            now: 0,
            weight: 0,
        }
    }

    fn exceeds_capacity(&self, weight: u128) -> bool {
        let capacity = self.setup.capacity;
        capacity.is_some_and(|capacity| weight > u128::from(capacity))
    }

    /// The causes for which the cache may evict the key's entry now (promises 6 and 7).
    pub fn eviction_causes(&self, key: u32) -> &'static [RemovalCause] {
        match self.entries.get(&key) {
            Some(entry) if entry.is_too_heavy => &[Rejected],
            Some(entry) if entry.weight > 0 && self.has_overflowed => &[Size, Rejected],
            _ => &[],
        }
    }

    pub fn serial(&self, key: u32) -> Option<u64> {
        self.entries.get(&key).map(|entry| entry.serial)
    }

    /// Checks what the cache holds for a key, and takes note of an eviction.
    pub fn observe(&mut self, key: u32, found: Option<u64>) {
        let causes = self.eviction_causes(key);
        if found.is_none() && !causes.is_empty() {
            self.remove(key, causes);
        }
        let expected = self.entries.get(&key);
        assert!(
            expected.is_none_or(|entry| !entry.is_too_heavy),
            "key {key} can never fit"
        );
        assert_eq!(found, self.serial(key), "key {key} should be {expected:?}");
    }

    pub fn remove(&mut self, key: u32, causes: &[RemovalCause]) {
        if let Some(entry) = self.entries.remove(&key) {
            if !entry.is_too_heavy {
                self.weight -= u128::from(entry.weight);
            }
            let fate = Fate {
                causes: causes.to_vec(),
            };
            self.fates.insert(entry.serial, fate);
        }
    }

    /// Removes an entry in a call whose earlier writes may have evicted it first.
    pub fn remove_unless_evicted(&mut self, key: u32, cause: RemovalCause) {
        self.remove(key, &[&[cause], self.eviction_causes(key)].concat());
    }

    fn lifetime(&self, shape: Shape) -> u64 {
        let by_rule = self.setup.has_expiry_rule.then_some(shape.lifetime);
        by_rule.unwrap_or(NEVER).min(self.setup.time_to_live)
    }

    /// The time to live that a load gives a key beyond the rules: that of the value it refreshes.
    pub fn refreshed_lifetime(&self, key: u32, shape: Shape) -> Option<u64> {
        let own = self.entries.get(&key)?.own_lifetime;
        own.filter(|_| self.lifetime(shape) == NEVER)
    }

    /// Like `write`, but keeps the old value's deadline and the state of its refresh.
    pub fn update(&mut self, key: u32, serial: u64, shape: Shape) {
        let old = self.entries.get(&key).copied();
        self.write(key, serial, shape, self.time_to_live(key));
        if let Some((new, old)) = self.entries.get_mut(&key).zip(old) {
            (new.refresh_at, new.backoff) = (old.refresh_at, old.backoff);
            new.own_lifetime = old.own_lifetime;
        }
    }

    pub fn write(&mut self, key: u32, serial: u64, shape: Shape, time_to_live: Option<u64>) {
        self.remove(key, &[RemovalCause::Replaced]);
        let setup = &self.setup;
        let lifetime = time_to_live.unwrap_or(self.lifetime(shape));
        let weight = if setup.weighs { shape.weight } else { 1 };
        let entry = Entry {
            serial,
            weight,
            refresh_at: self.now.saturating_add(setup.refresh_after),
            backoff: 0,
            idle_until: self.now.saturating_add(setup.time_to_idle),
            lives_until: self.now.saturating_add(lifetime),
            own_lifetime: time_to_live,
            is_too_heavy: self.exceeds_capacity(weight.into()),
        };
        self.entries.insert(key, entry);
        if !entry.is_too_heavy {
            self.weight += u128::from(weight);
        }
        self.expire_if_due(key);
        self.has_overflowed |= self.exceeds_capacity(self.weight);
    }

    fn expire_if_due(&mut self, key: u32) {
        if self.time_left(key) == Some(0) {
            self.remove(key, &[Expired]);
        }
    }

    fn time_until(&self, time: u64) -> u64 {
        match time {
            NEVER => NEVER,
            _ => time.saturating_sub(self.now),
        }
    }

    pub fn time_left(&self, key: u32) -> Option<u64> {
        Some(self.time_until(self.entries.get(&key)?.deadline()))
    }

    /// The time left, but for the time to idle.
    pub fn time_to_live(&self, key: u32) -> Option<u64> {
        Some(self.time_until(self.entries.get(&key)?.lives_until))
    }

    pub fn set_time_to_live(&mut self, key: u32, time_to_live: u64) {
        if let Some(entry) = self.entries.get_mut(&key) {
            entry.lives_until = self.now.saturating_add(time_to_live);
            entry.own_lifetime = Some(time_to_live);
        }
        self.expire_if_due(key);
    }

    /// Whether a key that has just been written must have a value. The paper's policies may evict it.
    pub fn must_hold(&self, key: u32) -> bool {
        !self.setup.evicts_early
            && self
                .entries
                .get(&key)
                .is_some_and(|entry| !entry.is_too_heavy)
    }

    pub fn access(&mut self, key: u32) {
        let idle_until = self.now.saturating_add(self.setup.time_to_idle);
        if let Some(entry) = self.entries.get_mut(&key) {
            entry.idle_until = idle_until;
        }
    }

    /// Whether a loading call runs its loader.
    pub fn needs_load(&self, key: u32) -> bool {
        let is_stale = |entry: &Entry| self.now >= entry.refresh_at;
        self.entries.get(&key).is_none_or(is_stale)
    }

    /// A refresh has failed.
    pub fn back_off(&mut self, key: u32) {
        let most = self.setup.refresh_after;
        if let Some(entry) = self.entries.get_mut(&key) {
            let first = (most / 16).clamp(1, 1_000_000_000);
            entry.backoff = entry.backoff.saturating_mul(2).max(first).min(most);
            entry.refresh_at = self.now.saturating_add(entry.backoff);
        }
    }

    pub fn advance(&mut self, by: u64) {
        self.now = self.now.saturating_add(by).min(NEVER - 1);
        for key in self.keys() {
            self.expire_if_due(key);
        }
    }

    pub fn set_capacity(&mut self, capacity: u64) {
        self.setup.capacity = Some(capacity);
        self.has_overflowed |= self.setup.evicts_early || self.exceeds_capacity(self.weight);
    }

    pub fn keys(&self) -> Vec<u32> {
        self.entries.keys().copied().collect()
    }
}
