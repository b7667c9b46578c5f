//! Who waits for whom, and what a read never does. These tests need the feature `_step-hook`.

#[path = "../evidence/harness.rs"]
mod harness;
#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "../evidence/ledger.rs"]
mod ledger;
#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "../evidence/parts.rs"]
mod parts;
#[cfg(all(target_os = "linux", target_arch = "x86_64", feature = "fast-barrier"))]
#[path = "../behaviour/process.rs"]
mod process;

#[cfg(all(target_os = "linux", target_arch = "x86_64", feature = "fast-barrier"))]
mod barriers;
mod bounds;
mod freeze;
mod frozen;
mod panics;
mod reads;
mod totals;
