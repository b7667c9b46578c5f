//! Reads a trace or a CSV file, and holds every line to its layout.

use anyhow::{Context, Result, bail, ensure};

use super::{
    fields::{Fields, Separator},
    header::Header,
    layout::Row,
    lines::{LONGEST_LINE, Line, Lines, quoted},
    options::{Format, Options},
    plan::Plan,
    record::{Reading, Sink},
};

/// A quoted field may span lines. One that spans more has lost its closing quote.
const MOST_LINES_IN_A_RECORD: usize = 100;

/// `sample` has the lines that were taken from `lines` to make the plan.
pub(super) fn read(
    plan: &Plan,
    sample: Vec<Line>,
    mut lines: Lines<'_>,
    options: &Options,
    sink: &mut Sink<'_>,
) -> Result<Reading> {
    let (above, records): (Vec<_>, Vec<_>) = sample
        .into_iter()
        .partition(|line| line.number() < plan.start());
    let mut notes = choices(plan, &above);
    lines.put_back(records);

    let mut reader = Reader::new(plan, options);
    let mut line = Line::default();
    while lines.next(&mut line)? {
        if reader.split(&mut line, &mut lines)? {
            reader
                .emit(&line, sink)
                .with_context(|| format!("line {}", line.number()))?;
        }
    }
    let left_out = [
        (reader.comments, "comment lines among the records"),
        (reader.unanswered, "transactions with no response"),
        (reader.writes, "requests that are not reads"),
    ];
    for (count, what) in left_out.into_iter().filter(|&(count, _)| count > 0) {
        notes.push(format!("{what} left out: {count}"));
    }
    Ok(Reading {
        format: plan.layout().format(),
        notes,
    })
}

/// What detection decided and the format's name does not tell. `above` precedes the records.
fn choices(plan: &Plan, above: &[Line]) -> Vec<String> {
    let mut notes = Vec::new();
    match plan.layout().format() {
        Format::Csv => {
            notes.push(plan.layout().describe());
            let header = |line: &Line| Header::new(&Fields::of(line.text(), plan.separator()));
            if plan
                .header()
                .map(header)
                .is_some_and(|header| header.names_status())
            {
                notes.push("every row counts; --status 200 keeps only what a web log would".into());
            }
        }
        Format::TimeIdSize if plan.layout().width() > 3 => {
            notes.push("key in column 2, size in column 3, later columns unused".into());
        }
        _ => {}
    }
    for line in above.iter().filter(|line| !line.is_comment()) {
        let role = match plan.header() {
            Some(header) if header.number() == line.number() && plan.layout().width() > 1 => {
                continue;
            }
            Some(header) if header.number() == line.number() => "header",
            _ => "title",
        };
        let (number, text) = (line.number(), quoted(line.text()));
        notes.push(format!("line {number} is taken for a {role}: {text}"));
    }
    notes
}

struct Reader<'a> {
    plan: &'a Plan,
    options: &'a Options,
    fields: Fields,
    row: Row,
    comments: u64,
    unanswered: u64,
    writes: u64,
}

impl<'a> Reader<'a> {
    fn new(plan: &'a Plan, options: &'a Options) -> Self {
        let (fields, row) = (Fields::new(plan.separator()), Row::default());
        Self {
            plan,
            options,
            fields,
            row,
            comments: 0,
            unanswered: 0,
            writes: 0,
        }
    }

    /// Splits the record that starts at `line` into fields, or returns false if none does.
    fn split(&mut self, line: &mut Line, lines: &mut Lines<'_>) -> Result<bool> {
        line.check()?;
        if line.is_blank() {
            return Ok(false);
        }
        let is_checkpoint = self.plan.layout().format() == Format::Keys && line.is_checkpoint();
        if !self.options.no_header && (line.is_comment() || is_checkpoint) {
            self.comments += 1;
            return Ok(false);
        }
        // Files that were joined repeat their header. A lone word may as well be a key.
        let is_header = |header: &Line| header.text() == line.text();
        if self.plan.layout().width() > 1 && self.plan.header().is_some_and(is_header) {
            return Ok(false);
        }
        for _ in 0..MOST_LINES_IN_A_RECORD {
            if self.fields.split(line.text()) {
                return Ok(true);
            }
            let mut next = Line::default();
            if line.text().len() > LONGEST_LINE || !lines.next(&mut next)? {
                break;
            }
            next.check()?;
            line.extend(&next);
        }
        bail!("line {}: a quote is opened and not closed", line.number())
    }

    fn emit(&mut self, line: &Line, sink: &mut Sink<'_>) -> Result<()> {
        let format = self.plan.layout().format();
        if format == Format::Keys && self.options.format.is_none() {
            ensure!(
                is_one_word(line.text()),
                "{} has several fields, unlike the lines around it; if every whole line is a key, \
                 pass --format keys",
                quoted(line.text())
            );
        }
        match self.plan.layout().parse(&mut self.fields, &mut self.row) {
            Err(error) if format == Format::Csv => {
                bail!("{error}; if this is a log, --max-damaged 10 skips such lines")
            }
            parsed => parsed?,
        }
        let row = &self.row;
        if row.is_unanswered() {
            self.unanswered += 1;
        } else if self.options.reads_only && !row.is_read() {
            self.writes += 1;
        } else if format == Format::ArcBlocks {
            row.emit_blocks(sink)?;
        } else {
            row.emit(sink)?;
        }
        Ok(())
    }
}

fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| b" \t,;|".contains(byte))
        || Separator::USUAL
            .iter()
            .all(|&separator| Fields::of(text, separator).filled() < 2)
}
