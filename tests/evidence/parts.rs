//! Keys, hashers and policies to build caches from.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use larder::{Admission, Equivalent, Eviction, Policy};

use crate::ledger::{Ledger, Token, mix};

/// A key on a ledger. Its number alone can look it up, as an [`Id`].
#[derive(Clone, Debug)]
pub struct Key {
    pub id: u32,
    token: Token,
}

impl Key {
    pub fn new(id: u32, ledger: &Arc<Ledger>) -> Self {
        let token = ledger.token();
        Self { id, token }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.token.touch();
        self.id.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.token.touch();
        Id(self.id).equivalent(other)
    }
}

impl Eq for Key {}

#[derive(Hash)]
pub struct Id(pub u32);

impl Equivalent<Key> for Id {
    fn equivalent(&self, key: &Key) -> bool {
        key.token.touch();
        self.0 == key.id
    }
}

/// A repeatable hasher that gives at most this many different hashes.
#[derive(Clone, Copy, Debug)]
pub struct Hashes(pub u64);

impl Hashes {
    pub const PLENTY: Self = Self(u64::MAX);
}

impl BuildHasher for Hashes {
    type Hasher = FewHashes;

    fn build_hasher(&self) -> FewHashes {
        FewHashes(*self, 0)
    }
}

pub struct FewHashes(Hashes, u64);

impl Hasher for FewHashes {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.1 = mix(self.1 ^ u64::from(byte));
        }
    }

    fn finish(&self) -> u64 {
        (self.1 >> 8) % self.0.0
    }
}

/// How many of [`policies`] are not from the paper.
pub const OWN_POLICIES: usize = 4;

pub fn policies() -> Vec<Policy> {
    let mut all = vec![
        Policy::hit_ratio(),
        Policy::byte_hit_ratio(),
        Policy::lru(),
        Policy::hit_ratio().early_pruning(false),
    ];
    for admission in [
        Admission::ImplicitVictims,
        Admission::QueueOfVictims,
        Admission::AggregatedVictims,
    ] {
        let evictions = [
            Eviction::Slru,
            Eviction::SampledFrequency,
            Eviction::SampledSize,
            Eviction::SampledFrequencyPerSize,
            Eviction::SampledNeededSize,
            Eviction::Random,
        ];
        all.extend(evictions.map(|eviction| Policy::paper(admission, eviction)));
    }
    all
}
