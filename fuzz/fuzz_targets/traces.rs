//! Reads any bytes as a trace or a log. The result is an error, or a trace that agrees with its
//! records.
//!
//! An input's last four bytes choose the options, and an opening that leads into one of the readers.

#![no_main]

use std::collections::HashMap;

use clap::ValueEnum;
use larder_sim::read::{Column, Format, LogOptions, Options, Size, TimeUnit, records_with};
use larder_sim::trace::Trace;

/// A short archive, or one line of blocks, can stand for any number of requests.
const MOST_REQUESTS: usize = 100;

const OPENINGS: [&str; 15] = [
    "h - - [t] \"GET /a HTTP/1.1\" 200 5 \"-\"\n",
    "[Z] \"GET /a HTTP/2\" 200 - 0 5\n",
    "1 TCP_HIT/200 5 GET /a\n",
    "#Fields: cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n",
    "{\"request\":{\"method\":\"GET\",\"uri\":\"/a\"},\"status\":200,\"size\":5}\n",
    "{\"log\":\"[t] \\\"GET /a\\\" 200 5\"}\n",
    "id,url,status,size\n",
    "1 a 5\n",
    "key,op,size,op_count,ttl\n",
    "method=GET path=\"/a\" status=200 bytes=5\n",
    "req:GET /a HTTP/1.1\tstatus:200\tsize:5\n",
    "1.5 [0 lua] \"GET\" \"a\"\n",
    "1 REST.GET.OBJECT a 5\n",
    "h - - [t] \"GET /a HTTP/1.1\" 200 5 rt=0.250\n",
    "key,size,latency\na,5,1m2.5s\n",
];

fn options(format: u8, flags: u8, columns: u8) -> Options {
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let column = |choice: u8| {
        let text = ["1", "2", "7", "key", "size", "url"].get(usize::from(choice))?;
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

fn log_options(choice: u8) -> LogOptions {
    let mut options = LogOptions::default();
    match choice {
        0 => options.method = vec!["any".into()],
        1 => options.status = vec!["2xx".into(), "304".into()],
        2 => options.keep_empty = true,
        3 => options.ignore_query = true,
        4 => options.max_damaged = Some(0.0),
        5 => options.max_damaged = Some(100.0),
        6 => options.status_column = "2".parse().ok(),
        7 => options.method_column = "url".parse().ok(),
        8 => options.costs.cost_column = "4".parse().ok(),
        9 => options.costs.cost_unit = Some(TimeUnit::Ms),
        10 => options.costs.no_cost = true,
        _ => {}
    }
    options
}

fn check(file: &[u8], options: &Options, logs: &LogOptions) {
    let (mut ids, mut requests) = (HashMap::new(), Vec::new());
    let reading = records_with(file, options, logs, &mut |record| {
        let (Size::Stated(size) | Size::Unstated(size)) = record.size;
        assert!(size > 0 && !record.key.is_empty());
        let next = ids.len() as u32;
        requests.push(*ids.entry(record.key.to_vec()).or_insert(next));
        anyhow::ensure!(requests.len() < MOST_REQUESTS, "too long to check");
        Ok(())
    });
    if reading.is_err() || requests.is_empty() {
        return;
    }
    let trace = match Trace::read_with("fuzz", file, options, logs) {
        Ok(trace) => trace,
        // Writes that are no requests may tell sizes too, and records have no costs, so the
        // records cannot foretell these.
        Err(error) => {
            let error = format!("{error:#}");
            return assert!(error.contains("16 EiB") || error.contains("--cost-column"));
        }
    };
    let replayed = trace.blocks().flat_map(Result::unwrap);
    assert_eq!(Vec::from_iter(replayed.map(|request| request.id)), requests);
    assert_eq!(trace.sizes().len(), ids.len());
    assert_eq!(trace.sizes().iter().sum::<u64>(), trace.unique_bytes());
    if let Some(costs) = trace.costs() {
        assert_eq!(costs.len(), ids.len());
        assert!(costs.iter().any(|&cost| cost > 0) && !logs.costs.no_cost);
        assert!(trace.seconds_per_cost().is_none_or(f64::is_finite));
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((rest, &[format, flags, columns, more])) = input.split_last_chunk() else {
        return;
    };
    let opening = OPENINGS.get(usize::from(more >> 4)).unwrap_or(&"");
    let file = [opening.as_bytes(), rest].concat();
    // Half of all inputs leave everything to detection.
    if format < 128 {
        check(&file, &Options::default(), &LogOptions::default());
    } else {
        check(
            &file,
            &options(format, flags, columns),
            &log_options(more & 15),
        );
    }
});
