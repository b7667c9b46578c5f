//! A single-threaded cache of keys, which drives the policy as the store and maintenance do.

use std::collections::HashMap;

use super::hash_of;
use crate::cause::RemovalCause;
use crate::expiry::NEVER;
use crate::policy::usage::Region;
use crate::policy::{Arrival, Cost, Entries, Evictor, Name, Policy, Read, ReadKind, Ticket, Usage};

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u64,
    pub weight: u64,
    pub deadline: u64,
    pub usage: Usage,
}

#[derive(Default)]
pub struct Table {
    pub entries: HashMap<u64, Entry, ahash::RandomState>,
    pub names: HashMap<u64, Name, ahash::RandomState>,
    pub weight: i128,
    pub count: u64,
    /// The keys that the policy has removed.
    pub left: Vec<u64>,
}

impl Table {
    fn link(&mut self, name: Name, entry: Entry) {
        self.weight += i128::from(entry.weight);
        self.count += u64::from(entry.weight > 0);
        self.names.insert(entry.key, name);
        assert!(self.entries.insert(name.0, entry).is_none());
    }

    fn unlink(&mut self, name: Name) -> Entry {
        let entry = self.entries.remove(&name.0).unwrap();
        self.weight -= i128::from(entry.weight);
        self.count -= u64::from(entry.weight > 0);
        self.names.remove(&entry.key);
        entry
    }
}

impl Entries for Table {
    type Handle = Name;

    fn weight(&self) -> i128 {
        self.weight
    }

    fn count(&self) -> u64 {
        self.count
    }

    fn find(&self, name: Name) -> Option<(Name, u64, Usage)> {
        let entry = self.entries.get(&name.0).filter(|entry| entry.weight > 0)?;
        Some((name, entry.weight, entry.usage))
    }

    fn set_usage(&mut self, name: Name, usage: Usage) {
        self.entries.get_mut(&name.0).unwrap().usage = usage;
    }

    fn evict(&mut self, name: Name, _: Name, _: RemovalCause) {
        let key = self.unlink(name).key;
        self.left.push(key);
    }

    fn expire(&mut self, name: Name, now: u64) -> bool {
        let is_due = self.deadline(name).is_some_and(|deadline| deadline <= now);
        if is_due {
            self.evict(name, name, RemovalCause::Expired);
        }
        is_due
    }

    fn deadline(&self, name: Name) -> Option<u64> {
        Some(self.entries.get(&name.0)?.deadline)
    }
}

pub struct Driver {
    pub evictor: Evictor,
    pub table: Table,
    pub hasher: fn(u64) -> u32,
    /// What a miss of each key costs, if the policy is to know.
    pub costs: Option<fn(u64) -> u64>,
    pub recorded_hits: u64,
    capacity: u64,
    serial: u16,
    random: fastrand::Rng,
}

impl Driver {
    pub fn new(policy: Policy, capacity: u64) -> Self {
        Self::with_costs(policy, capacity, None)
    }

    pub fn with_costs(policy: Policy, capacity: u64, costs: Option<fn(u64) -> u64>) -> Self {
        Self {
            evictor: Evictor::new(policy, Some(capacity), costs.is_some()),
            table: Table::default(),
            hasher: hash_of,
            costs,
            recorded_hits: 0,
            capacity,
            serial: 0,
            random: fastrand::Rng::with_seed(0),
        }
    }

    pub fn holds(&self, key: u64) -> bool {
        self.table.names.contains_key(&key)
    }

    pub fn entry(&self, key: u64) -> (Name, Entry) {
        let name = self.table.names[&key];
        (name, self.table.entries[&name.0])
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
        let mut keys = Vec::from_iter(self.table.names.keys().copied());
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
        while !self.evictor.evict(&mut self.table, 1024, trims) {}
        let count = self.table.entries.len() as u64;
        self.evictor.sweep(&mut self.table, count, 2);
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
        let old = self.table.names.get(&key).copied();
        let old = old.map(|name| (name, self.table.unlink(name)));
        let mut usage = old.map_or(Usage::default(), |(_, old)| old.usage);
        if let Some(frequency) = frequency {
            usage = usage.restored(
                frequency,
                self.evictor.epoch().unwrap_or(crate::policy::Epoch::FIRST),
            );
        }
        let usage = usage.with_cost(self.costs.map_or(Cost::UNKNOWN, |cost| Cost::of(cost(key))));
        let inherited = old.filter(|(_, old)| (old.weight == 0) == (weight == 0));
        let name = inherited.map_or_else(|| self.new_name(key), |(name, _)| name);
        self.table.link(
            name,
            Entry {
                key,
                weight,
                deadline,
                usage,
            },
        );
        let arrival = frequency.map_or(Arrival::Written, |_| Arrival::Restored);
        let mut add = |weight, deadline| {
            (self.evictor).add(
                &self.table,
                Ticket {
                    name,
                    weight,
                    deadline,
                },
                arrival,
            );
        };
        match inherited {
            None => add(weight, deadline),
            Some((_, old)) if deadline < old.deadline => add(0, deadline),
            Some(_) => {}
        }
        if let Some((old, _)) = old.filter(|_| self.evictor.epoch().is_none()) {
            let ticket = Ticket {
                name,
                weight,
                deadline: NEVER,
            };
            inherited.inspect(|_| self.evictor.add(&self.table, ticket, arrival));
            self.evictor.forget(&self.table, old);
        }
    }

    fn new_name(&mut self, key: u64) -> Name {
        loop {
            self.serial = self.serial.wrapping_add(1);
            let name = Name::new((self.hasher)(key), self.serial);
            if !self.table.entries.contains_key(&name.0) {
                return name;
            }
        }
    }

    pub fn remove(&mut self, key: u64) {
        if self.holds(key) {
            self.report(key, ReadKind::Removal);
            let name = self.table.names[&key];
            self.table.unlink(name);
            self.evictor.forget(&self.table, name);
        }
    }

    fn report(&mut self, key: u64, kind: ReadKind) {
        let (name, Entry { weight, usage, .. }) = self.entry(key);
        let (hash, serial, weight) = (name.hash(), name.serial(), weight as f32);
        self.evictor.read(&[Read {
            kind,
            hash,
            serial,
            weight,
            usage,
        }]);
    }

    /// Records a hit, whether or not one has been recorded in this generation.
    pub fn hit(&mut self, key: u64) {
        let (name, entry) = self.entry(key);
        self.recorded_hits += 1;
        self.report(key, ReadKind::Hit);
        if let Some(epoch) = self.evictor.epoch() {
            self.table
                .set_usage(name, entry.usage.hit(epoch, self.random.u32(..)));
        }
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
        if !self.holds(key) {
            self.evictor.read(&[Read::miss((self.hasher)(key))]);
            return false;
        }
        let is_current = |epoch| self.entry(key).1.usage.is_current(epoch);
        if !self.evictor.epoch().is_some_and(is_current) || self.random.u8(..64) == 0 {
            self.hit(key);
        }
        true
    }

    /// Reads, inserts on a miss, and says whether it was a hit.
    pub fn request(&mut self, key: u64, weight: u64) -> bool {
        self.get(key) || (self.insert(key, weight), false).1
    }

    pub fn validate(&self) {
        let ticket = |(&name, entry): (&u64, &Entry)| Ticket {
            name: Name(name),
            weight: entry.weight,
            deadline: entry.deadline,
        };
        let live = Vec::from_iter(self.table.entries.iter().map(ticket));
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
