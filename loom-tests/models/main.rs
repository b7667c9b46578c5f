//! Loom models of the code in `../src`. Each is one race, and lists every outcome that it may have.

mod harness;

mod arena;
mod capacity;
mod compute;
mod drain;
mod entry;
mod events;
mod expiry;
mod listener;
mod load;
mod lock;
mod reclaim;
mod refresh;
mod resize;
mod ring;
mod table;
mod threads;

/// The library's facade, for the private files that `lock` and `ring` compile.
#[allow(dead_code, unused_imports)]
#[path = "../../src/sync/mod.rs"]
mod sync;
