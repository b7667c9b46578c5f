//! Raw memory for nodes and buckets. All of it comes from the global allocator.

#![allow(unsafe_code)]

mod arena;
mod blocks;
mod free_list;
mod magazine;
mod region;

pub(crate) use arena::Arena;
pub(crate) use free_list::FreeList;
pub(crate) use magazine::{Magazine, RetiredMagazine};
pub(crate) use region::{HUGE_PAGE, allocate, deallocate};
