//! The data structures that the policies are built from. They know nothing of any policy.

pub(super) mod ghosts;
pub(super) mod id_map;
pub(super) mod lists;
pub(super) mod paged_vec;
pub(super) mod random;
pub(super) mod sketch;
pub(super) mod slab;
pub(super) mod usage;

/// Returns the formatted complaint from a `validate` function unless the condition holds.
#[cfg(any(test, feature = "_validate"))]
macro_rules! ensure {
    ($condition:expr, $($complaint:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($complaint)+));
        }
    };
}
#[cfg(any(test, feature = "_validate"))]
pub(crate) use ensure;
