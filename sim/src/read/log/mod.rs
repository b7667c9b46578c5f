//! Reads web logs. Unlike a trace, a log has lines that are no requests, and a few that are damaged.
//!
//! A `syntax` (`access`, `columns` or `json`) cuts each line into named fields, the `schema` makes
//! an entry of them, and the `filter` keeps the entry or counts it out.

mod access;
mod columns;
mod filter;
mod json;
mod schema;
mod syntax;

use anyhow::{Context, Result};

use super::{
    fields::{Fields, Separator},
    header::Header,
    lines::{Line, Lines},
    options::{ANY, Column, Format, LogOptions, Options},
    plan::Plan,
    record::{Reading, Record, Sink, Size},
};
use access::AccessLog;
use columns::{Columns, W3c};
use filter::Filter;
use json::{JsonLines, Wrapped};
use schema::Schema;
use syntax::{Parsed, Syntax};

pub(super) struct Log {
    format: Format,
    syntax: Box<dyn Syntax>,
    /// The number of the first line to read.
    start: u64,
    /// Whether the format is beyond doubt, as it is if the first line has it.
    is_certain: bool,
}

impl Log {
    /// The log that `sample` is the start of, if it is one.
    pub(super) fn detect(sample: &[Line], options: &Options) -> Result<Option<Self>> {
        let is_content = |line: &&Line| !line.is_comment();
        let lines = Vec::from_iter(sample.iter().filter(is_content).map(Line::text));
        let Some((format, mut syntax)) = syntax_of(&lines, options.format, options)? else {
            return Ok(None);
        };
        let is_certain = options.format.is_some()
            || format == Format::W3c
            || lines.first().is_some_and(|line| syntax.parse(line).is_ok());
        Ok(Some(Self {
            format,
            syntax,
            start: 0,
            is_certain,
        }))
    }

    /// A CSV or TSV file, read as a log.
    pub(super) fn table(plan: &Plan, sample: &[Line]) -> Self {
        let split = |line: &Line| Fields::of(line.text(), plan.separator());
        let rows = Vec::from_iter(
            sample
                .iter()
                .filter(|line| line.number() >= plan.start())
                .map(split),
        );
        let columns = match plan.header() {
            Some(header) => {
                let fields = Header::new(&split(header)).columns(&rows);
                Columns::named(fields, plan.separator(), Some(header.text()))
            }
            None => Columns::numbered(plan.layout().width(), plan.separator()),
        };
        Self {
            format: Format::Csv,
            syntax: Box::new(columns),
            start: plan.start(),
            is_certain: true,
        }
    }

    pub(super) fn is_certain(&self) -> bool {
        self.is_certain
    }

    pub(super) fn read(
        mut self,
        mut lines: Lines<'_>,
        options: &Options,
        logs: &LogOptions,
        sink: &mut Sink<'_>,
    ) -> Result<Reading> {
        let (mut notes, mut logs) = (Vec::new(), logs.clone());
        if self.is_read_as_table(options, &logs) {
            (logs.method, logs.status, logs.keep_empty) =
                (vec![ANY.into()], vec![ANY.into()], true);
            notes.push("with the key picked by number every line counts; --status 200 keeps only the usual ones".into());
        }
        let (mut filter, mut schema, mut line) = (Filter::new(&logs), None, Line::default());
        while lines.next(&mut line)? {
            if line.number() < self.start || line.is_blank() || line.is_comment() {
                continue;
            }
            let place = || format!("line {}", line.number());
            let parsed = match line.flaw() {
                Some(flaw) => Err(flaw.into()),
                None => self.syntax.parse(line.text()),
            };
            let entry = match parsed {
                Ok(Parsed::Filler) => continue,
                Ok(Parsed::Names) => {
                    schema = None;
                    continue;
                }
                Ok(Parsed::Entry) => {
                    let schema = match &mut schema {
                        Some(schema) => schema,
                        None => schema.insert(
                            self.schema(options, &logs, &mut notes)
                                .with_context(place)?,
                        ),
                    };
                    schema.entry(&*self.syntax)
                }
                Err(damage) => Err(damage),
            };
            match entry {
                Ok(entry) if filter.keeps(&entry) => {
                    let size = Size::new(entry.size.unwrap_or(0), 0);
                    sink(Record {
                        key: entry.key,
                        size,
                    })
                    .with_context(place)?;
                }
                Ok(_) => {}
                Err(damage) => filter.skip_damaged(line.number(), &damage),
            }
        }
        notes.extend(filter.finish()?);
        Ok(Reading {
            format: self.format,
            notes,
        })
    }

    /// Whether the user takes the lines for the rows of a table, all of which count.
    fn is_read_as_table(&self, options: &Options, logs: &LogOptions) -> bool {
        self.format == Format::AccessLog
            && options.format.is_none()
            && *logs == LogOptions::default()
            && options
                .key_column
                .iter()
                .any(|column| matches!(column, Column::Number(_)))
    }

    /// The schema for the fields as they are now. `notes` hears of each new one.
    fn schema(
        &self,
        options: &Options,
        logs: &LogOptions,
        notes: &mut Vec<String>,
    ) -> Result<Schema> {
        const MOST_NOTES: usize = 10;
        let schema = Schema::new(&*self.syntax, options, logs)?;
        let note = schema.describe(&*self.syntax);
        if !notes.contains(&note) && notes.len() < MOST_NOTES {
            notes.push(note);
        }
        Ok(schema)
    }
}

/// The syntax of these lines, or that of `named` whatever they look like.
fn syntax_of(
    lines: &[&[u8]],
    named: Option<Format>,
    options: &Options,
) -> Result<Option<(Format, Box<dyn Syntax>)>> {
    let allows = |format| named.is_none_or(|named| named == format);
    if allows(Format::W3c)
        && (named.is_some() || lines.iter().any(|line| columns::directive(line).is_some()))
    {
        return Ok(Some((Format::W3c, Box::new(W3c::new(options.separator)))));
    }
    if allows(Format::JsonLines)
        && let Some(json) = JsonLines::detect(lines, named.is_some())?
    {
        return Ok(Some((Format::JsonLines, unwrapped(json, lines, options))));
    }
    let has_words = matches!(options.separator, None | Some(Separator::Whitespace));
    if allows(Format::AccessLog) && (has_words || named.is_some()) {
        let log = AccessLog::detect(lines, named.is_some());
        return Ok(log.map(|log| (Format::AccessLog, Box::new(log) as _)));
    }
    Ok(None)
}

/// The log inside a JSON log's messages, or else the JSON log itself.
fn unwrapped(mut json: JsonLines, lines: &[&[u8]], options: &Options) -> Box<dyn Syntax> {
    let picks_outside = options.picks().any(|column| json.find(column).is_ok());
    let Some(message) = json.message().filter(|_| !picks_outside) else {
        return Box::new(json);
    };
    let inside = |line: &&[u8]| {
        json.parse(line)
            .ok()
            .map(|_| json.value(message).into_owned())
    };
    let messages: Vec<_> = lines.iter().filter_map(inside).collect();
    match syntax_of(
        &Vec::from_iter(messages.iter().map(Vec::as_slice)),
        None,
        options,
    ) {
        Ok(Some((_, inner))) => Box::new(Wrapped::new(json, message, inner)),
        _ => Box::new(json),
    }
}
