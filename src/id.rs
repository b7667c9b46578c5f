//! How the policy and the timer wheel name an entry.

/// The index of an entry's slot in the policy.
pub(crate) type Id = u32;
