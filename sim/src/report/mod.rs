//! Writes an experiment's rows as a table, CSV or JSON, and plots them.

mod plot;
mod table;

use std::io::Write;

use anyhow::Result;
use serde_json::{Map, Value};

use crate::{
    experiment::{Figures, Row},
    policy::Policy,
};

pub use plot::plot;

/// A report's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Output {
    /// Aligned columns
    Table,
    /// The table in Markdown
    Markdown,
    /// A header, then a line per row
    Csv,
    /// An array with an object per row
    Json,
}

/// Writes a line per row, or with `mean` a line per policy and kind of trace.
pub fn write(rows: &[Row], output: Output, mean: bool, out: &mut dyn Write) -> Result<()> {
    let records = || {
        if mean {
            mean_records(rows)
        } else {
            rows.iter().map(record).collect()
        }
    };
    match output {
        Output::Table => table::Table::new(rows, mean).write_plain(out)?,
        Output::Markdown => table::Table::new(rows, mean).write_markdown(out)?,
        Output::Csv => out.write_all(&csv(&records())?)?,
        Output::Json => {
            let object = |record: Record| -> Map<_, _> {
                record
                    .into_iter()
                    .map(|(name, cell)| (name.into(), cell.into_json()))
                    .collect()
            };
            let objects: Vec<_> = records().into_iter().map(object).collect();
            writeln!(out, "{}", serde_json::to_string_pretty(&objects)?)?;
        }
    }
    Ok(())
}

enum Cell {
    Text(String),
    Count(u64),
    /// With so many decimals at most.
    Figure(Option<f64>, i32),
}

impl Cell {
    fn into_json(self) -> Value {
        match self {
            Self::Text(text) => text.into(),
            Self::Count(count) => count.into(),
            Self::Figure(figure, decimals) => figure.map(|figure| round(figure, decimals)).into(),
        }
    }

    fn to_csv(&self) -> String {
        match self {
            // A spreadsheet would run the name as a formula.
            Self::Text(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
                format!("'{}", printable(text))
            }
            Self::Text(text) => printable(text),
            Self::Count(count) => count.to_string(),
            Self::Figure(Some(figure), decimals) => round(*figure, *decimals).to_string(),
            Self::Figure(None, _) => String::new(),
        }
    }
}

fn round(figure: f64, decimals: i32) -> f64 {
    (figure * 10_f64.powi(decimals)).round() / 10_f64.powi(decimals)
}

type Record = Vec<(&'static str, Cell)>;

fn record(row: &Row) -> Record {
    let mut record = vec![
        ("trace", Cell::Text(row.trace.clone())),
        ("policy", Cell::Text(row.policy.to_string())),
        ("capacity", Cell::Count(row.capacity)),
        ("requests", Cell::Count(row.requests)),
    ];
    record.extend(figure_cells(row.figures));
    record.push(("percent", Cell::Figure(row.asked.percent(), 6)));
    record.push(("threads", Cell::Count(row.threads as u64)));
    record
}

fn mean_records(rows: &[Row]) -> Vec<Record> {
    let mut records = Vec::new();
    for group in Group::all(rows) {
        for (policy, figures) in group.means() {
            let mut record = vec![
                ("kind", Cell::Text(group.kind.into())),
                ("traces", Cell::Count(group.traces.len() as u64)),
                ("policy", Cell::Text(policy.to_string())),
            ];
            record.extend(figure_cells(figures));
            records.push(record);
        }
    }
    records
}

fn figure_cells(figures: Figures) -> [(&'static str, Cell); 6] {
    [
        ("hit_ratio", Cell::Figure(Some(figures.hit_ratio), 4)),
        (
            "byte_hit_ratio",
            Cell::Figure(Some(figures.byte_hit_ratio), 4),
        ),
        ("space_used", Cell::Figure(Some(figures.space_used), 4)),
        ("victims_per_request", Cell::Figure(figures.victims, 4)),
        ("ns_per_request", Cell::Figure(figures.time, 1)),
        ("ns_above_lru", Cell::Figure(figures.time_above_lru, 1)),
    ]
}

fn csv(records: &[Record]) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if let Some(first) = records.first() {
        writer.write_record(first.iter().map(|(name, _)| name))?;
    }
    for record in records {
        writer.write_record(record.iter().map(|(_, cell)| cell.to_csv()))?;
    }
    Ok(writer.into_inner()?)
}

/// The rows that are averaged together. Traces whose every size is 1 stay apart from the others,
/// whose byte hit ratios they would only dilute.
struct Group<'a> {
    kind: &'static str,
    traces: Vec<&'a str>,
    rows: Vec<&'a Row>,
}

impl<'a> Group<'a> {
    fn all(rows: &'a [Row]) -> Vec<Self> {
        let group = |(kind, counts_entries)| {
            let own = |row: &&Row| row.counts_entries == counts_entries;
            let rows = Vec::from_iter(rows.iter().filter(own));
            let traces = distinct(rows.iter().map(|row| row.trace.as_str()));
            (!rows.is_empty()).then_some(Self { kind, traces, rows })
        };
        let kinds = [("sized", false), ("unit-size", true)];
        kinds.into_iter().filter_map(group).collect()
    }

    fn means(&self) -> Vec<(Policy, Figures)> {
        let mean = |policy| {
            let own = self.rows.iter().filter(|row| row.policy == policy);
            (policy, Figures::mean(own.copied()))
        };
        let policies = distinct(self.rows.iter().map(|row| row.policy));
        policies.into_iter().map(mean).collect()
    }

    /// Like "7 sized".
    fn label(&self) -> String {
        format!("{} {}", self.traces.len(), self.kind)
    }
}

/// The items without repeats, in their order.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// A name without the characters that would act on a terminal or that XML forbids.
pub fn printable(name: &str) -> String {
    name.replace(
        |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    )
}

/// A capacity for people to read.
pub fn amount(capacity: u64, counts_entries: bool) -> String {
    if counts_entries {
        capacity.to_string()
    } else {
        bytesize::ByteSize(capacity).to_string()
    }
}
