//! A small generator with a fixed seed, so that a replay is repeatable.

#[derive(Default)]
pub(crate) struct Random(u64);

impl Random {
    /// A number in `0..bound`, from a Weyl sequence scrambled by a folded multiplication.
    pub(crate) fn below(&mut self, bound: u32) -> u32 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0xD6E8_FEB8_6659_FD93);
        let bits = (product >> 64) as u32 ^ product as u32;
        ((u64::from(bits) * u64::from(bound)) >> 32) as u32
    }
}
