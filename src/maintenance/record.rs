//! Recording reads and writes, asking for a pass when one is due, and back-pressure.

use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::lock::Request;
use super::state::State;
use crate::buffer::{HIT_RING, Hit, Visit, WRITE_RING, Write};
use crate::node::{NO_ID, NodeRef};
use crate::sync::{self, Backoff, sized};

/// A writer asks for a drain at this many queued writes, and waits for one at a full ring.
const DRAIN_AT: usize = sized(WRITE_RING / 2, 3);

impl Engine {
    /// Tells the policy of a hit, unless it has heard of one in this generation. This is wait-free.
    #[inline(always)]
    pub(crate) fn record_hit(&self, node: NodeRef<'_>) {
        let generation = self.generation.load(Relaxed);
        if node.stamp() != generation {
            self.queue_hit(node, generation);
        }
    }

    /// The calling thread has a lane.
    fn queue_hit(&self, node: NodeRef<'_>, generation: u8) {
        let visit = &self.lanes.visit();
        let queued = visit.push_hit(Hit {
            id: node.id().unwrap_or(NO_ID),
            hash: node.hash(),
        });
        match queued {
            Some(_) if self.stamps => node.set_stamp(generation),
            None if self.counts => visit.counters().dropped_reads.add(1),
            _ => {}
        }
        if queued.is_none_or(|queued| queued == HIT_RING) {
            self.apply_own_hits(visit);
        }
    }

    /// Empties the calling thread's ring of hits, if the lock is free.
    #[cold]
    fn apply_own_hits(&self, visit: &Visit<'_>) {
        if let Some(_held) = self.lock.try_lock_to_read() {
            let State {
                drainer, policy, ..
            } = &mut *sync::lock(&self.state);
            visit.drain_hits(drainer, |hit| policy.hit(hit.id, hit.hash));
        }
    }

    /// Queues a write, and runs or waits for maintenance if that is due. `now` is the time, if
    /// the write set a deadline. The caller holds no guard of its own, because this may run users' code.
    pub(crate) fn record_write(&self, visit: &Visit<'_>, write: Write, now: Option<u64>) {
        self.record_write_inline(visit, write, now);
    }

    /// For `insert`, whose event so goes from registers to the ring.
    #[inline(always)]
    pub(crate) fn record_write_inline(&self, visit: &Visit<'_>, write: Write, now: Option<u64>) {
        let habits = visit.habits();
        if !habits.has_written.replace(true) {
            self.writers.fetch_add(1, Relaxed);
        }
        habits.reentered.set(true);
        let announce = write.cause.is_some() && self.listener.is_some();
        let leaves_garbage = write.cause.is_some() && self.sweeps_garbage;
        // A write leaves room for the next, unless users' code wrote in between.
        let queued = visit.push_write(write, || self.wait_for_room(visit));
        // A slow writer looks at the clock nearly every time, and a fast one seldom.
        let earlier = if queued == 1 {
            0
        } else {
            habits.removals.get()
        };
        let removals = earlier.wrapping_add(leaves_garbage.into());
        habits.removals.set(removals);
        let looks = leaves_garbage && removals.is_power_of_two();
        let now = now.or_else(|| looks.then(|| self.clock.now()));
        let sweep = now.is_some_and(|now| now >= self.next_sweep.load(Relaxed));
        if announce || sweep || queued >= DRAIN_AT || self.is_over_allowance(visit, 2) {
            self.schedule(visit, announce);
        }
    }

    /// Whether this thread's queued weight exceeds the given fraction of its share.
    #[inline]
    fn is_over_allowance(&self, visit: &Visit<'_>, fraction: u64) -> bool {
        let parts = self.writers.load(Relaxed) * fraction;
        visit.queued_weight().saturating_mul(parts) > self.allowance.load(Relaxed)
    }

    /// Runs maintenance or has the lock's holder do so. A refusal is accepted, since the next
    /// write asks again, unless the listener is to hear of this one.
    fn schedule(&self, visit: &Visit<'_>, announce: bool) {
        let requested_at = &visit.habits().requested_at;
        let drained = visit.drained_writes();
        let mut backoff = Backoff::default();
        while announce || requested_at.get() != Some(drained) {
            match self.lock.request() {
                Request::Granted(held) => return self.maintain(visit, held),
                // With nothing queued the head stays put, and would silence every later request.
                Request::Handed if drained == visit.pushed_writes() => {}
                Request::Handed => requested_at.set(Some(drained)),
                Request::Refused if announce => {
                    backoff.snooze();
                    continue;
                }
                Request::RefusedByReader if !backoff.is_overdue() && announce => {
                    backoff.snooze();
                    continue;
                }
                Request::Refused | Request::RefusedByReader => {}
            }
            break;
        }
        self.wait_for_room(visit);
    }

    /// Back-pressure.
    fn wait_for_room(&self, visit: &Visit<'_>) {
        let mut backoff = Backoff::default();
        while visit.is_write_ring_full() || self.is_over_allowance(visit, 1) {
            match self.lock.try_lock() {
                Some(held) => return self.maintain(visit, held),
                None => backoff.snooze(),
            }
        }
    }
}
