//! Reads any bytes as a trace. The result is an error, or a trace that agrees with its records.

#![no_main]

use std::collections::HashMap;

use clap::ValueEnum;
use larder_sim::read::{Column, Format, Options, Size, records};
use larder_sim::trace::Trace;

/// A short archive, or one line of blocks, can stand for any number of requests.
const MOST_REQUESTS: usize = 20_000;

fn options([format, flags, columns]: [u8; 3]) -> Options {
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let column = |choice: u8| {
        let text = ["1", "2", "7", "key", "size"].get(usize::from(choice))?;
        text.parse::<Column>().ok()
    };
    let separator = [",", ";", "tab", "space"][usize::from(flags >> 6)];
    Options {
        format: Format::value_variants()
            .get(usize::from(format % 32))
            .copied(),
        key_column: column(columns & 15).into_iter().collect(),
        size_column: column(columns >> 4).filter(|_| !flag(0)),
        unit_size: flag(0),
        separator: separator.parse().ok().filter(|_| flag(1)),
        skip_lines: flag(2).into(),
        no_header: flag(3),
        reads_only: flag(4),
    }
}

fn check(file: &[u8], options: &Options) {
    let (mut ids, mut requests) = (HashMap::new(), Vec::new());
    let mut total = 0;
    let reading = records(file, options, &mut |record| {
        let (Size::Stated(size) | Size::Unstated(size)) = record.size;
        assert!(size > 0);
        total += u128::from(size);
        let next = ids.len() as u32;
        requests.push(*ids.entry(record.key.to_vec()).or_insert(next));
        anyhow::ensure!(requests.len() < MOST_REQUESTS, "too long to check");
        Ok(())
    });
    if requests.len() >= MOST_REQUESTS {
        return;
    }
    let Ok(trace) = Trace::read("fuzz", file, options) else {
        assert!(reading.is_err() || requests.is_empty() || total > u64::MAX.into());
        return;
    };
    assert!(reading.is_ok());
    let replayed = trace.blocks().flat_map(Result::unwrap);
    assert_eq!(Vec::from_iter(replayed.map(|request| request.id)), requests);
    assert_eq!(trace.sizes().len(), ids.len());
    assert_eq!(trace.sizes().iter().sum::<u64>(), trace.unique_bytes());
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input, &Options::default());
    if let Some((file, &choices)) = input.split_last_chunk() {
        check(file, &options(choices));
    }
});
