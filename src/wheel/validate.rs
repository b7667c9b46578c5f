//! The check of the wheel's invariants, for tests.

use super::timers::NONE;
use super::{Wheel, span};
use crate::policy::{Id, ensure};

impl Wheel {
    /// Checks every structural invariant, in time proportional to the size.
    pub(crate) fn validate(&self) -> Result<(), String> {
        self.timers.validate()?;
        let mut linked = self.validate_list(self.open, None)?;
        for (number, level) in self.levels.iter().enumerate() {
            for (bucket, &head) in level.heads.iter().enumerate() {
                let marked = level.occupied >> bucket & 1 == 1;
                ensure!(
                    marked == (head != NONE),
                    "bucket {bucket} of level {number} is mismarked"
                );
                linked += self.validate_list(head, Some((number, bucket)))?;
            }
        }
        ensure!(
            linked == self.len(),
            "{linked} of {} timers are linked",
            self.len()
        );
        Ok(())
    }

    /// Returns the length of the list.
    fn validate_list(&self, head: Id, place: Option<(usize, usize)>) -> Result<usize, String> {
        let (mut id, mut length) = (head, 0);
        while id != NONE && (id != head || length == 0) {
            let timer = self
                .timers
                .get(id)
                .ok_or_else(|| format!("timer {id} is missing"))?;
            let back = self.timers.get(timer.next).map(|next| next.previous);
            ensure!(back == Some(id), "the timer after {id} does not link back");
            if let Some((level, _)) = place {
                ensure!(
                    self.place(timer.deadline) == place,
                    "timer {id} is in the wrong bucket"
                );
                ensure!(
                    span(timer.deadline, level).0 >= self.quiet_until,
                    "timer {id} is hidden"
                );
            }
            (id, length) = (timer.next, length + 1);
        }
        Ok(length)
    }
}
