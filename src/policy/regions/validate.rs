//! The check of the regions' invariants, for tests.

use super::Regions;
use crate::policy::ensure;
use crate::policy::slot::Region;

const LISTS: [Region; 3] = [Region::Window, Region::Probation, Region::Protected];

impl Regions {
    pub(in crate::policy) fn validate(&self) -> Result<(), String> {
        self.slab.validate()?;
        let (mut counts, mut weights) = ([0; 5], [0; 5]);
        for (id, slot) in self
            .slab
            .iter()
            .filter(|(_, slot)| slot.region.is_attached())
        {
            let region = slot.region;
            counts[region as usize] += 1;
            weights[region as usize] += u128::from(slot.weight);
            let weightless = region == Region::Weightless;
            ensure!(
                weightless == (slot.weight == 0),
                "{id} weighs {} in {region:?}",
                slot.weight
            );
            let placed = match region {
                Region::Weightless => true,
                Region::Pool => self.pool.get(slot.colder as usize) == Some(&id),
                _ => self
                    .slab
                    .get(slot.warmer)
                    .is_some_and(|warmer| warmer.colder == id && warmer.region == region),
            };
            ensure!(placed, "{id} is not linked into {region:?}");
        }
        for list in LISTS {
            let head = self
                .coldest(list)
                .map(|id| self.slab.get(id).map(|slot| slot.region));
            ensure!(
                head.is_none_or(|region| region == Some(list)),
                "{list:?} starts elsewhere"
            );
            let (reached, held) = (self.warmest_first(list).count(), counts[list as usize]);
            ensure!(
                reached == held,
                "{list:?} reaches {reached} of its {held} entries"
            );
        }
        ensure!(
            self.pool.len() == counts[Region::Pool as usize],
            "the pool holds strays"
        );
        ensure!(
            self.weights == weights[..4],
            "weights {:?} are {weights:?}",
            self.weights
        );
        ensure!(
            self.total == weights.iter().sum(),
            "the total {} is wrong",
            self.total
        );
        let held = (counts[..4].iter().sum::<usize>() as u64, counts[4] as u64);
        ensure!(
            (self.weighted, self.weightless) == held,
            "entry counts differ from {held:?}"
        );
        Ok(())
    }
}
