//! Turns a trace file's bytes into records.
//!
//! `input` undoes compression and text encodings, and `lines` and `fields` cut text up. The first
//! lines then decide who reads the file:
//!
//! - `log` reads web logs. It keeps some lines, and skips and counts the others.
//! - `table` reads traces and CSV files, and holds every line to the `layout` in a `plan`, which
//!   `detect` makes with the help of `header` and `typical`.
//! - `oracle` reads the one binary format.
//!
//! `names` knows what logs and tables call their fields.

mod detect;
mod fields;
mod header;
mod input;
mod layout;
mod lines;
mod log;
mod names;
mod options;
mod oracle;
mod plan;
mod record;
mod table;
mod typical;

use std::io::Read;

use anyhow::{Result, ensure};

use lines::Lines;
use log::Log;

pub use fields::Separator;
pub use options::{Column, Format, LogOptions, Options};
pub use record::{Reading, Record, Sink, Size};

const NO_OPERATIONS: &str = "--reads-only needs a format with operations: msr, systor or twitter";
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
    let picks_columns = options.picks().next().is_some();
    ensure!(
        !picks_columns
            || options
                .format
                .is_none_or(|format| format == Format::Csv || format.is_log()),
        "--key-column and --size-column go with --format csv or a log; other formats fix their columns"
    );
    let mut sink = |mut record: Record<'_>| {
        if options.unit_size {
            record.size = Size::Stated(1);
        }
        sink(record)
    };

    let input = input::decompress(Box::new(source))?;
    let is_binary = match options.format {
        Some(format) => format == Format::OracleGeneral,
        None => !picks_columns && oracle::resembles(input.head()),
    };
    if is_binary {
        ensure!(!options.reads_only, NO_OPERATIONS);
        ensure!(*logs == LogOptions::default(), NO_LOG);
        oracle::read(input, &mut sink)
    } else {
        read_text(Lines::new(input::decode(input)), options, logs, &mut sink)
    }
}

fn read_text(
    mut lines: Lines<'_>,
    options: &Options,
    logs: &LogOptions,
    sink: &mut Sink<'_>,
) -> Result<Reading> {
    let sample = lines.sample(options.skip_lines, !options.no_header)?;
    let log = match Log::detect(&sample, options)? {
        // A table may have a column of request lines, or of JSON.
        Some(log) if log.is_certain() || !detect::has_header(&sample, options) => log,
        _ => {
            let plan = detect::plan(&sample, options)?;
            if *logs == LogOptions::default() {
                ensure!(
                    !options.reads_only || plan.layout().has_operations(),
                    NO_OPERATIONS
                );
                return table::read(&plan, sample, lines, options, sink);
            }
            ensure!(plan.layout().format() == Format::Csv, NO_LOG);
            Log::table(&plan, &sample)
        }
    };
    ensure!(!options.reads_only, NO_OPERATIONS);
    lines.put_back(sample);
    log.read(lines, options, logs, sink)
}
