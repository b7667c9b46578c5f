//! libCacheSim's oracleGeneral: packed little-endian records of a `u32` time, a `u64` id, a `u32`
//! size and the `i64` position of the object's next request.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use anyhow::{Context, Result, bail, ensure};

use super::{
    options::Format,
    record::{Reading, Record, Sink, Size},
};

const RECORD_BYTES: usize = 24;

/// The format has no signature. The last field serves as one: few of its values make sense, and
/// no text spells them.
fn is_plausible(record: &[u8], earliest_next: i64) -> bool {
    let next = i64::from_le_bytes(record[16..24].try_into().expect("the range is 8 bytes"));
    next == -1 || next == i64::MAX || (earliest_next..1 << 44).contains(&next)
}

pub(super) fn resembles(head: &[u8]) -> bool {
    head.len() >= RECORD_BYTES
        && head
            .chunks_exact(RECORD_BYTES)
            .all(|record| is_plausible(record, 1))
}

pub(super) fn read(input: impl Read, sink: &mut Sink<'_>) -> Result<Reading> {
    let mut input = BufReader::new(input);
    let mut number = 1_u64;
    while read_record(&mut input, sink).with_context(|| format!("record {number}"))? {
        number += 1;
    }
    Ok(Reading {
        format: Format::OracleGeneral,
        notes: Vec::new(),
    })
}

/// Returns false at the end of the input.
fn read_record(input: &mut impl BufRead, sink: &mut Sink<'_>) -> Result<bool> {
    if input.fill_buf()?.is_empty() {
        return Ok(false);
    }
    let mut record = [0; RECORD_BYTES];
    match input.read_exact(&mut record) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof && error.get_ref().is_none() => {
            bail!("the file is truncated: it ends inside a {RECORD_BYTES}-byte record")
        }
        result => result?,
    }
    ensure!(
        is_plausible(&record, -2),
        "the next-request field is out of range: the file is damaged or is not oracleGeneral"
    );
    let size = u32::from_le_bytes(record[12..16].try_into().expect("the range is 4 bytes"));
    sink(Record {
        key: &record[4..12],
        size: Size::new(size.into(), 0),
    })?;
    Ok(true)
}
