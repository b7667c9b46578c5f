//! Writes an experiment's rows as a table, CSV or JSON, and plots them.

mod group;
mod names;
mod plot;
mod table;

use std::io::Write;

use anyhow::Result;
use serde_json::{Map, Value};

use crate::{
    experiment::{Figures, Row},
    target::Answer,
};
use group::Group;
use names::round;
use table::Table;

pub use group::distinct;
pub use names::{amount, printable};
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
    let records = if mean {
        mean_records(rows)
    } else {
        rows.iter()
            .map(|row| record(row, row.asked.percent()))
            .collect()
    };
    write_either(&Table::new(rows, mean), records, output, out)
}

/// Writes a line per answer.
pub fn write_answers(answers: &[Answer], output: Output, out: &mut dyn Write) -> Result<()> {
    let records = answers.iter().map(answer_record).collect();
    write_either(&Table::of_answers(answers), records, output, out)
}

/// Writes the table for people, or the records for programs.
fn write_either(
    table: &Table,
    mut records: Vec<Record>,
    output: Output,
    out: &mut dyn Write,
) -> Result<()> {
    // The fields of costs come last, and only if some trace has costs.
    let is_saving = |(name, _): &(&str, Cell)| SAVINGS.contains(name);
    let is_known =
        |field: &(&str, Cell)| is_saving(field) && matches!(field.1, Cell::Figure(Some(_), _));
    let has_costs = records.iter().flatten().any(is_known);
    for record in &mut records {
        record.retain(|field| has_costs || !is_saving(field));
        record.sort_by_key(is_saving);
    }
    match output {
        Output::Table => table.write_plain(out)?,
        Output::Markdown => table.write_markdown(out)?,
        Output::Csv => out.write_all(&csv(&records)?)?,
        Output::Json => {
            let object = |record: Record| -> Map<_, _> {
                record
                    .into_iter()
                    .map(|(name, cell)| (name.into(), cell.into_json()))
                    .collect()
            };
            let objects: Vec<_> = records.into_iter().map(object).collect();
            writeln!(out, "{}", serde_json::to_string_pretty(&objects)?)?;
        }
    }
    Ok(())
}

enum Cell {
    Text(String),
    Count(u64),
    Flag(bool),
    /// With so many decimals at most.
    Figure(Option<f64>, i32),
}

impl Cell {
    fn into_json(self) -> Value {
        match self {
            Self::Text(text) => text.into(),
            Self::Count(count) => count.into(),
            Self::Flag(flag) => flag.into(),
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
            Self::Flag(flag) => flag.to_string(),
            Self::Figure(Some(figure), decimals) => round(*figure, *decimals).to_string(),
            Self::Figure(None, _) => String::new(),
        }
    }
}

type Record = Vec<(&'static str, Cell)>;

const SAVINGS: [&str; 2] = ["cost_saved", "seconds_saved"];

fn record(row: &Row, percent: Option<f64>) -> Record {
    let mut record = vec![
        ("trace", Cell::Text(row.trace.clone())),
        ("policy", Cell::Text(row.policy.to_string())),
        ("capacity", Cell::Count(row.capacity)),
        ("requests", Cell::Count(row.requests)),
    ];
    record.extend(figure_cells(row.figures));
    record.push(("percent", Cell::Figure(percent, 6)));
    record.push(("threads", Cell::Count(row.threads as u64)));
    record
}

fn answer_record(answer: &Answer) -> Record {
    let mut record = record(&answer.row, Some(answer.percent));
    record.push((
        "target_hit_ratio",
        Cell::Figure(Some(answer.target.percent()), 6),
    ));
    record.push(("reached", Cell::Flag(answer.is_reached)));
    record
}

fn mean_records(rows: &[Row]) -> Vec<Record> {
    let mut records = Vec::new();
    for group in Group::all(rows) {
        for (policy, part) in group.by_policy() {
            let mut record = vec![
                ("kind", Cell::Text(part.kind().into())),
                ("traces", Cell::Count(part.traces().len() as u64)),
                ("policy", Cell::Text(policy.to_string())),
            ];
            record.extend(figure_cells(part.mean()));
            records.push(record);
        }
    }
    records
}

fn figure_cells(figures: Figures) -> [(&'static str, Cell); 8] {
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
        (SAVINGS[0], Cell::Figure(figures.cost_saved, 4)),
        (SAVINGS[1], Cell::Figure(figures.seconds_saved, 6)),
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
