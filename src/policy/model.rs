//! A cache without keys or values, which drives the policy on one thread as the store and
//! maintenance do. The hit curve's miniatures are made of it, and the policy's tests run on it.

use std::collections::BTreeMap;

use super::entries::Entries;
use super::evictor::Evictor;
use super::ticket::{Arrival, Name, Read, ReadKind, Ticket};
use super::usage::{Cost, Epoch, Usage};
use crate::cause::RemovalCause;
use crate::expiry::NEVER;

#[derive(Clone, Copy)]
pub(crate) struct ModelEntry<K> {
    /// Whatever the model's owner knows of the key.
    pub(crate) key: K,
    pub(crate) weight: u64,
    pub(crate) deadline: u64,
    pub(crate) usage: Usage,
}

/// Every `Evictor` passed in is the same one, and every `Name` that of an entry.
#[derive(Default)]
pub(crate) struct Model<K> {
    /// By hash and serial number.
    pub(crate) entries: BTreeMap<(u32, u16), ModelEntry<K>>,
    pub(crate) weight: i128,
    pub(crate) count: u64,
    /// The keys that the policy has removed, until the owner clears this.
    pub(crate) left: Vec<K>,
    serial: u16,
}

fn place(name: Name) -> (u32, u16) {
    (name.hash(), name.serial())
}

impl<K: Copy> Model<K> {
    /// The entries whose hash is this one or higher, in the order of their hashes.
    pub(crate) fn starting_at(&self, hash: u32) -> impl Iterator<Item = (Name, &ModelEntry<K>)> {
        let entries = self.entries.range((hash, 0)..);
        entries.map(|(&(hash, serial), entry)| (Name::new(hash, serial), entry))
    }

    pub(crate) fn entry_mut(&mut self, name: Name) -> &mut ModelEntry<K> {
        (self.entries.get_mut(&place(name))).expect("the entry is there")
    }

    fn unlink(&mut self, name: Name) -> ModelEntry<K> {
        let entry = (self.entries.remove(&place(name))).expect("the entry is there");
        self.weight -= i128::from(entry.weight);
        self.count -= u64::from(entry.weight > 0);
        entry
    }

    fn new_name(&mut self, hash: u32) -> Name {
        loop {
            self.serial = self.serial.wrapping_add(1);
            if !self.entries.contains_key(&(hash, self.serial)) {
                return Name::new(hash, self.serial);
            }
        }
    }

    /// Inserts an entry, or overwrites the `old` one, whose usage it takes over. With a `frequency`,
    /// it comes from a snapshot. This evicts nothing.
    pub(crate) fn write(
        &mut self,
        evictor: &mut Evictor,
        (hash, old): (u32, Option<Name>),
        (key, weight, deadline, cost): (K, u64, u64, Cost),
        frequency: Option<u8>,
    ) {
        let old = old.map(|name| (name, self.unlink(name)));
        let mut usage = old.map_or(Usage::default(), |(_, old)| old.usage);
        if let Some(frequency) = frequency {
            usage = usage.restored(frequency, evictor.epoch().unwrap_or(Epoch::FIRST));
        }
        let inherited = old.filter(|(_, old)| (old.weight == 0) == (weight == 0));
        let name = inherited.map_or_else(|| self.new_name(hash), |(name, _)| name);
        let entry = ModelEntry {
            key,
            weight,
            deadline,
            usage: usage.with_cost(cost),
        };
        self.entries.insert(place(name), entry);
        self.weight += i128::from(weight);
        self.count += u64::from(weight > 0);

        let arrival = frequency.map_or(Arrival::Written, |_| Arrival::Restored);
        let ticket = |weight: u64, deadline: u64| Ticket {
            name,
            weight,
            deadline,
        };
        match inherited {
            None => evictor.add(self, ticket(weight, deadline), arrival),
            Some((_, old)) if deadline < old.deadline => {
                evictor.add(self, ticket(0, deadline), arrival);
            }
            Some(_) => {}
        }
        if let Some((old, _)) = old.filter(|_| evictor.is_exact()) {
            if inherited.is_some() {
                evictor.add(self, ticket(weight, NEVER), arrival);
            }
            evictor.forget(self, old);
        }
    }

    /// Evicts what must go, and `trims` more towards a lowered capacity.
    pub(crate) fn make_room(&mut self, evictor: &mut Evictor, trims: usize) {
        while !evictor.evict(self, 1024, trims) {}
        evictor.sweep(self, self.entries.len() as u64, 2);
    }

    pub(crate) fn remove(&mut self, evictor: &mut Evictor, name: Name) {
        evictor.read(&[Self::read_of(name, &self.unlink(name), ReadKind::Removal)]);
        evictor.forget(self, name);
    }

    /// Records a hit, whether or not one has been recorded in this generation. `chance` is random.
    pub(crate) fn record_hit(&mut self, evictor: &mut Evictor, name: Name, chance: u32) {
        let entry = self.entry_mut(name);
        evictor.read(&[Self::read_of(name, entry, ReadKind::Hit)]);
        if let Some(epoch) = evictor.epoch() {
            entry.usage = entry.usage.hit(epoch, chance);
        }
    }

    fn read_of(name: Name, entry: &ModelEntry<K>, kind: ReadKind) -> Read {
        Read {
            kind,
            hash: name.hash(),
            serial: name.serial(),
            weight: entry.weight as f32,
            usage: entry.usage,
        }
    }
}

impl<K> ModelEntry<K> {
    /// Whether a reader would record a hit on this: the first of a generation, and a sample of the
    /// others. `chance` is random.
    pub(crate) fn wants_hit(&self, evictor: &Evictor, chance: u32) -> bool {
        let is_current = |epoch: Epoch| self.usage.is_current(epoch);
        !evictor.epoch().is_some_and(is_current) || chance < u32::MAX / 64
    }
}

impl<K: Copy> Entries for Model<K> {
    type Handle = Name;

    fn weight(&self) -> i128 {
        self.weight
    }

    fn count(&self) -> u64 {
        self.count
    }

    fn find(&self, name: Name) -> Option<(Name, u64, Usage)> {
        let entry = self.entries.get(&place(name))?;
        (entry.weight > 0).then_some((name, entry.weight, entry.usage))
    }

    fn set_usage(&mut self, name: Name, usage: Usage) {
        self.entry_mut(name).usage = usage;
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
        Some(self.entries.get(&place(name))?.deadline)
    }
}
