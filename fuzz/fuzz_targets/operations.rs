//! Runs any bytes as a script of cache operations, against the model of the property tests.

#![no_main]

#[path = "../../tests/evidence/ledger.rs"]
mod ledger;
#[path = "../../tests/evidence/model/mod.rs"]
mod model;
#[expect(dead_code, reason = "the other tests use the rest")]
#[path = "../../tests/evidence/parts.rs"]
mod parts;

/// How often a script may look at a key. A few run long enough to resize the table and fill the
/// buffers. A hash of the whole input picks them, so they stay few whatever the corpus holds.
fn budget(script: &[u8]) -> usize {
    let hash = script
        .iter()
        .fold(0, |hash, &byte| ledger::mix(hash ^ u64::from(byte)));
    match hash % 1024 {
        0 => 2400,
        1..32 => 160,
        _ => 16,
    }
}

libfuzzer_sys::fuzz_target!(|script: &[u8]| model::check(script, budget(script)));
