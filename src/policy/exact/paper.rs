//! `Policy::paper`: Algorithms 1 to 4 of "Lightweight Robust Size Aware Cache Management".
//!
//! The paper's `frequency` is in `frequency.rs`.

use super::evict;
use super::frequency::Frequencies;
use super::lists::{Index, List, Lists};
use crate::cause::RemovalCause::{Rejected, Size};
use crate::policy::choice::{Admission, Eviction};
use crate::policy::entries::Entries;
use crate::policy::random::Random;
use crate::policy::usage::{Epoch, Usage};

/// The most entries that a hit demotes. The next write catches up, by the second number at a time.
const DEMOTIONS: usize = 2;
const MOST_DEMOTIONS: usize = 256;
const SAMPLE_SIZE: usize = 5;
/// The most slots that one draw tries, where nearly all are in the window.
const MOST_TRIES: usize = 64;

/// The rules that sample keep the whole main region on probation.
pub(super) struct Paper {
    admission: Admission,
    eviction: Eviction,
    prunes_early: bool,
    window_budget: i128,
    main_budget: i128,
    frequencies: Frequencies,
    random: Random,
    victims_examined: u64,
}

impl Paper {
    pub(super) fn new(admission: Admission, eviction: Eviction, prunes_early: bool) -> Self {
        Self {
            admission,
            eviction,
            prunes_early,
            window_budget: 0,
            main_budget: 0,
            frequencies: Frequencies::default(),
            random: Random::default(),
            victims_examined: 0,
        }
    }

    pub(super) fn set_capacity(&mut self, capacity: i128) {
        self.window_budget = u64::try_from(capacity).map_or(0, |it| it.div_ceil(100).into());
        self.main_budget = capacity - self.window_budget;
    }

    pub(super) fn main_budget(&self) -> i128 {
        self.main_budget
    }

    pub(super) fn victims_examined(&self) -> u64 {
        self.victims_examined
    }

    pub(super) fn frequency(&self, hash: u32) -> u64 {
        self.frequencies.of(hash)
    }

    fn frequency_at(&self, lists: &Lists, index: Index) -> u64 {
        self.frequency(lists[index].name.hash())
    }

    pub(super) fn tidy(&mut self, entries: u64) -> bool {
        self.frequencies.shrink(entries)
    }

    pub(super) fn hit(&mut self, lists: &mut Lists, index: Option<Index>, hash: u32) {
        match index.map(|index| (index, lists[index].list)) {
            Some((index, List::Window)) => lists.move_to_back(index, List::Window),
            Some((index, _)) => self.promote(lists, index, DEMOTIONS),
            None => {}
        }
        self.frequencies.count(hash);
    }

    /// Algorithm 1, up to line 10, for a slot at the back of the window.
    pub(super) fn add(&mut self, lists: &mut Lists, index: Index) {
        let weight = lists.weight(List::Window) + lists.main_weight();
        let is_half_full = weight >= (self.window_budget + self.main_budget) / 2;
        let hash = lists[index].name.hash();
        (self.frequencies).count_insertion(hash, lists.len() as u64, is_half_full);
        if i128::from(lists[index].weight) > self.window_budget {
            // As the first candidate, it skips the window.
            lists.wrap_to_front(index);
        }
    }

    /// Makes a new slot the next victim, with the frequency that its snapshot had.
    pub(super) fn restore(&mut self, lists: &mut Lists, index: Index, usage: Usage) {
        let (hash, entries) = (lists[index].name.hash(), lists.len() as u64);
        self.frequencies.count_insertion(hash, entries, false);
        (self.frequencies).raise(hash, usage.count_up_to(u8::MAX, Epoch::FIRST));
        lists.move_to_back(index, List::Probation);
        lists.wrap_to_front(index);
    }

    /// Algorithm 1, from line 11. Returns how many of the steps are left.
    pub(super) fn admit(
        &mut self,
        lists: &mut Lists,
        entries: &mut impl Entries,
        mut steps: usize,
    ) -> usize {
        self.demote(lists, MOST_DEMOTIONS);
        while steps > 0 && lists.weight(List::Window) > self.window_budget {
            let examined = self.victims_examined;
            self.evict_or_admit(lists, entries);
            steps = steps.saturating_sub(1 + (self.victims_examined - examined) as usize);
        }
        steps
    }

    /// The paper's `EvictOrAdmit`, for the first entry of the window.
    fn evict_or_admit(&mut self, lists: &mut Lists, entries: &mut impl Entries) {
        let candidate = |lists: &Lists| lists.front(List::Window).expect("the window has weight");
        let frequency = self.frequency_at(lists, candidate(lists));
        let weight = i128::from(lists[candidate(lists)].weight);
        let needed = (lists.main_weight() + weight - self.main_budget).clamp(0, weight) as u64;
        let is_admitted = weight <= self.main_budget
            && match self.admission {
                Admission::ImplicitVictims => self.one_by_one(lists, entries, frequency, needed, 1),
                Admission::QueueOfVictims => {
                    self.one_by_one(lists, entries, frequency, needed, usize::MAX)
                }
                Admission::AggregatedVictims => self.aggregated(lists, entries, frequency, needed),
            };
        match is_admitted {
            true => lists.move_to_back(candidate(lists), List::Probation),
            false => evict(lists, entries, candidate(lists), Rejected),
        }
    }

    /// Algorithms 2 and 3. The candidate must be as frequent as each of the first `compared` victims.
    fn one_by_one(
        &mut self,
        lists: &mut Lists,
        entries: &mut impl Entries,
        frequency: u64,
        mut needed: u64,
        mut compared: usize,
    ) -> bool {
        while needed > 0 {
            let victim = self.get_victim(lists, needed);
            if compared > 0 && frequency < self.frequency_at(lists, victim) {
                self.promote(lists, victim, MOST_DEMOTIONS);
                return false;
            }
            compared = compared.saturating_sub(1);
            needed = needed.saturating_sub(lists[victim].weight);
            evict(lists, entries, victim, Size);
        }
        true
    }

    /// Algorithm 4.
    fn aggregated(
        &mut self,
        lists: &mut Lists,
        entries: &mut impl Entries,
        frequency: u64,
        mut needed: u64,
    ) -> bool {
        let mut sum = 0;
        while needed > 0 && !(self.prunes_early && frequency < sum) {
            let victim = self.get_victim(lists, needed);
            lists.move_to_back(victim, List::Victims);
            sum += self.frequency_at(lists, victim);
            needed = needed.saturating_sub(lists[victim].weight);
        }
        let is_admitted = frequency >= sum;
        while let Some(victim) = lists.front(List::Victims) {
            match is_admitted {
                true => evict(lists, entries, victim, Size),
                false => self.promote(lists, victim, MOST_DEMOTIONS),
            }
        }
        is_admitted
    }

    /// The paper's `promote`. It demotes at most `limit` others.
    fn promote(&mut self, lists: &mut Lists, index: Index, limit: usize) {
        match self.eviction {
            Eviction::Slru => lists.move_to_back(index, List::Protected),
            _ => lists.move_to_back(index, List::Probation),
        }
        self.demote(lists, limit);
    }

    /// Moves at most `limit` entries to probation, while over 80% of the main region is protected.
    fn demote(&self, lists: &mut Lists, limit: usize) {
        let budget = self.main_budget - (self.main_budget + 4) / 5;
        for _ in 0..limit {
            let is_overfull = lists.weight(List::Protected) > budget;
            let Some(index) = lists.front(List::Protected).filter(|_| is_overfull) else {
                return;
            };
            lists.move_to_back(index, List::Probation);
        }
    }

    /// The paper's `getVictim`. The main region holds at least `needed`.
    fn get_victim(&mut self, lists: &Lists, needed: u64) -> Index {
        self.victims_examined += 1;
        let first = (lists.front(List::Probation)).or(lists.front(List::Protected));
        let first = first.expect("the main region has weight");
        if self.eviction == Eviction::Slru {
            return first;
        }
        let mut draw = || {
            let tries = (0..MOST_TRIES).map(|_| self.random.below(lists.len() as u32));
            let mut in_main = tries.filter(|&index| lists[index].list == List::Probation);
            in_main.next().unwrap_or(first)
        };
        let sample: [Index; SAMPLE_SIZE] = std::array::from_fn(|_| draw());
        let weight = |index: Index| u128::from(lists[index].weight);
        let frequency = |index: Index| u128::from(self.frequency_at(lists, index));
        let goes_first = |new: Index, old: Index| match self.eviction {
            Eviction::SampledFrequency => frequency(new) < frequency(old),
            Eviction::SampledSize => weight(new) > weight(old),
            Eviction::SampledFrequencyPerSize => {
                frequency(new) * weight(old) < frequency(old) * weight(new)
            }
            Eviction::SampledNeededSize => {
                weight(new).abs_diff(needed.into()) < weight(old).abs_diff(needed.into())
            }
            Eviction::Slru | Eviction::Random => false,
        };
        let better = |old: Index, new: Index| if goes_first(new, old) { new } else { old };
        sample.into_iter().fold(sample[0], better)
    }
}
