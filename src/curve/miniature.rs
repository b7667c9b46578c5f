//! The cache's policy at one capacity, on the keys of a sample.
//!
//! The events tell what the real cache did, so a miniature has to infer what its own user would have
//! done. Where only the miniature misses, it loads the entry at once. Where only the real cache
//! misses, the write that follows would not have happened, and must not renew the time to live.

use super::event::{Action, Event};
use super::{Likeness, rank};
use crate::expiry::NEVER;
use crate::policy::{Evictor, Model, ModelEntry, Name, Quota, Read};

#[derive(Clone, Copy, Default)]
pub(super) struct Key {
    /// When the time to live runs out.
    lives_until: u64,
    /// How long that was at the write.
    pub(super) lifetime: f32,
    /// The real cache has just missed this key, and is about to load it.
    awaits_load: bool,
}

pub(super) struct Miniature {
    evictor: Evictor,
    model: Model<Key>,
    time_to_idle: u64,
    capacity: u64,
    /// The highest rank in its sample.
    pub(super) last_rank: u32,
}

impl Miniature {
    pub(super) fn new(likeness: Likeness) -> Self {
        Self {
            evictor: Evictor::new(likeness.policy, None, likeness.has_costs),
            model: Model::default(),
            time_to_idle: likeness.time_to_idle,
            capacity: u64::MAX,
            last_rank: u32::MAX,
        }
    }

    /// The share of all keys that are in its sample.
    pub(super) fn share(&self) -> f64 {
        (f64::from(self.last_rank) + 1.0) / (f64::from(u32::MAX) + 1.0)
    }

    pub(super) fn samples(&self, hash: u32) -> bool {
        rank(hash) <= self.last_rank
    }

    /// The number of its entries, and their weight.
    pub(super) fn contents(&self) -> (usize, f64) {
        (self.model.entries.len(), self.model.weight as f64)
    }

    /// Makes it stand for a cache of this capacity, on the keys up to this rank.
    pub(super) fn resize(&mut self, capacity: f64, last_rank: u32) {
        if last_rank < std::mem::replace(&mut self.last_rank, last_rank) {
            self.remove_if(|hash| rank(hash) > last_rank);
        }
        self.capacity = (capacity * self.share()).round() as u64;
        (self.evictor).set_capacity(Some(self.capacity), self.model.weight);
        self.model.make_room(&mut self.evictor, usize::MAX);
        self.model.left = Vec::new();
        self.tidy();
    }

    pub(super) fn tidy(&mut self) {
        while self.evictor.tidy(&self.model) {}
        self.model.left.shrink_to(16);
    }

    pub(super) fn remove_if(&mut self, is_removed: impl Fn(u32) -> bool) {
        let names = self.model.starting_at(0).map(|(name, _)| name);
        for name in Vec::from_iter(names.filter(|name| is_removed(name.hash()))) {
            self.model.remove(&mut self.evictor, name);
        }
    }

    /// The key's entry, unless that has expired by `now`.
    pub(super) fn find(&mut self, hash: u32, now: u64) -> Option<(Name, ModelEntry<Key>)> {
        if self.evictor.earliest_deadline() <= now {
            let mut quota = Quota {
                for_room: 0,
                spare: usize::MAX,
                misses: usize::MAX,
            };
            self.evictor.expire(&mut self.model, now, &mut quota);
            self.model.left.clear();
        }
        let (name, entry) = self.model.starting_at(hash).next()?;
        (name.hash() == hash).then_some((name, *entry))
    }

    /// Follows an event on a key for which it has `found` that. `chance` is random.
    pub(super) fn apply(
        &mut self,
        event: Event,
        found: Option<(Name, ModelEntry<Key>)>,
        chance: u32,
    ) {
        let old = found.map(|(name, _)| name);
        match (event.action, found) {
            (Action::Hit | Action::Miss, Some((name, entry))) => {
                if entry.wants_hit(&self.evictor, chance) {
                    self.model.record_hit(&mut self.evictor, name, chance);
                }
                let deadline = self.deadline(entry.key.lives_until, event.now);
                let awaits_load = event.action == Action::Miss;
                if (deadline, awaits_load) != (entry.deadline, entry.key.awaits_load) {
                    let entry = self.model.entry_mut(name);
                    (entry.deadline, entry.key.awaits_load) = (deadline, awaits_load);
                }
            }
            (Action::Hit | Action::Miss, None) => {
                self.evictor.read(&[Read::miss(event.hash)]);
                if event.action == Action::Hit {
                    self.write(event, None);
                }
            }
            (Action::Write, Some((name, entry))) if entry.key.awaits_load => {
                self.model.entry_mut(name).key.awaits_load = false;
            }
            (Action::Write, _) => self.write(event, old),
            (Action::Retiming, Some((_, entry))) => {
                let weight = entry.weight;
                self.write(Event { weight, ..event }, old);
            }
            (Action::Removal, Some((name, _))) => self.model.remove(&mut self.evictor, name),
            (Action::Removal | Action::Retiming | Action::Purge, _) => {}
        }
    }

    fn deadline(&self, lives_until: u64, now: u64) -> u64 {
        lives_until.min(now.saturating_add(self.time_to_idle))
    }

    fn write(&mut self, event: Event, old: Option<Name>) {
        if event.weight > self.capacity {
            old.inspect(|&name| self.model.remove(&mut self.evictor, name));
            return;
        }
        let key = Key {
            lives_until: event.deadline,
            lifetime: match event.deadline {
                NEVER => f32::INFINITY,
                deadline => deadline.saturating_sub(event.now) as f32,
            },
            awaits_load: false,
        };
        let deadline = self.deadline(event.deadline, event.now);
        let entry = (key, event.weight, deadline, event.cost);
        (self.model).write(&mut self.evictor, (event.hash, old), entry, None);
        self.model.make_room(&mut self.evictor, 0);
        self.model.left.clear();
    }
}
