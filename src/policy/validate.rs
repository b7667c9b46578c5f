//! The check of the policy's invariants, for tests.

use super::budget::Budget;
use super::evictor::Evictor;
use super::slot::{Marks, Region};
use super::{Id, ensure};

impl Evictor {
    /// Checks every structural invariant, in time proportional to the size.
    pub(crate) fn validate(&self) -> Result<(), String> {
        self.regions.validate()?;
        for (id, slot) in self.regions.slab.iter() {
            ensure!(
                !slot.marks.has(Marks::NEW)
                    || (slot.region == Region::Window && self.history.awaits(id)),
                "{id} is marked new, but is no recent arrival"
            );
        }
        ensure!(
            !self.equals.settled || self.is_full_of_equals(),
            "the short cut for equal weights is wrongly open"
        );
        let Budget {
            capacity,
            window,
            main,
            protected,
            ..
        } = self.budget;
        ensure!(
            window + main == capacity,
            "budgets {window} and {main} do not make {capacity}"
        );
        ensure!(
            protected <= main,
            "the protected budget {protected} exceeds {main}"
        );
        ensure!(
            self.victims.is_empty(),
            "victims are left over from a contest"
        );
        Ok(())
    }

    /// The id, hash and weight of every attached entry.
    pub(crate) fn entries(&self) -> Vec<(Id, u32, u64)> {
        let attached = self
            .regions
            .slab
            .iter()
            .filter(|(_, slot)| slot.region.is_attached());
        attached
            .map(|(id, slot)| (id, slot.hash, slot.weight))
            .collect()
    }

    /// The number of slots in use, attached or not.
    pub(crate) fn allocated(&self) -> u64 {
        self.regions.slab.live()
    }
}
