//! Recognises a part of one of Meta's key-value traces that has been cut off from its header.

use super::{
    fields::{Fields, Separator},
    numbers, operation,
};

pub(super) const SEPARATOR: Separator = Separator::Character(b',');

/// The releases of June 2022, December 2023, October 2022 and January 2024.
const HEADERS: [&str; 4] = [
    "key,op,size,op_count,key_size",
    "key,op,size,op_count,key_size,ttl",
    "op_time,key,key_size,op,op_count,size,cache_hits,ttl",
    "op_time,key,key_size,op,op_count,size,cache_hits,ttl,usecase,sub_usecase",
];

/// The header that these first rows of a file lack, if they are Meta's.
pub(super) fn header(rows: &[Fields]) -> Option<&'static str> {
    HEADERS.into_iter().find(|header| {
        let names = Vec::from_iter(header.split(','));
        let column = |name: &str| {
            let index = names.iter().position(|own| *own == name);
            let index = index.expect("every release has the column");
            rows.iter()
                .map(move |row| numbers::whole_number(row.get(index)).ok())
        };
        let fits = |row: &&Fields| {
            let is_usual = |(name, value): (&&str, &[u8])| is_usual(name, value);
            row.filled() == names.len() && names.iter().zip(row.iter()).all(is_usual)
        };
        // In `time,op,key,size,ttl` the first column rises, and the fourth is seldom 1.
        let keys = Vec::from_iter(column("key"));
        let is_time = keys.is_sorted() && keys.first() != keys.last();
        let singles = column("op_count").filter(|&count| count == Some(1)).count();
        rows.first().is_some_and(|row| fits(&row))
            && 10 * rows.iter().filter(fits).count() >= 9 * rows.len()
            && 2 * singles >= rows.len()
            && !is_time
    })
}

fn is_usual(name: &str, value: &[u8]) -> bool {
    match name {
        "key" => true,
        "op" => operation::is_telling(value),
        "key_size" => matches!(numbers::whole_number(value), Ok(1..)),
        _ => numbers::is_number(value),
    }
}
