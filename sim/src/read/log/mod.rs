//! Reads logs. Unlike a trace, a log has lines that are no requests, and a few that are damaged.
//!
//! A `syntax` (`access`, `columns`, `json`, `monitor` or `pairs`) cuts each line into named fields,
//! the `schema` makes an entry of them, and the `filter` keeps the entry or counts it out.

mod access;
mod columns;
mod filter;
mod json;
mod mend;
mod monitor;
mod pairs;
mod schema;
mod syntax;
mod timing;

use anyhow::{Context, Result};

use super::{
    fields::Separator,
    lines::{Line, Lines},
    names,
    options::{ANY, Column, Format, LogOptions, Options},
    plan::Plan,
    record::{Event, Events, Reading, Record, Size},
};
use access::AccessLog;
use columns::{Columns, W3c};
use filter::{Filter, Verdict};
use json::{JsonLines, Wrapped};
use monitor::Monitor;
use pairs::Pairs;
use schema::{Entry, Schema};
use syntax::{Parsed, Syntax};

/// Whether a line that starts like this may hold a cache's value, and so be very long.
pub(super) fn may_be_long(start: &[u8]) -> bool {
    monitor::is_telling(start)
}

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
        let Some((mut format, mut syntax)) = syntax_of(&lines, options.format, options)? else {
            return Ok(None);
        };
        if options.format.is_none()
            && matches!(format, Format::AccessLog | Format::JsonLines)
            && let Some(log) = logfmt_among(&mut *syntax, &lines, options)
        {
            (format, syntax) = (Format::Logfmt, Box::new(log));
        }
        let is_certain = options.format.is_some()
            || format == Format::W3c
            || lines.first().is_some_and(|line| {
                syntax
                    .parse(line)
                    .is_ok_and(|parsed| parsed != Parsed::NoRequest)
            });
        Ok(Some(Self {
            format,
            syntax,
            start: 0,
            is_certain,
        }))
    }

    /// A CSV or TSV file, read as a log.
    pub(super) fn table(plan: &Plan, sample: &[Line]) -> Self {
        Self {
            format: Format::Csv,
            syntax: Box::new(Columns::table(plan, sample)),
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
        sink: &mut Events<'_>,
    ) -> Result<Reading> {
        let (mut notes, mut logs) = (Vec::new(), logs.clone());
        if self.is_read_as_table(options, &logs) {
            (logs.method, logs.status, logs.keep_empty) =
                (vec![ANY.into()], vec![ANY.into()], true);
            notes.push("with the key picked by number every line counts; --status 200 keeps only the usual ones".into());
        }
        let (mut filter, mut schema, mut line) = (
            Filter::new(&logs, options.reads_only),
            None,
            Line::default(),
        );
        while lines.next(&mut line)? {
            if line.number() < self.start || line.is_blank() || line.is_comment() {
                continue;
            }
            let place = || format!("line {}", line.number());
            let parsed = match line.flaw() {
                Some(flaw) => Err(flaw.into()),
                None => self.syntax.parse(line.text()),
            };
            match parsed {
                Ok(Parsed::Filler) => {}
                Ok(Parsed::NoRequest) => filter.skip_other(),
                Ok(Parsed::Names) => schema = None,
                Ok(Parsed::Entry) => {
                    let schema = match &mut schema {
                        Some(schema) => schema,
                        None => schema.insert(
                            self.schema(options, &logs, &mut notes)
                                .with_context(place)?,
                        ),
                    };
                    self.take_entries(line.number(), schema, &mut filter, sink)
                        .with_context(place)?;
                }
                Err(damage) => filter.skip_damaged(line.number(), &damage),
            }
        }
        notes.extend(filter.finish()?);
        Ok(Reading {
            format: self.format,
            notes,
        })
    }

    /// Hands on what the line that was parsed last says of each of its keys.
    fn take_entries(
        &mut self,
        number: u64,
        schema: &mut Schema,
        filter: &mut Filter,
        sink: &mut Events<'_>,
    ) -> Result<()> {
        let mut verdict = None;
        loop {
            match schema.entry(&*self.syntax) {
                Ok(entry) => emit(
                    &entry,
                    *verdict.get_or_insert_with(|| filter.judge(&entry)),
                    sink,
                )?,
                Err(damage) => filter.skip_damaged(number, &damage),
            }
            if verdict.is_none() || !self.syntax.advance() {
                return Ok(());
            }
        }
    }

    /// Whether the user takes the lines for the rows of a table, all of which count.
    fn is_read_as_table(&self, options: &Options, logs: &LogOptions) -> bool {
        matches!(
            self.format,
            Format::AccessLog | Format::Logfmt | Format::Ltsv
        ) && names::status_field(self.syntax.fields()).is_some()
            && options.format.is_none()
            && !logs.needs_log()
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
        for note in schema.describe(&*self.syntax) {
            if !notes.contains(&note) && notes.len() < MOST_NOTES {
                notes.push(note);
            }
        }
        Ok(schema)
    }
}

fn emit(entry: &Entry<'_>, verdict: Verdict, sink: &mut Events<'_>) -> Result<()> {
    let record = Record {
        key: entry.key,
        size: Size::new(entry.size.unwrap_or(0), 0),
    };
    match verdict {
        Verdict::Request => {
            (0..entry.repeats).try_for_each(|_| sink(Event::Request(record)))?;
            let cost = entry.cost.filter(|_| entry.repeats > 0);
            cost.map_or(Ok(()), |cost| sink(Event::Cost(cost)))
        }
        Verdict::Store => sink(Event::Store(record)),
        Verdict::LeftOut => Ok(()),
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
    if allows(Format::RedisMonitor)
        && let Some(log) = Monitor::detect(lines, named.is_some())
    {
        return Ok(Some((Format::RedisMonitor, Box::new(log))));
    }
    if allows(Format::JsonLines)
        && let Some(json) = JsonLines::detect(lines, named.is_some())?
    {
        return Ok(Some((Format::JsonLines, unwrapped(json, lines, options))));
    }
    let separates = |own| named.is_some() || options.separator.is_none_or(|given| given == own);
    if allows(Format::AccessLog)
        && separates(Separator::Whitespace)
        && let Some(log) = AccessLog::detect(lines, named.is_some())
    {
        return Ok(Some((Format::AccessLog, Box::new(log))));
    }
    for (format, separator) in [
        (Format::Ltsv, Separator::Character(b'\t')),
        (Format::Logfmt, Separator::Whitespace),
    ] {
        if allows(format)
            && separates(separator)
            && let Some(log) = Pairs::detect(format, lines, named.is_some(), options)
        {
            return Ok(Some((format, Box::new(log))));
        }
    }
    Ok(None)
}

/// The logfmt log among lines that `other` would find too damaged. Heroku mixes its router's lines
/// with whatever the program writes, which may be an access log of the same requests.
fn logfmt_among(other: &mut dyn Syntax, lines: &[&[u8]], options: &Options) -> Option<Pairs> {
    let rest = Vec::from_iter(
        lines
            .iter()
            .copied()
            .filter(|line| other.parse(line).is_err()),
    );
    let log = Pairs::detect(Format::Logfmt, &rest, false, options)?;
    let fields = log.fields();
    let is_router = names::has_url(fields) && names::status_field(fields).is_some();
    (is_router && 10 * rest.len() > lines.len()).then_some(log)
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
        // A message may have a few pairs in it, beside the line's own key.
        Ok(Some((Format::Logfmt | Format::Ltsv, inner)))
            if names::has_key(json.fields()) && !names::has_url(inner.fields()) =>
        {
            Box::new(json)
        }
        Ok(Some((_, inner))) => Box::new(Wrapped::new(json, message, inner)),
        _ => Box::new(json),
    }
}
