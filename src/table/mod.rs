//! The hash table: wait-free reads, writes by CAS, and incremental resizing.
//!
//! A hash selects a chain of cache-line [buckets](bucket). A [lookup] compares a word of tags and
//! follows the slots that match. An overwrite is one CAS on a slot, and so is a removal, after
//! which the slot is free at once. [`insert`] keeps keys unique, [`resize`] moves chains to a
//! larger or smaller array, and [`prune`] frees overflow buckets that have emptied.
//!
//! The table links nodes but neither frees them nor knows their keys: callers pass predicates.
//! Every `Guard` passed in must be one of the cache that owns the table.

#![allow(unsafe_code)]

mod array;
mod bucket;
mod insert;
mod lookup;
mod prune;
mod resize;
mod word;

pub(crate) use array::RetiredBuckets;
pub(crate) use lookup::{FirstProbe, Found, Table};
pub(crate) use resize::Resizer;
pub(crate) use word::Word;
