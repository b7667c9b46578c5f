//! Tests of the policies through the interface that maintenance uses.

mod frequency;
mod ghosts;
mod memory;
mod paper;
mod promises;
mod properties;
mod sketch;
mod workloads;

use std::collections::HashMap;

use super::parts::lists::Region;
use super::{Admission, Evicted, Eviction, Evictor, Id, Policy, Ranking};

const ADMISSIONS: [Admission; 3] = [
    Admission::ImplicitVictims,
    Admission::QueueOfVictims,
    Admission::AggregatedVictims,
];
const EVICTIONS: [Eviction; 6] = [
    Eviction::Slru,
    Eviction::SampledFrequency,
    Eviction::SampledSize,
    Eviction::SampledFrequencyPerSize,
    Eviction::SampledNeededSize,
    Eviction::Random,
];
const ADAPTIVE: [Policy; 2] = [Policy::hit_ratio(), Policy::byte_hit_ratio()];
/// The policies that evict only from a cache that is over its capacity.
const THRIFTY: [Policy; 3] = [Policy::hit_ratio(), Policy::byte_hit_ratio(), Policy::lru()];

fn all_policies() -> impl Iterator<Item = Policy> {
    let paper = |admission| EVICTIONS.map(|eviction| Policy::paper(admission, eviction));
    THRIFTY
        .into_iter()
        .chain(ADMISSIONS.into_iter().flat_map(paper))
}

fn hash_of(key: u64) -> u32 {
    let mixed = key.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32) as u32
}

/// A key below `keys`, with a probability inversely proportional to its rank.
fn zipf(random: &mut fastrand::Rng, keys: u64) -> u64 {
    (keys as f64).powf(random.f64()) as u64
}

fn hottest(evictor: &Evictor, wanted: usize) -> Vec<(Id, u32)> {
    let mut ranking = Ranking::new(wanted);
    let mut steps = std::iter::repeat_with(|| evictor.rank(&mut ranking));
    steps.find_map(|result| result).unwrap()
}

/// A single-threaded cache of keys that drives the policy as maintenance does.
struct Driver {
    evictor: Evictor,
    hasher: fn(u64) -> u32,
    /// Each key's id, and the generation of its last recorded hit.
    ids: HashMap<u64, (Id, Option<u16>)>,
    keys: HashMap<Id, u64>,
    random: fastrand::Rng,
    recorded_hits: u64,
}

impl Driver {
    fn new(policy: Policy, capacity: u64) -> Self {
        let evictor = Evictor::new(policy, Some(capacity));
        Self {
            evictor,
            hasher: hash_of,
            ids: HashMap::new(),
            keys: HashMap::new(),
            random: fastrand::Rng::with_seed(0),
            recorded_hits: 0,
        }
    }

    fn holds(&self, key: u64) -> bool {
        self.ids.contains_key(&key)
    }

    fn id(&self, key: u64) -> Id {
        self.ids[&key].0
    }

    fn region(&self, key: u64) -> Region {
        self.evictor.lists()[self.id(key)].region()
    }

    fn hottest(&self, wanted: usize) -> Vec<u64> {
        let ranked = hottest(&self.evictor, wanted).into_iter();
        ranked.map(|(id, _)| self.keys[&id]).collect()
    }

    /// Inserts or overwrites, and returns the keys that leave.
    fn insert(&mut self, key: u64, weight: u64) -> Vec<u64> {
        let allocate = || (self.evictor.allocate((self.hasher)(key)), None);
        let id = self.ids.entry(key).or_insert_with(allocate).0;
        self.keys.insert(id, key);
        let mut evicted = Vec::new();
        self.evictor.write(id, weight, &mut evicted);
        self.release(&evicted)
    }

    fn release(&mut self, evicted: &[Evicted]) -> Vec<u64> {
        let keys: Vec<u64> = evicted.iter().map(|entry| self.keys[&entry.id]).collect();
        keys.iter().for_each(|&key| self.remove(key));
        keys
    }

    fn remove(&mut self, key: u64) {
        if let Some((id, _)) = self.ids.remove(&key) {
            self.keys.remove(&id);
            self.evictor.release(id);
        }
    }

    /// Reads, inserts on a miss, and says whether it was a hit.
    fn request(&mut self, key: u64, weight: u64) -> bool {
        let Some((id, stamp)) = self.ids.get_mut(&key) else {
            self.insert(key, weight);
            return false;
        };
        let generation = self.evictor.generation();
        let is_first = std::mem::replace(stamp, generation) != generation;
        if generation.is_none() || is_first || self.random.u8(..64) == 0 {
            self.recorded_hits += 1;
            self.evictor.hit(*id, (self.hasher)(key));
        }
        true
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.evictor.validate(), Ok(()));
        }
    }
}
