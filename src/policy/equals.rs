//! The adaptive policies' short cut for a full cache whose entries all weigh the same.
//!
//! The newcomer takes the candidate's place and the candidate, if it wins, the victim's, so no total
//! changes and the cache stays fit for the short cut until something else happens to it.

use super::Id;
use super::evictor::{Evicted, Evictor};
use super::ghosts::Departure;
use super::slot::{Marks, Region, Slot};

#[derive(Default)]
pub(super) struct Equals {
    /// The weight of the last insertion, and the number in a row that had it.
    weight: u64,
    streak: u64,
    /// [`Evictor::is_full_of_equals`] is known to hold.
    pub(super) settled: bool,
}

impl Equals {
    #[inline]
    pub(super) fn count(&mut self, weight: u64) {
        self.streak = if weight == self.weight {
            self.streak + 1
        } else {
            1
        };
        self.weight = weight;
    }

    /// Due whenever the weight or the budget of the window or the main region changes.
    #[inline]
    pub(super) fn unsettle(&mut self) {
        self.settled = false;
    }
}

impl Evictor {
    /// Whether the entries seem to weigh the same, and one more would overflow the window, the main
    /// region and the cache. Never so under the other policies, which count no streak.
    #[inline]
    pub(super) fn is_full_of_equals(&self) -> bool {
        let (regions, budget) = (&self.regions, &self.budget);
        let weight = u128::from(self.equals.weight);
        self.equals.streak >= regions.weighted_len()
            && budget.capacity.wrapping_sub(regions.total()) < weight
            && budget.window.saturating_sub(regions.weight(Region::Window)) < weight
            && budget.main.saturating_sub(regions.main_weight()) < weight
    }

    /// Inserts a detached entry, unless it returns `false`.
    #[inline(always)]
    pub(super) fn insert_among_equals(
        &mut self,
        id: Id,
        hash: u32,
        weight: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let is_open = self.equals.settled
            || (self.equals.streak >= self.regions.weighted_len() && self.settle_equals());
        if !is_open || weight != self.equals.weight {
            return false;
        }
        let Some(mut contestants) = self.contestants() else {
            return false;
        };
        let [(_, challenger), (_, rival)] = contestants;
        if challenger.marks.has(Marks::NEW)
            | challenger.marks.has(Marks::USED)
            | rival.marks.has(Marks::USED)
        {
            self.prepare_contestants();
            match self.contestants() {
                Some(prepared) => contestants = prepared,
                None => return false,
            }
        }
        let [(candidate, &challenger), (victim, &rival)] = contestants;
        if challenger.weight != weight || rival.weight != weight {
            return false;
        }
        let newcomer = Slot {
            weight,
            tally: self.sketch.newcomer(),
            marks: Marks::NEW,
            ..Slot::detached(hash)
        };
        self.regions
            .replace_coldest(Region::Window, &challenger, id, newcomer);
        self.victims_examined += 1;

        let frequency = self.sketch.read(challenger.tally);
        let to_beat = self.defence(&rival, challenger.marks);
        if frequency > to_beat || self.has_starved(frequency) {
            self.regions
                .replace_coldest(Region::Probation, &rival, candidate, challenger);
            self.drop_replaced(victim, &rival, Departure::Evicted, out);
        } else {
            // A victim that only ties is as weak as any, and keeping it in line saves a cache miss.
            // An index, since a branch here mispredicts half the time.
            let next = [victim, rival.warmer][usize::from(to_beat > frequency)];
            self.regions.start_at(Region::Probation, next);
            self.regions.prefetch(rival.warmer);
            self.drop_replaced(candidate, &challenger, Departure::Rejected, out);
        }
        self.record_arrival(id, hash);
        true
    }

    /// The frequency that a victim counts for against a candidate with these marks.
    ///
    /// A candidate's count includes the miss that has just brought it in, while the victim's next
    /// request is still to come. Unless a victim in regular use is credited with that one, the keys of
    /// a loop displace each other just before they are needed.
    #[inline(always)]
    fn defence(&self, victim: &Slot, candidate: Marks) -> u8 {
        let frequency = self.sketch.read(victim.tally);
        let is_in_use = victim.marks.has(Marks::HIT) & (frequency > 1);
        frequency + u8::from(is_in_use & !candidate.has(Marks::HIT))
    }

    #[inline(always)]
    fn contestants(&self) -> Option<[(Id, &Slot); 2]> {
        let coldest = |list| self.regions.coldest_slot(list);
        Some([coldest(Region::Window)?, coldest(Region::Probation)?])
    }

    #[inline(never)]
    fn prepare_contestants(&mut self) {
        if let Some(candidate) = self.next_candidate() {
            self.complete_tally(candidate);
        }
        self.promote_used();
    }

    #[inline(never)]
    fn settle_equals(&mut self) -> bool {
        // A protected list that is over its budget needs the general path to demote.
        self.equals.settled = self.is_full_of_equals()
            && self.regions.weight(Region::Protected) <= self.budget.protected;
        self.equals.settled
    }

    #[inline(always)]
    fn drop_replaced(&mut self, id: Id, slot: &Slot, departure: Departure, out: &mut Vec<Evicted>) {
        self.regions.slab[id].region = Region::Detached;
        out.push(Evicted {
            id,
            hash: slot.hash,
            rejected: departure == Departure::Rejected,
        });
        self.record_exit(slot, Some(departure));
    }
}
