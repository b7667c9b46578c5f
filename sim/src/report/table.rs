//! The report for people to read.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::{
    group::Group,
    names::{amount, printable},
};
use crate::{
    capacity::Capacity,
    experiment::{Figures, Row},
    target::Answer,
};

pub(super) struct Table {
    /// The heading, then the rows.
    lines: Vec<Vec<String>>,
    /// How many columns, from the left, hold names. The others hold figures.
    names: usize,
}

impl Table {
    pub(super) fn new(rows: &[Row], mean: bool) -> Self {
        let mut heading = if mean {
            vec!["traces", "policy"]
        } else {
            vec!["trace", "capacity", "policy"]
        };
        let names = heading.len();
        let any = |figure: fn(&Figures) -> Option<f64>| {
            rows.iter().any(|row| figure(&row.figures).is_some())
        };
        let is_timed = any(|figures| figures.time);
        // In the order of `cells`, each with whether it is shown.
        let columns = [
            ("hits %", true),
            ("byte hits %", true),
            ("cost saved %", any(|figures| figures.cost_saved)),
            ("seconds saved", any(|figures| figures.seconds_saved)),
            ("space used %", true),
            ("victims/request", true),
            ("ns/request", is_timed),
            ("ns above LRU", is_timed),
        ];
        heading.extend(
            columns
                .iter()
                .filter_map(|&(title, is_shown)| is_shown.then_some(title)),
        );
        let mut lines = vec![heading.iter().map(|&title| title.into()).collect()];
        let mut push = |mut line: Vec<String>, figures| {
            let cells = cells(figures).into_iter().zip(columns);
            line.extend(cells.filter_map(|(cell, (_, is_shown))| is_shown.then_some(cell)));
            lines.push(line);
        };
        if mean {
            for group in Group::all(rows) {
                for (policy, part) in group.by_policy() {
                    push(vec![part.label(), policy.to_string()], part.mean());
                }
            }
        } else {
            for row in rows {
                push(
                    vec![printable(&row.trace), capacity(row), row.policy.to_string()],
                    row.figures,
                );
            }
        }
        Self { lines, names }
    }

    pub(super) fn of_answers(answers: &[Answer]) -> Self {
        let heading = [
            "trace",
            "target",
            "policy",
            "least capacity",
            "% of all objects",
            "hits %",
            "byte hits %",
        ];
        let line = |Answer {
                        target,
                        is_reached,
                        row,
                        percent,
                        ..
                    }: &Answer| {
            let [hits, byte_hits, ..] = cells(row.figures);
            let target = match is_reached {
                true => target.to_string(),
                false => format!("{target} is out of reach; the most:"),
            };
            let (trace, policy) = (printable(&row.trace), row.policy.to_string());
            let capacity = exact_amount(row.capacity, row.counts_entries);
            vec![
                trace,
                target,
                policy,
                capacity,
                format!("{percent:.2}"),
                hits,
                byte_hits,
            ]
        };
        let lines = [heading.map(String::from).into()]
            .into_iter()
            .chain(answers.iter().map(line));
        Self {
            lines: lines.collect(),
            names: 3,
        }
    }

    pub(super) fn write_plain(&self, out: &mut dyn Write) -> io::Result<()> {
        let width = |column: usize| self.lines.iter().map(|line| line[column].width()).max();
        let widths: Vec<_> = (0..self.lines[0].len()).filter_map(width).collect();
        let group = self.names - 1;
        for (index, line) in self.lines.iter().enumerate() {
            if index > 1 && line[..group] != self.lines[index - 1][..group] {
                writeln!(out)?;
            }
            let pad = |(column, cell): (usize, &String)| {
                let padding = " ".repeat(widths[column] - cell.width());
                if column < self.names {
                    format!("{cell}{padding}")
                } else {
                    padding + cell
                }
            };
            writeln!(
                out,
                "{}",
                line.iter()
                    .enumerate()
                    .map(pad)
                    .collect::<Vec<_>>()
                    .join("  ")
            )?;
        }
        Ok(())
    }

    pub(super) fn write_markdown(&self, out: &mut dyn Write) -> io::Result<()> {
        for (index, line) in self.lines.iter().enumerate() {
            let cells: Vec<_> = line.iter().map(|cell| escape_markdown(cell)).collect();
            writeln!(out, "| {} |", cells.join(" | "))?;
            if index == 0 {
                writeln!(
                    out,
                    "|{}{}",
                    "---|".repeat(self.names),
                    "--:|".repeat(line.len() - self.names)
                )?;
            }
        }
        Ok(())
    }
}

fn escape_markdown(cell: &str) -> String {
    let escape = |letter| {
        "\\|<>*`[]&"
            .contains(letter)
            .then_some('\\')
            .into_iter()
            .chain([letter])
    };
    cell.chars().flat_map(escape).collect()
}

fn capacity(row: &Row) -> String {
    let amount = amount(row.capacity, row.counts_entries);
    match row.asked {
        Capacity::Share(_) => format!("{} ({amount})", row.asked),
        Capacity::Absolute(_) => amount,
    }
}

/// A capacity to configure. Rounded down for reading, it would fall short.
fn exact_amount(capacity: u64, counts_entries: bool) -> String {
    match amount(capacity, counts_entries) {
        short if counts_entries || capacity < 1024 => short,
        short => format!("{capacity} ({short})"),
    }
}

fn cells(figures: Figures) -> [String; 8] {
    [
        (Some(figures.hit_ratio), 2),
        (Some(figures.byte_hit_ratio), 2),
        (figures.cost_saved, 2),
        (figures.seconds_saved, 3),
        (Some(figures.space_used), 1),
        (figures.victims, 2),
        (figures.time, 0),
        (figures.time_above_lru, 0),
    ]
    .map(|(figure, decimals)| figure.map_or("-".into(), |figure| format!("{figure:.decimals$}")))
}
