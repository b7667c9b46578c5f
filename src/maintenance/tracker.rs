//! Keeps the policy, the timer wheel and the table in step, and retires every entry that leaves.

use std::mem;

use super::garbage::Garbage;
use crate::buffer::{Hit, LatestWrite, Local, Write};
use crate::cause::RemovalCause;
use crate::clock::NEVER;
use crate::id::Id;
use crate::map::Map;
use crate::node::{NO_ID, PendingInsert, Unlinked};
use crate::policy::{Evicted, Evictor};
use crate::reclaim::Guard;
use crate::stats::MaintenanceCounters;
use crate::sync::sized;
use crate::table::{Found, Resizer};
use crate::wheel::Wheel;

/// Timers, and entries over the capacity, that a pass deals with unless it needs the room.
const STEPS: usize = 512;

/// What lasts from one pass to the next.
pub(super) struct Tracker {
    policy: Evictor,
    wheel: Wheel,
    resizer: Resizer,
    garbage: Garbage,
    /// Entries that the policy has dropped and the table still links.
    evicted: Vec<Evicted>,
    /// Those of them that were their thread's latest write, and so stay until the next pass.
    spared: Vec<Evicted>,
}

impl Tracker {
    pub(super) fn new(policy: Evictor, resizer: Resizer) -> Self {
        Self {
            policy,
            wheel: Wheel::new(),
            resizer,
            garbage: Garbage::default(),
            evicted: Vec::new(),
            spared: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn policy(&mut self) -> &mut Evictor {
        &mut self.policy
    }

    pub(super) fn garbage(&mut self) -> &mut Garbage {
        &mut self.garbage
    }

    pub(super) fn resizer(&mut self) -> &mut Resizer {
        &mut self.resizer
    }

    pub(super) fn begin<'a>(&'a mut self, context: Context<'a>) -> Pass<'a> {
        self.evicted.append(&mut self.spared);
        Pass {
            tracker: self,
            context,
            now: None,
            timer_moves: STEPS,
            spared_weight: 0,
            has_evicted: false,
        }
    }

    /// Checks the policy and the timers against every word in the table.
    #[cfg(feature = "_validate")]
    pub(super) fn validate(&self, words: &[crate::table::Word<'_>]) -> Result<(), String> {
        self.policy.validate()?;
        self.wheel.validate()?;
        if !self.garbage.is_empty() || self.policy.allocated() != self.policy.len() {
            return Err("garbage is left, or an id is neither in use nor free".to_owned());
        }
        let entries = self.policy.entries().into_iter();
        let mut known: std::collections::HashMap<Id, (u32, u64)> = entries
            .map(|(id, hash, weight)| (id, (hash, weight.min(crate::node::HEAVY))))
            .collect();
        let mut timers = 0;
        for word in words {
            let (node, end) = (word.node(), word.node().times().end());
            let id = node.id().filter(|_| !word.is_placeholder());
            let id = id.ok_or("the table links a load, or a node without an id")?;
            if known.remove(&id) != Some((node.hash(), node.weight())) {
                return Err(format!("the table and the policy disagree on entry {id}"));
            }
            let timer = self.wheel.deadline(id);
            if timer.unwrap_or(NEVER) > end && end != 0 {
                return Err(format!("entry {id} has no timer by its deadline"));
            }
            timers += usize::from(timer.is_some());
        }
        if !known.is_empty() || timers != self.wheel.len() {
            return Err("the table lacks an entry of the policy's, or of a timer's".to_owned());
        }
        Ok(())
    }
}

/// What a pass works with.
pub(super) struct Context<'a> {
    pub(super) map: &'a Map,
    pub(super) local: Local<'a>,
    pub(super) guard: &'a Guard<'a>,
    pub(super) counters: &'a MaintenanceCounters,
    /// The nodes that are not to be evicted yet.
    pub(super) latest: &'a LatestWrite,
}

/// The steps of one pass. They run none of users' code.
pub(super) struct Pass<'a> {
    tracker: &'a mut Tracker,
    context: Context<'a>,
    now: Option<u64>,
    /// How many more timers may be moved, within the wheel or to a later deadline.
    timer_moves: usize,
    spared_weight: u64,
    has_evicted: bool,
}

impl<'a> Pass<'a> {
    pub(super) fn policy(&self) -> &Evictor {
        &self.tracker.policy
    }

    pub(super) fn has_evicted(&self) -> bool {
        self.has_evicted
    }

    /// The time, if the pass has had need of it.
    pub(super) fn time(&self) -> Option<u64> {
        self.now
    }

    fn now(&mut self) -> u64 {
        *self
            .now
            .get_or_insert_with(|| self.context.map.clock().now())
    }

    #[inline(always)]
    fn find(&self, hash: u32, id: Id) -> Option<Found<'a>> {
        self.context
            .map
            .table()
            .find_id(self.context.guard, hash, id)
    }

    /// Lets insertions look at any number of timers for an expired entry to take the place of.
    pub(super) fn lift_timer_limit(&mut self) {
        self.timer_moves = usize::MAX;
    }

    #[inline]
    pub(super) fn apply_hits(&mut self, hits: &[Hit]) {
        let Context { map, guard, .. } = self.context;
        for &Hit { id, hash } in hits {
            let id = if id == NO_ID {
                map.id_of(guard, hash).unwrap_or(NO_ID)
            } else {
                id
            };
            self.tracker.policy.hit(id, hash);
        }
    }

    #[inline]
    pub(super) fn apply_write(&mut self, write: &mut Write) {
        let (id, added) = (write.id, write.added.take());
        if write.is_retiming {
            self.retime(
                write
                    .removed
                    .as_ref()
                    .map_or(write.weight as u32, |old| old.node().hash()),
            );
        }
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
            self.discard(node, weight, write.cause);
        }
        match added {
            Some(node) => self.admit(node, id, write.weight),
            None if id != NO_ID => self.release(id),
            None => {}
        }
    }

    /// Frees an id that a removal has given up, after [`unlink_evicted`](Self::unlink_evicted).
    #[inline]
    pub(super) fn release(&mut self, id: Id) {
        self.tracker.spared.retain(|spared| spared.id != id);
        self.cancel_timer(id);
        self.tracker.policy.release(id);
    }

    #[inline(always)]
    fn cancel_timer(&mut self, id: Id) {
        if !self.tracker.wheel.is_empty() {
            self.tracker.wheel.cancel(id);
        }
    }

    /// Brings a node into the policy, in the place of the one that it replaced if `id` names that.
    #[inline]
    fn admit(&mut self, node: PendingInsert, id: Id, weight: u64) {
        let (hash, deadline) = (node.node().hash(), node.node().times().end());
        let id = match id {
            NO_ID => self.tracker.policy.allocate(hash),
            _ => id,
        };
        if let Err((node, cause)) = node.adopt(id) {
            self.release(id);
            self.tracker.policy.hit(NO_ID, hash);
            self.prune(hash);
            return self.discard(node, weight, Some(cause));
        }
        if !self.tracker.wheel.is_empty() {
            self.tracker.wheel.cancel(id);
            while !self.tracker.policy.has_room_for(weight) && self.expire_next() {}
        }
        if deadline != NEVER {
            if deadline > self.now() {
                self.tracker.wheel.schedule(id, deadline);
            } else if self.expire(id) {
                return;
            }
        }
        let known = self.tracker.evicted.len();
        self.tracker
            .policy
            .write(id, weight, &mut self.tracker.evicted);
        self.note_evicted(known);
    }

    /// Prepares the entries that the policy has just dropped for `unlink_evicted`.
    #[inline]
    fn note_evicted(&mut self, known: usize) {
        let Context { map, guard, .. } = self.context;
        for position in known..self.tracker.evicted.len() {
            let Evicted { id, hash, .. } = self.tracker.evicted[position];
            map.table().prefetch_bucket_to_write(guard, hash);
            self.cancel_timer(id);
        }
    }

    /// Unlinks in a batch, so that the cache misses of many victims overlap.
    pub(super) fn unlink_evicted(&mut self) {
        if self.tracker.evicted.is_empty() {
            return;
        }
        self.has_evicted = true;
        let mut batch = mem::take(&mut self.tracker.evicted);
        for evicted in &batch {
            self.context
                .map
                .table()
                .prefetch_node(self.context.guard, evicted.hash);
        }
        for evicted in batch.drain(..) {
            let cause = if evicted.rejected {
                RemovalCause::Rejected
            } else {
                RemovalCause::Size
            };
            // If a writer got there first, its event frees the id or passes it on.
            while let Some(found) = self.find(evicted.hash, evicted.id) {
                if self.spare(found, evicted) || self.try_evict(evicted.id, found, cause) {
                    break;
                }
            }
        }
        self.tracker.evicted = batch;
    }

    /// Puts an eviction off until the next pass, if this thread has only just written the entry.
    #[inline(always)]
    fn spare(&mut self, found: Found<'_>, evicted: Evicted) -> bool {
        let Some(entry) = found
            .entry()
            .filter(|&entry| self.context.latest.contains(entry))
        else {
            return false;
        };
        self.spared_weight = self.spared_weight.saturating_add(entry.weight());
        let fits = self.spared_weight <= self.context.map.max_weight();
        self.tracker.spared.extend(fits.then_some(evicted));
        fits
    }

    #[inline(always)]
    fn try_evict(&mut self, id: Id, found: Found<'_>, cause: RemovalCause) -> bool {
        let Context { map, local, .. } = self.context;
        let Some((node, cause)) = map.try_evict(local, found, cause) else {
            return false;
        };
        self.tracker.policy.release(id);
        if found.is_bucket_empty() {
            self.prune(node.node().hash());
        }
        let weight = node.node().weight();
        self.discard(node, weight, Some(cause));
        true
    }

    #[inline(never)]
    fn prune(&mut self, hash: u32) {
        let Context { map, guard, .. } = self.context;
        while let Some(bucket) = map.table().prune(&mut self.tracker.resizer, guard, hash) {
            self.tracker.garbage.retire_buckets(bucket);
        }
    }

    /// Every node that was ever linked comes through here, once.
    #[inline(always)]
    fn discard(&mut self, node: Unlinked, weight: u64, cause: Option<RemovalCause>) {
        if let Some(cause) = cause {
            self.context.counters.removals[cause as usize].add(1);
        }
        self.tracker.garbage.retire(node, weight);
    }

    /// Evicts towards a capacity that was lowered, and tells whether more must go.
    pub(super) fn trim(&mut self) -> bool {
        let more = self.tracker.policy.trim(STEPS, &mut self.tracker.evicted);
        self.note_evicted(0);
        self.unlink_evicted();
        more
    }

    /// Takes a bounded number of expired entries out, and tells whether there may be more.
    pub(super) fn expire_some(&mut self) -> bool {
        self.timer_moves = self.timer_moves.min(STEPS);
        (0..STEPS).all(|_| self.expire_next()) || self.timer_moves == 0
    }

    /// Deals with one timer that is due, if there is one.
    #[inline]
    fn expire_next(&mut self) -> bool {
        if self.tracker.wheel.is_empty() || self.timer_moves == 0 {
            return false;
        }
        let now = self.now();
        let Some(id) = self.tracker.wheel.poll(now, &mut self.timer_moves) else {
            return false;
        };
        if !self.expire(id) {
            self.timer_moves = self.timer_moves.saturating_sub(1);
        }
        true
    }

    /// Removes an entry that has no timer if it has expired, and tells whether it did. Reads and
    /// overwrites extend a deadline without telling the wheel, so it may need a new timer instead.
    #[inline(never)]
    fn expire(&mut self, id: Id) -> bool {
        let (hash, now) = (self.tracker.policy.hash(id), self.now());
        while let Some(found) = self.find(hash, id) {
            let times = found.entry().unwrap_or(found.node()).times();
            if times.survives(now, 0) {
                if times.end() != NEVER {
                    self.tracker.wheel.schedule(id, times.end());
                }
                break;
            }
            if self.try_evict(id, found, RemovalCause::Expired) {
                return true;
            }
        }
        false
    }

    /// Sets new timers for the entries with this hash. One that has no id yet gets its timer later.
    #[cold]
    fn retime(&mut self, hash: u32) {
        // An entry that the policy has dropped must not get a timer again.
        self.unlink_evicted();
        let Context { map, guard, .. } = self.context;
        map.table().search(guard, hash, |word| {
            let entry = word
                .entry()
                .filter(|node| node.hash() == hash && node.times().end() != NEVER);
            let is_spared = |id: Id| self.tracker.spared.iter().any(|spared| spared.id == id);
            if let Some((node, id)) = entry.and_then(|node| Some((node, node.id()?))) {
                if !is_spared(id) {
                    self.tracker.wheel.schedule(id, node.times().end());
                }
            }
            false
        });
    }

    /// Keeps memory in proportion to the entries, by a bounded number of steps, and tells whether
    /// more remains to be done.
    pub(super) fn tidy(&mut self, is_thorough: bool) -> bool {
        let steps = if is_thorough { 64 } else { sized(4, 1) };
        self.resize_table(steps) | self.tracker.policy.tidy() | self.compact_slab(16 * steps)
    }

    fn resize_table(&mut self, runs: usize) -> bool {
        let (Context { map, guard, .. }, tracker) = (&self.context, &mut *self.tracker);
        (0..runs).all(|_| {
            if let Some(outgrown) = tracker.resizer.take_outgrown(map.table()) {
                tracker.garbage.retire_buckets(outgrown);
            }
            tracker.resizer.steer(tracker.policy.len());
            map.table().help_resize(guard)
        })
    }

    /// Renumbers entries that keep a nearly empty page of the policy's slab alive.
    fn compact_slab(&mut self, limit: usize) -> bool {
        let mut stragglers = Vec::new();
        self.tracker.policy.stragglers(limit, &mut stragglers);
        let moved = stragglers
            .into_iter()
            .filter(|&(id, hash)| self.renumber(id, hash));
        moved.count() > 0
    }

    fn renumber(&mut self, from: Id, hash: u32) -> bool {
        // The mark comes first. An overwrite that has copied the old id then fails its CAS, and
        // later ones take the id by a swap, which races fairly with ours.
        let found = self.find(hash, from).filter(|found| found.mark());
        let Some(entry) = found.and_then(|found| found.entry()) else {
            return false;
        };
        let Some(to) = self
            .tracker
            .policy
            .relocate(from, |to: Id| entry.renumber(from, to))
        else {
            return false;
        };
        self.tracker.wheel.relocate(from, to);
        true
    }
}
