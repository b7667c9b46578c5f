//! The check of the slab's invariants, for tests.

use super::{PAGE, Slab};
use crate::policy::slot::Region;
use crate::policy::{Id, ensure};

impl Slab {
    pub(in crate::policy) fn validate(&self) -> Result<(), String> {
        ensure!(
            self.pages.len() == self.usage.len(),
            "a page has no record of its use"
        );
        for (number, (page, usage)) in self.pages.iter().zip(&self.usage).enumerate() {
            let slots = page.as_ref().map_or(&[][..], |page| &page[..]);
            let live = slots
                .iter()
                .filter(|slot| slot.region != Region::Free)
                .count();
            ensure!(
                live == usize::from(usage.live),
                "page {number} miscounts its {live} slots"
            );
            ensure!(
                live > 0 || page.is_none(),
                "empty page {number} holds memory"
            );
            let open = self.open[number / 64] >> (number % 64) & 1 == 1;
            ensure!(
                open == (live < PAGE),
                "page {number} is wrongly marked open or full"
            );
            ensure!(
                !open || number / 64 >= self.first_open,
                "open page {number} is skipped"
            );
            let mut next = Id::from(usage.free);
            for _ in live..slots.len() {
                let slot = slots
                    .get(next as usize)
                    .filter(|slot| slot.region == Region::Free);
                next = slot
                    .ok_or_else(|| format!("page {number} has a broken free list"))?
                    .warmer;
            }
            ensure!(
                next as usize == slots.len(),
                "the free list of page {number} does not end"
            );
        }
        let taken: u64 = self.usage.iter().map(|usage| u64::from(usage.live)).sum();
        ensure!(
            taken == self.taken,
            "the slab counts {} slots of {taken}",
            self.taken
        );
        ensure!(
            self.iter().count() as u64 == self.live(),
            "the slab miscounts recycled slots"
        );
        let mut next = self.last_recycled;
        for _ in 0..self.recycled {
            let slot = self
                .get(next)
                .filter(|slot| slot.region == Region::Recycled);
            next = slot.ok_or("the stack of recycled slots is broken")?.warmer;
        }
        let resident = self.pages.iter().flatten().count();
        ensure!(
            resident == self.resident,
            "the slab miscounts its {resident} pages"
        );
        Ok(())
    }
}
