//! `Policy::hit_ratio` and `Policy::byte_hit_ratio`: W-TinyLFU with a window that adapts.
//!
//! ```text
//!  insert -> window -> contest -> probation <-> protected
//!                         |           |
//!                      rejected    evicted
//! ```
//!
//! This file moves the entries. Its parts each answer one question: `history` how often a key was
//! asked for, `main_region` who the next victim is, `contest` whether a candidate gets in, and
//! `window` how large the window should be.

mod contest;
mod goal;
mod history;
mod main_region;
mod window;

use super::algorithm::{Algorithm, Evicted, MOVE_LIMIT, first_in_line, report};
use super::parts::id_map::{Id, NONE};
use super::parts::lists::{Entry, Lists, Region, Slot};
use super::parts::usage::Usage;
use super::ranking::Ranking;
use contest::Contest;
pub(super) use goal::Goal;
use history::History;
use main_region::{MainRegion, SECOND_CHANCES, give_second_chances};
use window::WindowSizer;

/// A window of this share is kept in exact order of the recorded hits. Second chances are cheaper,
/// but keep an entry for up to two turns, which so large a window cannot afford.
const EXACT_SHARE: f32 = 0.5;

/// The alignment keeps what other threads write out of its cache lines.
#[repr(align(64))]
pub(super) struct Adaptive {
    /// `u128::MAX` for an unbounded cache.
    capacity: u128,
    window_budget: u128,
    /// The second chances that one insertion may give in the window.
    window_chances: usize,
    is_window_exact: bool,
    main: MainRegion,
    contest: Contest,
    history: History,
    sizer: WindowSizer,
    uncontested_victims: u64,
}

impl Adaptive {
    pub(super) fn new(goal: Goal, prunes_early: bool) -> Self {
        Self {
            capacity: 0,
            window_budget: 0,
            window_chances: 0,
            is_window_exact: false,
            main: MainRegion::new(goal),
            contest: Contest::new(goal, prunes_early),
            history: History::default(),
            sizer: WindowSizer::new(goal),
            uncontested_victims: 0,
        }
    }

    /// Divides the capacity as the sizer says, but leaves the main region room for `heaviest`.
    fn set_budgets(&mut self, heaviest: u64) {
        let capacity = u64::try_from(self.capacity).unwrap_or(0);
        let window = (capacity as f64 * f64::from(self.sizer.share())).round() as u64;
        self.window_budget = window.max(1).min(capacity - heaviest).into();
        self.main.set_budget(self.capacity - self.window_budget);
        self.is_window_exact = self.sizer.share() >= EXACT_SHARE;
        let most = if self.is_window_exact {
            0
        } else {
            SECOND_CHANCES
        };
        // Each chance brings a newcomer nearer to the front, and a batch must not get there.
        self.window_chances = self.sizer.batches().saturating_sub(1).min(most);
    }

    #[inline(never)]
    fn revise_window(&mut self, lists: &Lists) {
        self.sizer.revise(lists);
        self.set_budgets(0);
    }

    /// Lets a candidate that has left the window into the main region, or rejects it. Victims must
    /// free `needed`. Says whether it got in.
    #[inline(always)]
    fn settle(
        &mut self,
        lists: &mut Lists,
        mut candidate: Entry,
        needed: u64,
        out: &mut Vec<Evicted>,
    ) -> bool {
        let Entry {
            id, hash, weight, ..
        } = candidate;
        self.history.merge(hash, &mut candidate.usage);
        self.sizer.observe_departure(hash, weight);
        let verdict = match needed {
            0 => Some(Region::Probation),
            _ => self.contest.hold(lists, &mut self.main, &candidate, needed),
        };
        let Some(list) = verdict else {
            report(&candidate, true, out);
            return false;
        };
        while let Some(victim) = self.contest.take_victim() {
            self.history.remember(&victim);
            report(&victim, false, out);
        }
        // Hits in the window earn no promotion.
        candidate.usage.take_reference();
        *lists.attach(id, list, weight).usage_mut() = candidate.usage;
        true
    }

    /// If the cache is full and the window's front entry weighs as much as a newcomer, that entry
    /// is the only candidate. Returns the room that it needs then.
    #[inline(always)]
    fn needed_for_exchange(&self, lists: &Lists, weight: u64) -> Option<u64> {
        // The cache is within its capacity, so these fit in 64 bits unless there is no window.
        let room = (self.capacity as u64).wrapping_sub(lists.total() as u64);
        let in_window =
            (self.window_budget as u64).checked_sub(lists.weight(Region::Window) as u64)?;
        (in_window <= room && room < weight).then(|| weight - (room - in_window))
    }

    #[inline(always)]
    fn count_insertion(&mut self, lists: &mut Lists, hash: u32, weight: u64) {
        if self.sizer.observe_insertion(hash, weight) {
            self.revise_window(lists);
        }
        self.history.count_insertion(lists);
        self.main.prefetch(lists);
    }

    #[inline(never)]
    fn attach_and_admit(&mut self, lists: &mut Lists, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        self.attach(lists, id, weight);
        self.admit(lists, weight, out);
    }

    /// Starts to fetch what the window's next two candidates will touch.
    #[inline(always)]
    fn prefetch_candidates(&self, lists: &Lists, next: &Slot) {
        self.history.prefetch(next.hash());
        lists.prefetch(next.next());
    }

    /// Counts a read or an overwrite, which stands for as many accesses as `accesses` says.
    #[inline(always)]
    fn access(&mut self, lists: &mut Lists, id: Id, hash: u32, accesses: impl Fn(Usage) -> i64) {
        match lists.get_mut(id).filter(|slot| slot.hash() == hash) {
            Some(slot) if slot.region().is_list() => {
                let (before, list) = (slot.usage_mut().hit(), slot.region());
                if !before.is_referenced() {
                    let slot = *slot;
                    self.sizer
                        .observe_first_hit(hash, lists.weight_in(id, &slot), list);
                }
                if self.is_window_exact && list == Region::Window {
                    return self.reorder_window(lists, id, accesses(before));
                }
                self.history.count_hit(lists, accesses(before));
            }
            Some(slot) if slot.region() == Region::Weightless => {}
            _ => self.history.count_absent(lists, hash),
        }
    }

    #[inline(never)]
    fn reorder_window(&mut self, lists: &mut Lists, id: Id, accesses: i64) {
        lists.move_to_back(id, Region::Window, Region::Window);
        self.history.count_hit(lists, accesses);
    }

    /// Picks the entry to evict when the window has grown, or the capacity has shrunk. A trim takes
    /// them in order, since scattered survivors would each keep a page of memory.
    fn uncontested_victim(&mut self, lists: &mut Lists, spared: Id) -> Id {
        if spared != NONE && lists.main_weight() > self.main.budget() {
            let victim = self.main.next_victim(lists).map(|victim| victim.id);
            if let Some(victim) = victim.filter(|&victim| victim != spared) {
                return victim;
            }
        }
        first_in_line(lists, self.main.budget(), spared)
    }
}

impl Algorithm for Adaptive {
    #[inline(always)]
    fn attach(&mut self, lists: &mut Lists, id: Id, weight: u64) {
        // Referenced entries get a second chance, as in CLOCK, but not behind the newcomer.
        if lists.weight(Region::Window) + u128::from(weight) > self.window_budget {
            give_second_chances(lists, Region::Window, self.window_chances);
        }
        let slot = lists.attach(id, Region::Window, weight);
        *slot.usage_mut() = Usage::FIRST_ACCESS;
        let hash = slot.hash();
        self.count_insertion(lists, hash, weight);
        if u128::from(weight) > self.window_budget {
            // It becomes the first candidate instead of flushing the window.
            lists.rotate_to(id, Region::Window);
        }
    }

    /// Moves what overflows the window to the main region: freely while that is within its budget,
    /// and otherwise by contest. A candidate waits in the window for as long as the cache as a whole
    /// has room, so nothing is evicted needlessly and the main region never borrows.
    #[inline(always)]
    fn admit(&mut self, lists: &mut Lists, _: u64, out: &mut Vec<Evicted>) {
        self.main.demote(lists);
        let mut free_moves = 0;
        while lists.weight(Region::Window) > self.window_budget {
            let candidate =
                lists.entry(lists.front(Region::Window).expect("the window has weight"));
            let weight = u128::from(candidate.weight);
            let mut excess = (lists.main_weight() + weight).saturating_sub(self.main.budget());
            free_moves += usize::from(excess == 0);
            if free_moves > MOVE_LIMIT || (excess > 0 && lists.total() <= self.capacity) {
                return;
            }
            let is_huge = weight > self.main.budget();
            if is_huge {
                excess = lists.total() - self.capacity;
            }
            lists.detach(candidate.id, Region::Window);
            if let Some(next) = lists.front(Region::Window) {
                self.prefetch_candidates(lists, &lists[next]);
            }
            if self.settle(lists, candidate, excess.min(weight) as u64, out) && is_huge {
                // The window gives way, without a contest that it could win.
                self.sizer
                    .limit_share(1.0 - weight as f32 / self.capacity as f32);
                return self.set_budgets(candidate.weight);
            }
        }
    }

    /// Where entries weigh the same, the newcomer mostly just takes the candidate's links.
    fn insert(&mut self, lists: &mut Lists, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        let can_leave = |usage: Usage| self.window_chances == 0 || !usage.is_referenced();
        let exchange = self.needed_for_exchange(lists, weight).and_then(|needed| {
            Some((
                needed,
                lists.replace_front(Region::Window, id, weight, can_leave)?,
            ))
        });
        let Some((needed, exchange)) = exchange else {
            return self.attach_and_admit(lists, id, weight, out);
        };
        self.prefetch_candidates(lists, &exchange.front);
        self.settle(lists, exchange.detached, needed, out);
        self.count_insertion(lists, exchange.hash, weight);
    }

    fn hit(&mut self, lists: &mut Lists, id: Id, hash: u32) {
        self.access(lists, id, hash, history::reads_behind);
    }

    fn overwrite(&mut self, lists: &mut Lists, id: Id) {
        self.access(lists, id, lists[id].hash(), |_| 1);
    }

    fn remove(&mut self, lists: &mut Lists, id: Id) {
        let entry = lists.entry(id);
        self.history.remember(&entry);
        lists.detach(id, entry.list);
    }

    fn evict(&mut self, lists: &mut Lists, spared: Id, out: &mut Vec<Evicted>) {
        self.main.demote(lists);
        // A trim can afford to promote all that was hit before it evicts.
        if spared == NONE && self.main.promote(lists) {
            return;
        }
        let id = self.uncontested_victim(lists, spared);
        let victim = lists.entry(id);
        if victim.list == Region::Window {
            self.sizer.observe_departure(victim.hash, victim.weight);
        }
        self.uncontested_victims += 1;
        self.remove(lists, id);
        report(&victim, false, out);
    }

    fn victims_examined(&self) -> u64 {
        self.contest.victims_examined() + self.uncontested_victims
    }

    fn set_capacity(&mut self, capacity: Option<u64>) {
        self.capacity = capacity.map_or(u128::MAX, u128::from);
        self.sizer.set_capacity(capacity);
        self.set_budgets(0);
    }

    fn generation(&self) -> Option<u16> {
        Some(self.history.generation())
    }

    fn frequency(&self, lists: &Lists, id: Id) -> u16 {
        self.history.frequency(lists, id)
    }

    fn raise_frequency(&mut self, lists: &mut Lists, id: Id, frequency: u8) {
        let Entry { hash, list, .. } = lists.entry(id);
        if list == Region::Window {
            self.history.merge(hash, lists.usage_mut(id));
        }
        self.history.raise(lists, id, frequency);
        if list != Region::Protected {
            lists.move_to_back(id, list, Region::Probation);
            lists.rotate_to(id, Region::Probation);
        }
    }

    /// Hits come before frequency, since an entry without any may owe its count to collisions.
    fn rank(&self, lists: &Lists, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>> {
        ranking.by_heat(lists, |id| {
            let (frequency, usage) = (self.history.frequency(lists, id), lists[id].usage());
            u32::from(usage.was_hit() && frequency > 0) << 16 | u32::from(frequency)
        })
    }

    fn tidy(&mut self, lists: &Lists) -> bool {
        self.contest.tidy();
        let has_shrunk = self.history.shrink(lists.listed());
        if has_shrunk {
            self.sizer.fit_to(lists.listed());
        }
        has_shrunk
    }
}
