//! Reads a text trace: has the layout detected, then holds every line to it.

use anyhow::{Context, Result, bail, ensure};

use super::{
    Format, NO_OPERATIONS, Options, Reading, Record, Separator, Sink, Size,
    detect::{self, Plan, SAMPLE_LINES},
    fields::Fields,
    header,
    input::Text,
    layout::{ARC_BLOCK_BYTES, Row},
    lines::{LONGEST_LINE, Line, Lines},
    quoted,
};

/// One damaged line must not turn into hours of requests.
const MOST_ARC_BLOCKS: u64 = 1 << 20;

/// A quoted field may span lines. One that spans more has lost its closing quote.
const MOST_LINES_IN_A_RECORD: usize = 100;

pub(super) fn read(text: Text<'_>, options: &Options, sink: &mut Sink<'_>) -> Result<Reading> {
    let mut lines = Lines::new(text);
    let sample = sample(&mut lines, options)?;
    let plan = detect::plan(&sample.iter().collect::<Vec<_>>(), options)?;
    ensure!(
        !options.reads_only || plan.layout.has_operations(),
        NO_OPERATIONS
    );

    let (above, records): (Vec<_>, Vec<_>) = sample
        .into_iter()
        .partition(|line| line.number < plan.start);
    let mut notes = choices(&plan, &above);
    lines.put_back(records);

    let mut reader = Reader::new(&plan, options);
    let mut line = Line::default();
    while lines.next(&mut line)? {
        if reader.split(&mut line, &mut lines)? {
            reader
                .emit(&line, sink)
                .with_context(|| format!("line {}", line.number))?;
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
        format: plan.layout.format,
        notes,
    })
}

/// What detection decided and the format's name does not tell. `above` precedes the records.
fn choices(plan: &Plan, above: &[Line]) -> Vec<String> {
    let mut notes = Vec::new();
    match plan.layout.format {
        Format::Csv => notes.push(header::describe(&plan.layout)),
        Format::TimeIdSize if plan.layout.width > 3 => {
            notes.push("key in column 2, size in column 3, later columns unused".into());
        }
        _ => {}
    }
    for line in above.iter().filter(|line| !line.is_comment()) {
        let role = match &plan.header {
            Some(header) if header.number == line.number && plan.layout.width > 1 => continue,
            Some(header) if header.number == line.number => "header",
            _ => "title",
        };
        let (number, text) = (line.number, quoted(&line.text));
        notes.push(format!("line {number} is taken for a {role}: {text}"));
    }
    notes
}

/// The first lines that are not blank. Of a long opening comment only the end is kept.
fn sample(lines: &mut Lines<'_>, options: &Options) -> Result<Vec<Line>> {
    let (mut sample, mut line) = (Vec::<Line>::new(), Line::default());
    while sample.len() < SAMPLE_LINES && lines.next(&mut line)? {
        if line.number > options.skip_lines && !line.is_blank() {
            if !options.no_header
                && line.is_comment()
                && matches!(&sample[..], [only] if only.is_comment())
            {
                sample.clear();
            }
            sample.push(line.clone());
        }
    }
    ensure!(
        !sample.is_empty(),
        "there are no requests: the file is empty"
    );
    Ok(sample)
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
        let (fields, row) = (Fields::new(plan.separator), Row::default());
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
        if line.is_blank() {
            return Ok(false);
        }
        let is_checkpoint = self.plan.layout.format == Format::Keys && line.is_checkpoint();
        if !self.options.no_header && (line.is_comment() || is_checkpoint) {
            self.comments += 1;
            return Ok(false);
        }
        // Files that were joined repeat their header. A lone word may as well be a key.
        let is_header = |header: &Line| header.text == line.text;
        if self.plan.layout.width > 1 && self.plan.header.as_ref().is_some_and(is_header) {
            return Ok(false);
        }
        for _ in 0..MOST_LINES_IN_A_RECORD {
            if self.fields.split(&line.text) {
                return Ok(true);
            }
            let mut next = Line::default();
            if line.text.len() > LONGEST_LINE || !lines.next(&mut next)? {
                break;
            }
            line.text.push(b'\n');
            line.text.append(&mut next.text);
        }
        bail!("line {}: a quote is opened and not closed", line.number)
    }

    fn emit(&mut self, line: &Line, sink: &mut Sink<'_>) -> Result<()> {
        let format = self.plan.layout.format;
        if format == Format::Keys && self.options.format.is_none() {
            ensure!(
                is_one_word(&line.text),
                "{} has several fields, unlike the lines around it; if every whole line is a key, \
                 pass --format keys",
                quoted(&line.text)
            );
        }
        self.plan.layout.parse(&mut self.fields, &mut self.row)?;
        let row = &self.row;
        if row.is_unanswered {
            self.unanswered += 1;
        } else if self.options.reads_only && !row.is_read {
            self.writes += 1;
        } else if format == Format::ArcBlocks {
            let count = row.size / ARC_BLOCK_BYTES;
            let end = row
                .address
                .checked_add(count)
                .filter(|_| count <= MOST_ARC_BLOCKS);
            for block in row.address..end.context("the run of blocks is too long")? {
                sink(Record {
                    key: &block.to_le_bytes(),
                    size: Size::Stated(ARC_BLOCK_BYTES),
                })?;
            }
        } else {
            sink(Record {
                key: &row.key,
                size: Size::new(row.size, row.overhead),
            })?;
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
