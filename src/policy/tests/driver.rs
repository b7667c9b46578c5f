//! Gives the policy's model keys, and lets the tests look inside.

use super::hash_of;
use crate::expiry::NEVER;
use crate::policy::usage::Region;
use crate::policy::{Cost, Evictor, Model, ModelEntry, Name, Policy, Read, ReadKind, Ticket};

pub struct Driver {
    pub evictor: Evictor,
    pub table: Model<u64>,
    pub hasher: fn(u64) -> u32,
    /// What a miss of each key costs, if the policy is to know.
    pub costs: Option<fn(u64) -> u64>,
    pub recorded_hits: u64,
    capacity: u64,
    random: fastrand::Rng,
}

impl Driver {
    pub fn new(policy: Policy, capacity: u64) -> Self {
        Self::with_costs(policy, capacity, None)
    }

    pub fn with_costs(policy: Policy, capacity: u64, costs: Option<fn(u64) -> u64>) -> Self {
        Self {
            evictor: Evictor::new(policy, Some(capacity), costs.is_some()),
            table: Model::default(),
            hasher: hash_of,
            costs,
            recorded_hits: 0,
            capacity,
            random: fastrand::Rng::with_seed(0),
        }
    }

    fn find(&self, key: u64) -> Option<(Name, ModelEntry<u64>)> {
        let hash = (self.hasher)(key);
        let mut alike = (self.table.starting_at(hash)).take_while(|(name, _)| name.hash() == hash);
        alike.find_map(|(name, entry)| (entry.key == key).then_some((name, *entry)))
    }

    pub fn holds(&self, key: u64) -> bool {
        self.find(key).is_some()
    }

    pub fn entry(&self, key: u64) -> (Name, ModelEntry<u64>) {
        self.find(key).unwrap()
    }

    pub fn region(&self, key: u64) -> Region {
        let (name, entry) = self.entry(key);
        self.evictor.region(name, entry.usage)
    }

    pub fn weight_in(&self, region: Region) -> u64 {
        let inside = self
            .table
            .entries
            .values()
            .filter(|it| self.region(it.key) == region);
        inside.map(|entry| entry.weight).sum()
    }

    fn rank(&self, key: u64) -> (u64, u8) {
        let (name, entry) = self.entry(key);
        self.evictor.rank(name, entry.usage)
    }

    pub fn frequency(&self, key: u64) -> u8 {
        self.rank(key).1
    }

    pub fn hottest(&self, wanted: usize) -> Vec<u64> {
        let mut keys = Vec::from_iter(self.table.entries.values().map(|it| it.key));
        keys.sort_by_key(|&key| (std::cmp::Reverse(self.rank(key).0), key));
        keys.truncate(wanted);
        keys
    }

    pub fn set_capacity(&mut self, capacity: Option<u64>) {
        self.capacity = capacity.unwrap_or(u64::MAX);
        self.evictor.set_capacity(capacity, self.table.weight);
    }

    /// Evicts what must go, and `trims` more towards a lowered capacity. Returns the keys that leave.
    pub fn evict(&mut self, trims: usize) -> Vec<u64> {
        self.table.make_room(&mut self.evictor, trims);
        std::mem::take(&mut self.table.left)
    }

    /// Inserts or overwrites, and returns the keys that leave.
    pub fn insert(&mut self, key: u64, weight: u64) -> Vec<u64> {
        self.write(key, weight, NEVER, None);
        self.evict(0)
    }

    /// With a `frequency`, the entry comes from a snapshot. This evicts nothing.
    pub fn write(&mut self, key: u64, weight: u64, deadline: u64, frequency: Option<u8>) {
        if weight > self.capacity {
            self.remove(key);
            return self.table.left.push(key);
        }
        let place = ((self.hasher)(key), self.find(key).map(|(name, _)| name));
        let cost = self.costs.map_or(Cost::UNKNOWN, |cost| Cost::of(cost(key)));
        let entry = (key, weight, deadline, cost);
        self.table.write(&mut self.evictor, place, entry, frequency);
    }

    pub fn remove(&mut self, key: u64) {
        if let Some((name, _)) = self.find(key) {
            self.table.remove(&mut self.evictor, name);
        }
    }

    /// Records a hit, whether or not one has been recorded in this generation.
    pub fn hit(&mut self, key: u64) {
        let (name, chance) = (self.entry(key).0, self.random.u32(..));
        self.recorded_hits += 1;
        self.table.record_hit(&mut self.evictor, name, chance);
    }

    /// Counts a request for a hash without touching any entry.
    pub fn count(&mut self, hash: u32) {
        let kind = self
            .evictor
            .epoch()
            .map_or(ReadKind::Hit, |_| ReadKind::Miss);
        let (serial, weight) = (u16::MAX, 1.0);
        self.evictor.read(&[Read {
            kind,
            serial,
            weight,
            ..Read::miss(hash)
        }]);
    }

    /// Reads, and says whether it was a hit.
    pub fn get(&mut self, key: u64) -> bool {
        let Some((_, entry)) = self.find(key) else {
            self.evictor.read(&[Read::miss((self.hasher)(key))]);
            return false;
        };
        if entry.wants_hit(&self.evictor, self.random.u32(..)) {
            self.hit(key);
        }
        true
    }

    /// Reads, inserts on a miss, and says whether it was a hit.
    pub fn request(&mut self, key: u64, weight: u64) -> bool {
        self.get(key) || (self.insert(key, weight), false).1
    }

    pub fn validate(&self) {
        let ticket = |(name, entry): (Name, &ModelEntry<u64>)| Ticket {
            name,
            weight: entry.weight,
            deadline: entry.deadline,
        };
        let live = Vec::from_iter(self.table.starting_at(0).map(ticket));
        assert_eq!(self.evictor.validate(&live), Ok(()));
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.validate();
        }
    }
}
