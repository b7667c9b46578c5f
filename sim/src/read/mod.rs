//! Turns a trace file's bytes into records.
//!
//! `input` undoes compression and text encodings, and `lines` and `fields` cut text up. The first
//! lines then decide who reads the file:
//!
//! - `log` reads web logs and Redis's `MONITOR`. It keeps some lines, and skips and counts the
//!   others.
//! - `table` reads traces and CSV files, and holds every line to the `layout` in a `plan`, which
//!   `detect` makes with the help of `header`, `typical`, `cachelib` and the
//!   `published` formats.
//! - `oracle` reads the one binary format.
//!
//! `names` knows what logs and tables call their fields, and `operation` which of their lines
//! are requests. `cost` finds and reads what a miss costs. `advice` adds to an error the options
//! that get past it.

mod advice;
mod cachelib;
mod cost;
mod detect;
mod fields;
mod header;
mod input;
mod layout;
mod lines;
mod log;
mod names;
mod numbers;
mod operation;
mod options;
mod oracle;
mod plan;
mod published;
mod record;
mod table;
mod typical;

use std::io::Read;

use anyhow::{Result, ensure};

use lines::{Line, Lines};
use log::Log;

pub use fields::Separator;
pub use options::{Column, CostOptions, Format, LogOptions, Options, TimeUnit};
pub use record::{Reading, Record, Sink, Size};

pub(crate) use cost::Cost;
pub(crate) use record::{Event, Events};

const NO_OPERATIONS: &str = "--reads-only needs a field of operations, or a format that has one, like msr, systor or twitter";
const NO_LOG: &str = "the options for web logs need a log, or a CSV or TSV file";

/// Calls `sink` with each record of `source`, in constant memory.
///
/// An error names the line or record and the cause. The caller adds the file's name.
///
/// ```
/// use larder_sim::read::{Format, Options, records};
///
/// let mut keys = Vec::new();
/// let reading = records(&b"URL;Bytes\r\n/a;10\r\n"[..], &Options::default(), &mut |record| {
///     keys.push(record.key.to_vec());
///     Ok(())
/// })?;
/// assert_eq!((reading.format, keys), (Format::Csv, vec![b"/a".to_vec()]));
/// # anyhow::Ok(())
/// ```
pub fn records(source: impl Read, options: &Options, sink: &mut Sink<'_>) -> Result<Reading> {
    records_with(source, options, &LogOptions::default(), sink)
}

/// Like [`records`], with a say in which lines of a web log are requests.
pub fn records_with(
    source: impl Read,
    options: &Options,
    logs: &LogOptions,
    sink: &mut Sink<'_>,
) -> Result<Reading> {
    events(source, options, logs, &mut |event| match event {
        Event::Request(record) => sink(record),
        Event::Store(_) | Event::Cost(_) => Ok(()),
    })
}

/// Like [`records_with`], and also hands on the costs, and the writes that are no requests.
pub(crate) fn events(
    source: impl Read,
    options: &Options,
    logs: &LogOptions,
    sink: &mut Events<'_>,
) -> Result<Reading> {
    let picks_columns = options.picks().next().is_some();
    ensure!(
        !picks_columns
            || options
                .format
                .is_none_or(|format| format == Format::Csv || format.is_log()),
        "--key-column and --size-column go with --format csv or a log; other formats fix their columns"
    );
    let mut sink = |event: Event<'_>| match event {
        Event::Request(record) if options.unit_size => sink(Event::Request(Record {
            size: Size::Stated(1),
            ..record
        })),
        Event::Store(_) if options.unit_size => Ok(()),
        event => sink(event),
    };

    let input = input::decompress(Box::new(source))?;
    let is_binary = match options.format {
        Some(format) => format == Format::OracleGeneral,
        None => !picks_columns && oracle::resembles(input.head()),
    };
    if is_binary {
        ensure!(!options.reads_only, NO_OPERATIONS);
        ensure!(!logs.needs_log(), NO_LOG);
        return oracle::read(input, &mut |record| sink(Event::Request(record)));
    }
    let mut lines = Lines::new(input::decode(input), log::may_be_long);
    let sample = lines.sample(options.skip_lines, !options.no_header)?;
    read_text(&sample, lines, options, logs, &mut sink).map_err(|error| {
        advice::add(error, options, logs, |options, logs| {
            let nothing = Lines::empty();
            read_text(&sample, nothing, options, logs, &mut |_| Ok(())).is_ok()
        })
    })
}

/// Reads the `sample`, and then the `lines` that follow it.
fn read_text(
    sample: &[Line],
    mut lines: Lines<'_>,
    options: &Options,
    logs: &LogOptions,
    sink: &mut Events<'_>,
) -> Result<Reading> {
    let log = match Log::detect(sample, options)? {
        // A table may have a column of request lines, or of JSON.
        Some(log) if log.is_certain() || !detect::has_header(sample, options) => log,
        _ => {
            let plan = detect::plan(sample, options)?;
            let layout = plan.layout();
            if layout.format() == Format::Csv && logs.needs_log() {
                Log::table(&plan, sample)
            } else {
                let usable = LogOptions {
                    method: Vec::from_iter(
                        logs.method
                            .iter()
                            .filter(|_| layout.has_operations())
                            .cloned(),
                    ),
                    costs: logs.costs.clone(),
                    ..LogOptions::default()
                };
                ensure!(*logs == usable, NO_LOG);
                ensure!(
                    !options.reads_only || layout.has_operations(),
                    NO_OPERATIONS
                );
                return table::read(&plan, sample, lines, options, logs, sink);
            }
        }
    };
    lines.put_back(sample.iter().cloned());
    log.read(lines, options, logs, sink)
}
