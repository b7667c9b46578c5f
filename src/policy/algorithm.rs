//! What a policy implements.

use super::parts::id_map::Id;
use super::parts::lists::{Entry, Lists, Region};
use super::ranking::Ranking;

/// The most entries that one write moves between lists for no reason of its own, such as a change
/// of capacity.
pub(super) const MOVE_LIMIT: usize = 256;

/// An entry that the policy has detached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Evicted {
    pub(crate) id: Id,
    pub(crate) hash: u32,
    /// It lost admission, or is heavier than the capacity.
    pub(crate) rejected: bool,
}

/// Orders the entries in the [`Lists`], and picks those that leave. It is given only entries whose
/// weight is neither zero nor above the capacity.
pub(super) trait Algorithm: Send {
    /// Puts a detached entry into a list.
    fn attach(&mut self, lists: &mut Lists, id: Id, weight: u64);

    /// Holds the admission contests that a write of `weight` has made due.
    fn admit(&mut self, _lists: &mut Lists, _weight: u64, _out: &mut Vec<Evicted>) {}

    /// Both of the above in one dynamic call.
    fn insert(&mut self, lists: &mut Lists, id: Id, weight: u64, out: &mut Vec<Evicted>) {
        self.attach(lists, id, weight);
        self.admit(lists, weight, out);
    }

    /// Counts an access to `hash`, whose slot `id` may no longer be. Does a constant amount of
    /// work, and neither allocates nor frees.
    fn hit(&mut self, lists: &mut Lists, id: Id, hash: u32);

    /// Counts a write to an entry in a list as an access.
    fn overwrite(&mut self, lists: &mut Lists, id: Id) {
        self.hit(lists, id, lists[id].hash());
    }

    /// Takes an entry out of its list, for a reason other than lack of room.
    fn remove(&mut self, lists: &mut Lists, id: Id) {
        lists.detach(id, lists[id].region());
    }

    /// Takes a bounded step towards evicting an entry other than `spared`, without a contest.
    fn evict(&mut self, lists: &mut Lists, spared: Id, out: &mut Vec<Evicted>);

    fn victims_examined(&self) -> u64;

    /// `None` is unbounded.
    fn set_capacity(&mut self, _capacity: Option<u64>) {}

    /// One hit per entry and generation is enough. Never zero; `None` asks for every hit.
    fn generation(&self) -> Option<u16> {
        None
    }

    /// How often an entry in a list was asked for lately.
    fn frequency(&self, _lists: &Lists, _id: Id) -> u16 {
        0
    }

    /// Makes an entry in a list count as at least this frequent, and stand in the main region.
    fn raise_frequency(&mut self, _lists: &mut Lists, _id: Id, _frequency: u8) {}

    /// Takes a step of a search for the hottest entries. The last returns their ids and hashes.
    fn rank(&self, lists: &Lists, ranking: &mut Ranking) -> Option<Vec<(Id, u32)>>;

    /// Notes that an entry has a new id.
    fn relocate(&mut self, _from: Id, _to: Id) {}

    /// Takes a bounded step towards giving memory back, and says whether more may remain.
    fn tidy(&mut self, _lists: &Lists) -> bool {
        false
    }
}

/// The front entry, other than `spared`, of the main region if that is over its budget, and
/// otherwise of the window.
pub(super) fn first_in_line(lists: &Lists, main_budget: u128, spared: Id) -> Id {
    let mut order = [Region::Window, Region::Probation, Region::Protected];
    if lists.main_weight() > main_budget {
        order.rotate_left(1);
    }
    let front = |list: Region| lists.iter(list).find(|&id| id != spared);
    order
        .into_iter()
        .find_map(front)
        .expect("one entry alone fits")
}

/// Reports an entry that leaves for lack of room.
#[inline(always)]
pub(super) fn report(entry: &Entry, rejected: bool, out: &mut Vec<Evicted>) {
    let (id, hash) = (entry.id, entry.hash);
    out.push(Evicted { id, hash, rejected });
}

/// Detaches an entry and reports it. Returns its weight.
#[inline(always)]
pub(super) fn evict(lists: &mut Lists, id: Id, rejected: bool, out: &mut Vec<Evicted>) -> u64 {
    let entry = lists.entry(id);
    report(&entry, rejected, out);
    lists.detach(id, entry.list)
}
