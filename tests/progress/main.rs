//! Who waits for whom, and what a read never does. These tests need the feature `_step-hook`.

#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "../evidence/ledger.rs"]
mod ledger;
#[expect(dead_code, reason = "the evidence tests use the rest")]
#[path = "../evidence/parts.rs"]
mod parts;

mod freeze;
mod frozen;
mod reads;
mod totals;
