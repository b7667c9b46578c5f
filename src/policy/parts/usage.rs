//! The three bytes of a slot in which a policy can note hits without moving the entry.

const REFERENCED: u8 = 1;
const HIT: u8 = 2;

#[derive(Clone, Copy, Default)]
#[repr(Rust, packed)]
pub(crate) struct Usage {
    count: u16,
    flags: u8,
}

impl Usage {
    pub(crate) const FIRST_ACCESS: Self = Self { count: 1, flags: 0 };

    #[inline(always)]
    pub(crate) fn count(self) -> u16 {
        self.count
    }

    #[inline(always)]
    pub(crate) fn set_count(&mut self, count: u16) {
        self.count = count;
    }

    /// Returns the usage before.
    #[inline(always)]
    pub(crate) fn hit(&mut self) -> Self {
        let before = *self;
        self.count = self.count.saturating_add(1);
        self.flags = REFERENCED | HIT;
        before
    }

    /// Lifts the count as earlier hits would have.
    pub(crate) fn raise(&mut self, count: u16) {
        if count > self.count {
            (self.count, self.flags) = (count, self.flags | HIT);
        }
    }

    /// Whether the entry was hit since it was inserted.
    #[inline(always)]
    pub(crate) fn was_hit(self) -> bool {
        self.flags & HIT != 0
    }

    /// CLOCK's reference bit: whether the entry was hit since it last had a second chance.
    #[inline(always)]
    pub(crate) fn is_referenced(self) -> bool {
        self.flags & REFERENCED != 0
    }

    /// Clears the reference bit, and says whether it was set.
    #[inline(always)]
    pub(crate) fn take_reference(&mut self) -> bool {
        let was_referenced = self.is_referenced();
        self.flags &= !REFERENCED;
        was_referenced
    }
}
