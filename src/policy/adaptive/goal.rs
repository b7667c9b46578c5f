//! The one difference between the two adaptive policies.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    /// Every hit is worth the same.
    Hits,
    /// A hit is worth the entry's weight.
    Bytes,
}

impl Goal {
    /// What an entry is worth per unit of its weight. It is only compared, so it may round.
    #[inline(always)]
    pub(super) fn density(self, frequency: f32, weight: u64) -> f32 {
        match self {
            // The weight is known first, so the division need not wait for the frequency.
            Self::Hits => frequency * (weight as f32).recip(),
            Self::Bytes => frequency,
        }
    }
}
