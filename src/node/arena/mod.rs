//! Raw memory for nodes and buckets. All of it comes from the global allocator.
//!
//! A general allocator adds up to half to a small node, and is slow where one thread frees in
//! batches what others have allocated. So nodes lie side by side, in the cells of an [`Arena`]. A
//! thread takes a [`FreeList`] of cells at a time, and freed ones travel back in whole lists.

mod blocks;
mod depot;
mod free_list;
mod region;

pub(crate) use depot::Arena;
pub(crate) use free_list::FreeList;
pub(crate) use region::{HUGE_PAGE, Regions, allocate};
