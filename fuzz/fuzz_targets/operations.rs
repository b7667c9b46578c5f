//! Runs any bytes as a script of cache operations, against the model of the property tests.

#![no_main]

#[path = "../../tests/evidence/ledger.rs"]
mod ledger;
#[path = "../../tests/evidence/model/mod.rs"]
mod model;
#[expect(dead_code, reason = "the other tests use the rest")]
#[path = "../../tests/evidence/parts.rs"]
mod parts;

libfuzzer_sys::fuzz_target!(|script: &[u8]| model::check(script));
