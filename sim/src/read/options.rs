//! What the user can say about a file.

use std::{fmt, num::NonZeroUsize, str::FromStr};

use clap::ValueEnum;

use super::fields::Separator;

/// A trace format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// `time id size`, then a cost or any extra columns (AdaptSize, LRB)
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
    /// A web server's or proxy's access log: Apache's and nginx's common and combined, and others
    #[value(aliases = ["common", "combined", "clf", "apache", "nginx"])]
    AccessLog,
    /// A W3C log, with a `#Fields:` line (CloudFront, IIS)
    #[value(aliases = ["cloudfront", "iis"])]
    W3c,
    /// A JSON object a line
    #[value(aliases = ["json", "jsonl", "ndjson"])]
    JsonLines,
    /// `name=value` pairs between spaces (Heroku, Go)
    Logfmt,
    /// `name:value` pairs between tabs
    Ltsv,
    /// The output of Redis's MONITOR command
    #[value(aliases = ["redis", "monitor"])]
    RedisMonitor,
    /// IBM's object store traces
    #[value(alias = "ibm")]
    IbmObjectStore,
}

impl Format {
    pub(super) fn is_log(self) -> bool {
        matches!(
            self,
            Self::AccessLog
                | Self::W3c
                | Self::JsonLines
                | Self::Logfmt
                | Self::Ltsv
                | Self::RedisMonitor
        )
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.to_possible_value().expect("no format is hidden");
        formatter.write_str(value.get_name())
    }
}

/// A column of a table, or a field of a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// Counted from 1.
    Number(NonZeroUsize),
    /// As in the header, without regard to case, spaces or punctuation. A nested JSON
    /// field is named like `request.uri`.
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
    /// Leave out the writes of disk traces, and the writes and deletions of Twitter's
    #[arg(long)]
    pub reads_only: bool,
}

impl Options {
    /// The columns that the user picked, the key's first.
    pub(super) fn picks(&self) -> impl Iterator<Item = &Column> {
        self.key_column.iter().chain(&self.size_column)
    }
}

/// Which lines of a web log are requests. By default they are the GETs answered 200 with a body.
///
/// With any of these set but `costs`, a CSV or TSV file is read as a log too.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Web logs", about = None, long_about = None)]
#[non_exhaustive]
pub struct LogOptions {
    /// The methods or operations to keep, or `any` [default: GET, or every kind of read]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = method)]
    pub method: Vec<String>,
    /// The statuses to keep, like `200,304` or `2xx`, or `any` [default: 200]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = status)]
    pub status: Vec<String>,
    /// The field with the method or operation, by name or by number from 1 [default: detected]
    #[arg(long, value_name = "COLUMN")]
    pub method_column: Option<Column>,
    /// The field with the status [default: detected]
    #[arg(long, value_name = "COLUMN")]
    pub status_column: Option<Column>,
    /// Keep the GETs that were answered 200 with no body
    #[arg(long)]
    pub keep_empty: bool,
    /// Leave the query out of the key
    #[arg(long)]
    pub ignore_query: bool,
    /// Refuse a log if more of its lines are damaged [default: 10%, or 3 lines if that is more]
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    pub max_damaged: Option<f64>,
    /// Where a log or a table has its costs.
    #[command(flatten)]
    pub costs: CostOptions,
}

impl LogOptions {
    /// Whether any option is set that only a log can follow.
    pub(super) fn needs_log(&self) -> bool {
        let costs = self.costs.clone();
        *self
            != Self {
                costs,
                ..Self::default()
            }
    }
}

/// Where to find what a miss costs. The default looks for a cost or a response time.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
#[command(next_help_heading = "Costs", about = None, long_about = None)]
#[non_exhaustive]
pub struct CostOptions {
    /// The field with what a miss costs, by name or by number from 1 [default: detected]
    #[arg(long, value_name = "COLUMN")]
    pub cost_column: Option<Column>,
    /// The unit of time of a cost that is a bare number [default: detected]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    pub cost_unit: Option<TimeUnit>,
    /// Read no costs
    #[arg(long, conflicts_with_all = ["cost_column", "cost_unit"])]
    pub no_cost: bool,
}

/// A unit of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum TimeUnit {
    /// Seconds
    S,
    /// Milliseconds
    Ms,
    /// Microseconds
    #[value(alias = "µs")]
    Us,
    /// Nanoseconds
    Ns,
}

impl TimeUnit {
    pub(super) fn seconds(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
            Self::Ns => 1e-9,
        }
    }
}

/// Stands for every method, or every status.
pub(super) const ANY: &str = "any";

fn method(text: &str) -> Result<String, &'static str> {
    let is_word = |text: &str| {
        text.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    match text.trim().to_lowercase().as_str() {
        ANY | "all" => Ok(ANY.into()),
        word if !word.is_empty() && is_word(word) => Ok(word.to_uppercase()),
        _ => Err("expected a method like GET, or `any`"),
    }
}

fn status(text: &str) -> Result<String, &'static str> {
    let text = text.trim().to_lowercase();
    match text.as_bytes() {
        b"any" | b"all" => Ok(ANY.into()),
        [b'0'..=b'9', b'0'..=b'9' | b'x', b'0'..=b'9' | b'x'] => Ok(text),
        _ => Err("expected a status like 200 or 2xx, or `any`"),
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().trim_end_matches('%').parse().ok();
    number
        .filter(|number| (0.0..=100.0).contains(number))
        .ok_or("expected a percentage from 0 to 100")
}
