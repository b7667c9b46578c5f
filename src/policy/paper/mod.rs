//! `Policy::paper`: Algorithms 1 to 4 of "Lightweight Robust Size Aware Cache Management".
//!
//! The paper's `frequency` is in `frequency.rs`, and its `getVictim` and `promote` are in
//! `main_region.rs`.

mod frequency;
mod main_region;
mod pool;

use super::algorithm::{Algorithm, Evicted, MOVE_LIMIT, evict, first_in_line};
use super::choice::{Admission, Eviction};
use super::parts::id_map::Id;
use super::parts::lists::{Lists, Region};
use super::ranking::Ranking;
use frequency::Frequencies;
use main_region::MainRegion;

/// The most entries that a hit demotes. The next write catches up.
const DEMOTIONS: usize = 2;

pub(super) struct Paper {
    admission: Admission,
    prunes_early: bool,
    window_budget: u128,
    main: MainRegion,
    frequencies: Frequencies,
    /// Those gathered for one candidate; empty between calls.
    victims: Vec<Id>,
    victims_examined: u64,
}

impl Paper {
    pub(super) fn new(admission: Admission, eviction: Eviction, prunes_early: bool) -> Self {
        Self {
            admission,
            prunes_early,
            window_budget: 0,
            main: MainRegion::new(eviction),
            frequencies: Frequencies::default(),
            victims: Vec::new(),
            victims_examined: 0,
        }
    }

    /// The paper's `EvictOrAdmit`.
    fn evict_or_admit(&mut self, lists: &mut Lists, candidate: Id, out: &mut Vec<Evicted>) {
        let frequency = self.frequencies.of(lists, candidate);
        let is_admitted = match (self.main.space_needed(lists, candidate), self.admission) {
            (None, _) => false,
            (Some(0), _) => true,
            (Some(needed), Admission::ImplicitVictims) => {
                self.implicit_victims(lists, frequency, needed, out)
            }
            (Some(needed), Admission::QueueOfVictims) => {
                self.queue_of_victims(lists, frequency, needed, out)
            }
            (Some(needed), Admission::AggregatedVictims) => {
                self.aggregated_victims(lists, frequency, needed, out)
            }
        };
        if is_admitted {
            self.main.admit(lists, candidate);
        } else {
            evict(lists, candidate, true, out);
        }
    }

    /// Algorithm 2.
    fn implicit_victims(
        &mut self,
        lists: &mut Lists,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let mut victim = self.get_victim(lists, needed);
        if frequency < self.frequencies.of(lists, victim) {
            self.main.promote(lists, victim, MOVE_LIMIT);
            return false;
        }
        loop {
            needed = needed.saturating_sub(self.main.evict(lists, victim, out));
            if needed == 0 {
                return true;
            }
            victim = self.get_victim(lists, needed);
        }
    }

    /// Algorithm 3.
    fn queue_of_victims(
        &mut self,
        lists: &mut Lists,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        while needed > 0 {
            let victim = self.get_victim(lists, needed);
            if frequency < self.frequencies.of(lists, victim) {
                self.main.promote(lists, victim, MOVE_LIMIT);
                return false;
            }
            needed = needed.saturating_sub(self.main.evict(lists, victim, out));
        }
        true
    }

    /// Algorithm 4.
    fn aggregated_victims(
        &mut self,
        lists: &mut Lists,
        frequency: u64,
        mut needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let mut sum = 0;
        while needed > 0 {
            let victim = self.get_victim(lists, needed);
            self.victims.push(victim);
            sum += self.frequencies.of(lists, victim);
            needed = needed.saturating_sub(lists.weight_of(victim));
            if self.prunes_early && frequency < sum {
                break;
            }
        }
        let is_admitted = frequency >= sum;
        for victim in self.victims.drain(..) {
            if is_admitted {
                self.main.evict(lists, victim, out);
            } else {
                self.main.promote(lists, victim, MOVE_LIMIT);
            }
        }
        is_admitted
    }

    fn get_victim(&mut self, lists: &Lists, needed: u64) -> Id {
        self.victims_examined += 1;
        self.main
            .victim(lists, &self.frequencies, needed, &self.victims)
    }
}

impl Algorithm for Paper {
    /// Algorithm 1, up to line 10.
    fn attach(&mut self, lists: &mut Lists, id: Id, weight: u64) {
        lists.attach(id, Region::Window, weight);
        let capacity = self.window_budget + self.main.budget();
        self.frequencies.count_insertion(lists, id, capacity);
        if u128::from(weight) > self.window_budget {
            // As the first candidate, it skips the window.
            lists.rotate_to(id, Region::Window);
        }
    }

    /// Algorithm 1, from line 11.
    fn admit(&mut self, lists: &mut Lists, weight: u64, out: &mut Vec<Evicted>) {
        self.main.demote(lists, MOVE_LIMIT);
        let (mut moves, mut moved) = (0, 0);
        while lists.weight(Region::Window) > self.window_budget
            && (moves < MOVE_LIMIT || moved < u128::from(weight))
        {
            let candidate = lists.front(Region::Window).expect("the window has weight");
            (moves, moved) = (moves + 1, moved + u128::from(lists.weight_of(candidate)));
            self.evict_or_admit(lists, candidate, out);
        }
    }

    fn hit(&mut self, lists: &mut Lists, id: Id, hash: u32) {
        match lists.find(id, hash) {
            Region::Weightless => return,
            Region::Detached => {}
            Region::Window => lists.move_to_back(id, Region::Window, Region::Window),
            Region::Probation | Region::Protected => self.main.promote(lists, id, DEMOTIONS),
        }
        self.frequencies.count(hash);
    }

    fn remove(&mut self, lists: &mut Lists, id: Id) {
        self.main.forget(id);
        lists.detach(id, lists[id].region());
    }

    fn evict(&mut self, lists: &mut Lists, spared: Id, out: &mut Vec<Evicted>) {
        let victim = first_in_line(lists, self.main.budget(), spared);
        self.main.evict(lists, victim, out);
        self.victims_examined += 1;
    }

    fn victims_examined(&self) -> u64 {
        self.victims_examined
    }

    fn set_capacity(&mut self, capacity: Option<u64>) {
        self.window_budget = capacity.map_or(0, |capacity| capacity.div_ceil(100).into());
        let capacity = capacity.map_or(u128::MAX, u128::from);
        self.main.set_budget(capacity - self.window_budget);
    }

    fn frequency(&self, lists: &Lists, id: Id) -> u16 {
        self.frequencies.of(lists, id) as u16
    }

    fn raise_frequency(&mut self, lists: &mut Lists, id: Id, frequency: u8) {
        self.frequencies.raise(lists[id].hash(), frequency);
        if lists[id].region() == Region::Window {
            self.main.admit(lists, id);
            lists.rotate_to(id, Region::Probation);
        }
    }

    fn rank(&self, lists: &Lists, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>> {
        ranking.by_heat(lists, |id| {
            2 * self.frequencies.of(lists, id) as u32
                + u32::from(lists[id].region() == Region::Protected)
        })
    }

    fn relocate(&mut self, from: Id, to: Id) {
        self.main.relocate(from, to);
    }

    fn tidy(&mut self, lists: &Lists) -> bool {
        self.victims.shrink_to(MOVE_LIMIT);
        self.frequencies.shrink(lists.listed())
    }
}
