//! Loom models of the code in `../src`. Each is one race, and lists every outcome that it may have.

mod harness;

mod arena;
mod capacity;
mod compute;
mod curve_log;
mod drain;
mod entry;
mod expiry;
mod ledger;
mod light;
mod listener;
mod load;
mod lock;
mod reclaim;
mod refresh;
mod resize;
mod ring;
mod roster;
mod supply;
mod table;
mod threads;
mod tickets;

/// The library's facade, for the private files that `light`, `lock` and `ring` compile.
#[allow(dead_code, unused_imports)]
#[path = "../../src/sync/mod.rs"]
mod sync;
