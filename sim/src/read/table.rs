//! Reads a trace or a CSV file, and holds every line to its layout.

use anyhow::{Context, Result, bail, ensure};

use super::{
    cost::{self, CostField},
    fields::{Fields, Separator},
    layout::Row,
    lines::{LONGEST_LINE, Line, Lines, quoted},
    names::{self, Field},
    numbers,
    operation::{self, Operation, Selection},
    options::{Column, CostOptions, Format, LogOptions, Options},
    plan::Plan,
    record::{Event, Events, Reading},
};

/// A quoted field may span lines. One that spans more has lost its closing quote.
const MOST_LINES_IN_A_RECORD: usize = 100;

/// `sample` has the lines that were taken from `lines` to make the plan. Of `logs`, a table
/// follows the operations to keep and the costs.
pub(super) fn read(
    plan: &Plan,
    sample: &[Line],
    mut lines: Lines<'_>,
    options: &Options,
    logs: &LogOptions,
    sink: &mut Events<'_>,
) -> Result<Reading> {
    let is_record = |line: &&Line| line.number() >= plan.start();
    lines.put_back(sample.iter().filter(is_record).cloned());

    let columns = plan.columns(sample);
    let cost = cost_column(plan, &columns, &logs.costs)?;
    let mut reader = Reader::new(plan, options, &logs.method, cost);
    let mut line = Line::default();
    while lines.next(&mut line)? {
        if reader.split(&mut line, &mut lines)? {
            reader
                .emit(&line, sink)
                .with_context(|| format!("line {}", line.number()))?;
        }
    }
    let mut notes = choices(plan, sample, &columns, cost.is_some());
    notes.extend(reader.finish()?);
    notes.extend(cost.map(|cost| match plan.header() {
        Some(_) => cost.describe(&names::list(&columns, [cost.index])),
        None => cost.describe(&format!("column {}", cost.index + 1)),
    }));
    Ok(Reading {
        format: plan.layout().format(),
        notes,
    })
}

/// The other published formats have costs only if the user picks a column.
fn cost_column(plan: &Plan, columns: &[Field], options: &CostOptions) -> Result<Option<CostField>> {
    let usual = match plan.layout().format() {
        Format::Csv => {
            CostField::by_name(columns).filter(|cost| !plan.layout().used().contains(&cost.index))
        }
        Format::TimeIdSize => CostField::fourth(columns),
        _ => None,
    };
    ensure!(
        options.cost_column.is_none() || plan.layout().format() != Format::ArcBlocks,
        "arc-blocks has no costs"
    );
    let find = |column: &Column| match column {
        Column::Number(number) if number.get() <= columns.len() => Ok(number.get() - 1),
        Column::Number(number) => bail!("there is no column {number}, only {}", columns.len()),
        Column::Name(name) if plan.header().is_some() => names::find(columns, name, "the header"),
        Column::Name(name) => bail!("no header names a column {name:?}; pick it by number"),
    };
    CostField::choose(options, columns, find, usual)
}

/// What detection decided and the format's name does not tell.
fn choices(plan: &Plan, sample: &[Line], columns: &[Field], has_costs: bool) -> Vec<String> {
    let mut notes = Vec::new();
    match plan.layout().format() {
        Format::Csv => {
            notes.push(plan.layout().describe());
            if plan.header().is_some_and(|header| header.number() == 0) {
                notes.push(
                    "there is no header; the columns look like Meta's key-value traces".into(),
                );
            }
            notes.extend(ignored_columns(plan, columns));
        }
        Format::TimeIdSize if plan.layout().width() > 3 + usize::from(has_costs) => {
            notes.push("key in column 2, size in column 3, later columns unused".into());
        }
        _ => {}
    }
    let above = sample
        .iter()
        .take_while(|line| line.number() < plan.start());
    for line in above.filter(|line| !line.is_comment()) {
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

/// Notes on the columns that bear on which rows are requests, and are not read.
fn ignored_columns(plan: &Plan, columns: &[Field]) -> Vec<String> {
    let used = plan.layout().used();
    let is_ok = |status: &[u8]| names::status(status) == Some(b"200");
    let status = names::status_field(columns).filter(|&index| columns[index].examples().any(is_ok));
    let operations = operation::ignored_field(columns, &used)
        .or_else(|| names::method(columns).filter(|index| !used.contains(index)))
        .filter(|_| !plan.layout().has_operations());
    let mut notes = Vec::from_iter(names::ignored_repeats(columns, &used));
    if status.is_some() {
        notes.push("every row counts; --status 200 keeps only what a web log would".into());
    }
    // That note covers a web log's methods.
    if let Some(index) = operations.filter(|_| status.and(names::method(columns)).is_none()) {
        let number = (index + 1).to_string();
        notes.push(operation::ignored_note(
            &columns[index],
            &format!("column {number}"),
            &number,
        ));
    }
    notes
}

struct Reader<'a> {
    plan: &'a Plan,
    options: &'a Options,
    fields: Fields,
    row: Row,
    /// `None` if the rows have no operations.
    selection: Option<Selection>,
    cost: Option<CostField>,
    kept: u64,
    comments: u64,
    unanswered: u64,
    rounded: u64,
    uneven: u64,
}

impl<'a> Reader<'a> {
    fn new(
        plan: &'a Plan,
        options: &'a Options,
        operations: &[String],
        cost: Option<CostField>,
    ) -> Self {
        let counts_all = plan.layout().format() == Format::Twitter;
        let selection = Selection::new(operations, options.reads_only, counts_all);
        Self {
            plan,
            options,
            fields: Fields::new(plan.separator()),
            row: Row::default(),
            selection: plan.layout().has_operations().then_some(selection),
            cost,
            kept: 0,
            comments: 0,
            unanswered: 0,
            rounded: 0,
            uneven: 0,
        }
    }

    /// Says what was left out or changed, or refuses a file whose operations are all left out.
    fn finish(self) -> Result<Vec<String>> {
        let counts = [
            (self.comments, "comment lines among the records left out"),
            (self.unanswered, "transactions with no response left out"),
            (
                self.uneven,
                "rows whose last columns are missing, and taken for empty",
            ),
        ];
        let counts = counts.into_iter().filter(|&(count, _)| count > 0);
        let mut notes = Vec::from_iter(counts.map(|(count, what)| format!("{what}: {count}")));
        notes.extend(numbers::rounding_note(self.rounded));
        if let Some(selection) = &self.selection {
            if let (count @ 1.., which) = selection.left_out() {
                let note = format!("rows left out for their operation: {count} {which}");
                ensure!(self.kept > 0, "there are no requests; {note}");
                notes.push(note);
            }
            notes.extend(selection.kept_writes());
        }
        Ok(notes)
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

    fn emit(&mut self, line: &Line, sink: &mut Events<'_>) -> Result<()> {
        let format = self.plan.layout().format();
        if format == Format::Keys && self.options.format.is_none() {
            ensure!(
                is_one_word(line.text()),
                "{} has several fields, unlike the lines around it; if every whole line is a key, \
                 pass --format keys",
                quoted(line.text())
            );
        }
        self.plan.layout().parse(&mut self.fields, &mut self.row)?;
        let row = &self.row;
        let is_short = self.fields.len() < self.plan.layout().width();
        self.uneven += u64::from(is_short && format != Format::IbmObjectStore);
        // SYSTOR's publisher asks that transactions with a blank operation be ignored.
        if format == Format::Systor && row.operation().is_empty() {
            self.unanswered += 1;
            return Ok(());
        }
        if let Some(selection) = &mut self.selection
            && !selection.keeps(row.operation())
        {
            // In Twitter's traces a write is a request, so one that is left out tells nothing.
            let is_store = Operation::of(row.operation()) == Some(Operation::Store);
            if is_store && format != Format::Twitter {
                sink(Event::Store(row.record()))?;
            }
            return Ok(());
        }
        self.kept += 1;
        self.rounded += u64::from(row.is_rounded());
        match format {
            Format::ArcBlocks => row.emit_blocks(sink)?,
            _ => row.emit(sink)?,
        }
        let field = self.cost.filter(|_| row.repeats() > 0);
        let cost = field.and_then(|field| cost::read(self.fields.get(field.index), field.scale));
        cost.map_or(Ok(()), |cost| sink(Event::Cost(cost)))
    }
}

fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| b" \t,;|".contains(byte))
        || Separator::USUAL
            .iter()
            .all(|&separator| Fields::of(text, separator).filled() < 2)
}
