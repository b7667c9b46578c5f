//! Turns a trace file's bytes into records.
//!
//! `input` undoes compression and text encodings, `lines` and `fields` cut text up, `detect` looks
//! at the first lines (with `header` for names and `typical` for values) to choose one of the
//! layouts in `layout`, and `text` then holds every line to that layout. `oracle` reads the one
//! binary format.

mod detect;
mod fields;
mod header;
mod input;
mod layout;
mod lines;
mod oracle;
mod text;
mod typical;

use std::{fmt, io::Read, num::NonZeroUsize, str::FromStr};

use anyhow::{Result, ensure};
use clap::ValueEnum;

pub use fields::Separator;

/// A trace format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// `time id size`, then any extra columns (AdaptSize, LRB)
    #[value(alias = "adaptsize", alias = "lrb")]
    TimeIdSize,
    /// MSR Cambridge block traces
    Msr,
    /// SYSTOR '17 block traces
    Systor,
    /// Tencent photo cache logs
    TencentPhoto,
    /// Twitter's cache traces
    Twitter,
    /// libCacheSim's binary oracleGeneral
    #[value(alias = "oraclegeneral")]
    OracleGeneral,
    /// The ARC paper's traces, a line being one object
    Arc,
    /// The ARC paper's traces, a line being a request for each of its 512-byte blocks
    ArcBlocks,
    /// One key a line
    #[value(alias = "lirs")]
    Keys,
    /// Any CSV or TSV, with columns picked by name or number
    #[value(alias = "tsv")]
    Csv,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.to_possible_value().expect("no format is hidden");
        formatter.write_str(value.get_name())
    }
}

/// A column of a CSV or TSV file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// Counted from 1.
    Number(NonZeroUsize),
    /// As in the header, without regard to case, spaces or punctuation.
    Name(String),
}

impl FromStr for Column {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().parse::<usize>().map(NonZeroUsize::new) {
            Ok(Some(number)) => Ok(Self::Number(number)),
            Ok(None) => Err("columns are numbered from 1".into()),
            Err(_) if text.trim().is_empty() => Err("the column's name is empty".into()),
            Err(_) => Ok(Self::Name(text.trim().into())),
        }
    }
}

/// How to read a trace. The default detects everything.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
#[command(next_help_heading = "Reading", about = None, long_about = None)]
pub struct Options {
    /// The traces' format [default: detected]
    #[arg(long, ignore_case = true)]
    pub format: Option<Format>,
    /// The column that names the object, by name or by number from 1; several make one key
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    pub key_column: Vec<Column>,
    /// The column with the object's size in bytes
    #[arg(long, value_name = "COLUMN", conflicts_with = "unit_size")]
    pub size_column: Option<Column>,
    /// Give every object size 1, so that a capacity counts entries
    #[arg(long)]
    pub unit_size: bool,
    /// What separates fields: a character, `tab` or `space` [default: detected]
    #[arg(long)]
    pub separator: Option<Separator>,
    /// Ignore this many lines at the top
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub skip_lines: u64,
    /// Take no line for a title, a header or a comment
    #[arg(long)]
    pub no_header: bool,
    /// Leave out writes and deletions (msr, systor, twitter)
    #[arg(long)]
    pub reads_only: bool,
}

/// One request, as the file states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// What names the object. Keys are compared byte for byte.
    pub key: &'a [u8],
    /// The object's size.
    pub size: Size,
}

/// What a record knows of its object's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// The size, which is never 0.
    Stated(u64),
    /// Logs write 0 where no body was sent. This weight, at least 1, serves until a size is stated.
    Unstated(u64),
}

impl Size {
    /// The size of an object with this much content, stored beside `overhead` more bytes.
    fn new(content: u64, overhead: u64) -> Self {
        match content {
            0 => Self::Unstated(overhead.max(1)),
            _ => Self::Stated(content.saturating_add(overhead)),
        }
    }
}

/// How a file was understood.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The format, given or detected.
    pub format: Format,
    /// What was chosen or left out on the user's behalf.
    pub notes: Vec<String>,
}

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
    let picks_columns = !options.key_column.is_empty() || options.size_column.is_some();
    ensure!(
        !picks_columns || matches!(options.format, None | Some(Format::Csv)),
        "--key-column and --size-column go with --format csv; other formats fix their columns"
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
        oracle::read(input, &mut sink)
    } else {
        text::read(input::decode(input), options, &mut sink)
    }
}

/// Receives the records. Its error stops the reading.
pub type Sink<'a> = dyn FnMut(Record<'_>) -> Result<()> + 'a;

const NO_OPERATIONS: &str = "--reads-only needs a format with operations: msr, systor or twitter";

/// A file's text for a message: quoted, short, and harmless on a terminal.
fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 80;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{shown:?}{}", if text.len() > SHOWN { "..." } else { "" })
}
