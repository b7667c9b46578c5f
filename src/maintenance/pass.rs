//! One pass under the lock: drain, expire, admit and evict. It runs none of users' code, and its
//! work is bounded by the size of the rings and by what the new entries displace.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::chores::Chores;
use super::state::State;
use crate::buffer::{Hit, Visit, Write};
use crate::node::{Birth, NEVER, NO_ID, prefetch_to_write};
use crate::policy::{Evictor, Id};
use crate::reclaim::Guard;

/// Timers, and entries over the capacity, that a pass deals with unless it needs the room.
pub(super) const STEPS: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    /// On behalf of a write. Garbage waits until there is enough for a batch.
    Routine,
    /// For `run_pending_tasks`.
    Thorough,
}

/// The policy's generation as a node's stamp.
pub(super) fn stamp(policy: &Evictor) -> u8 {
    (policy.generation().unwrap_or(0) % 255) as u8 + 1
}

pub(super) struct Pass<'a> {
    pub(super) engine: &'a Engine,
    pub(super) state: &'a mut State,
    pub(super) guard: &'a Guard<'a>,
    pub(super) visit: &'a Visit<'a>,
    pub(super) now: Option<u64>,
    /// How many more timers may be moved, within the wheel or to a later deadline.
    pub(super) timer_moves: usize,
    has_added: bool,
    pub(super) has_evicted: bool,
}

impl<'a> Pass<'a> {
    pub(super) fn run(
        engine: &Engine,
        state: &mut State,
        visit: &Visit<'_>,
        effort: Effort,
        chores: &mut Chores,
    ) {
        let examined = state.policy.victims_examined();
        let guard = visit.pin();
        let mut pass = Pass {
            engine,
            state,
            guard: &guard,
            visit,
            now: None,
            timer_moves: STEPS,
            has_added: false,
            has_evicted: false,
        };
        pass.apply_events(effort);
        let has_timers_left = pass.expire_some();
        let is_sweep = pass.plan_sweep(has_timers_left);
        chores.is_unfinished = has_timers_left | pass.trim() | pass.keep_up(effort);
        drop(guard);

        if engine.counts {
            let examined = state.policy.victims_examined() - examined;
            visit.counters().victims_examined.add(examined);
        }
        publish(engine, &state.policy);
        chores.gather(engine, state, visit, is_sweep || effort == Effort::Thorough);
    }

    pub(super) fn now(&mut self) -> u64 {
        *self.now.get_or_insert_with(|| self.engine.clock.now())
    }

    fn apply_events(&mut self, effort: Effort) {
        let mut hits = mem::take(&mut self.state.hits);
        let mut writes = mem::take(&mut self.state.writes);
        self.engine
            .lanes
            .drain(&mut self.state.drainer, &mut hits, &mut writes);
        for birth in writes.iter().filter_map(|write| write.added.as_ref()) {
            prefetch_to_write(birth.node().pointer().as_ptr());
        }
        for hit in &hits {
            self.state.policy.prefetch(hit.id);
        }
        if effort == Effort::Thorough && !writes.is_empty() {
            // The caller expects no live entry to be evicted while an expired one is held.
            self.timer_moves = usize::MAX;
        }

        let mut is_settled = self.state.is_evicting || self.engine.writers.load(Relaxed) < 2;
        let mut unapplied = hits.as_slice();
        for position in 0..writes.len() {
            let write = &writes[position];
            if write.hits_before != 0 {
                let before;
                (before, unapplied) =
                    unapplied.split_at(unapplied.len().min(write.hits_before.into()));
                self.apply_hits(before);
            }
            let needs_room = || write.added.is_some() && write.id == NO_ID;
            if !is_settled && needs_room() && !self.state.policy.has_room_for(write.weight) {
                self.release_ahead(&mut writes[position..]);
                is_settled = true;
            }
            self.apply_write(&mut writes[position]);
        }
        self.apply_hits(unapplied);
        self.unlink_evicted();
        if self.has_added {
            self.state.is_evicting = self.has_evicted;
        }
        self.timer_moves = self.timer_moves.min(STEPS);

        hits.clear();
        writes.clear();
        (self.state.hits, self.state.writes) = (hits, writes);
    }

    /// Gives up the ids of all queued removals now. Lanes are drained in no particular order, so
    /// an insertion can overtake the removal that made room for it. A cache that is not evicting
    /// anyway must not evict for that.
    #[cold]
    fn release_ahead(&mut self, drained: &mut [Write]) {
        self.unlink_evicted();
        let mut ids = Vec::new();
        let mut take = |write: &mut Write| ids.push(mem::replace(&mut write.id, NO_ID));
        drained.iter_mut().for_each(&mut take);
        self.engine.lanes.edit_writes(&mut self.state.drainer, take);
        for id in ids.into_iter().filter(|&id| id != NO_ID) {
            self.state.release(id);
        }
    }

    #[inline]
    fn apply_hits(&mut self, hits: &[Hit]) {
        for &Hit { mut id, hash } in hits {
            if id == NO_ID {
                let found = self.engine.table.find(self.guard, hash, |word| {
                    word.is_live() && word.node().hash() == hash
                });
                id = found.and_then(|found| found.node().id()).unwrap_or(NO_ID);
            }
            self.state.policy.hit(id, hash);
        }
    }

    #[inline]
    fn apply_write(&mut self, write: &mut Write) {
        let (id, added) = (write.id, write.added.take());
        if id != NO_ID {
            // The id may be among the evicted, and is about to be freed or to name another node.
            self.unlink_evicted();
        }
        if let Some(node) = write.removed.take() {
            let left_its_slot = added.is_none() && id != NO_ID;
            if left_its_slot || write.cause.is_none() {
                self.prune(node.node().hash());
            }
            let weight = added
                .as_ref()
                .map_or(write.weight, |_| node.node().weight());
            match write.cause {
                Some(cause) => self.discard(node, weight, cause),
                None => self.state.limbo.retire(node, weight),
            }
        }
        match added {
            Some(birth) => self.admit(birth, id, write.weight),
            None if id != NO_ID => self.state.release(id),
            None => {}
        }
    }

    /// Brings a node into the policy, in the place of the one that it replaced if `id` names that.
    #[inline]
    fn admit(&mut self, birth: Birth, id: Id, weight: u64) {
        self.has_added = true;
        let (hash, deadline) = (birth.node().hash(), birth.node().deadline());
        let id = if id == NO_ID {
            self.state.policy.allocate(hash)
        } else {
            id
        };
        if let Err((node, cause)) = birth.adopt(id) {
            self.state.release(id);
            self.state.policy.hit(NO_ID, hash);
            self.prune(hash);
            return self.discard(node, weight, cause);
        }
        if !self.state.wheel.is_empty() {
            self.state.wheel.cancel(id);
            while !self.state.policy.has_room_for(weight) && self.expire_next() {}
        }
        if deadline != NEVER {
            if deadline > self.now() {
                self.state.wheel.schedule(id, deadline);
            } else if self.expire(id) {
                return;
            }
        }
        let known = self.state.evicted.len();
        self.state.policy.write(id, weight, &mut self.state.evicted);
        self.note_evicted(known);
    }
}

fn publish(engine: &Engine, policy: &Evictor) {
    let weight = u64::try_from(policy.weight()).unwrap_or(u64::MAX);
    engine.totals.entries.store(policy.len(), Relaxed);
    engine.totals.weight.store(weight, Relaxed);
    // Every read loads this line, so it is written only to change it.
    if engine.generation.load(Relaxed) != stamp(policy) {
        engine.generation.store(stamp(policy), Relaxed);
    }
}
