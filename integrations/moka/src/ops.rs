//! Operations on one entry.

/// What a closure given to `and_compute_with` asks for, and what came of it.
pub mod compute {
    use std::sync::Arc;

    use crate::entry::Entry;

    /// What to do with a key.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum Op<V> {
        /// Leave it as it is.
        Nop,
        /// Insert this value, or replace the old one by it.
        Put(V),
        /// Remove its value, if it has one.
        Remove,
    }

    /// What an [`Op`] did.
    #[derive(Debug)]
    pub enum CompResult<K, V> {
        /// The key had no value, and has none.
        StillNone(Arc<K>),
        /// The key keeps this value.
        Unchanged(Entry<K, V>),
        /// The key had no value, and has this one.
        Inserted(Entry<K, V>),
        /// This value took the place of another.
        ReplacedWith(Entry<K, V>),
        /// This value was removed.
        Removed(Entry<K, V>),
    }

    impl<K, V> CompResult<K, V> {
        /// The entry, which every result but `StillNone` has.
        pub fn into_entry(self) -> Option<Entry<K, V>> {
            match self {
                Self::StillNone(_) => None,
                Self::Unchanged(entry)
                | Self::Inserted(entry)
                | Self::ReplacedWith(entry)
                | Self::Removed(entry) => Some(entry),
            }
        }

        /// The entry.
        ///
        /// # Panics
        /// If the result is `StillNone`.
        #[track_caller]
        pub fn unwrap(self) -> Entry<K, V> {
            self.into_entry().expect("`StillNone` has no entry")
        }
    }
}
