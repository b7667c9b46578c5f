//! Logs in which each value has its name before it: logfmt's `path=/a`, and LTSV's `path:/a`.

use std::{borrow::Cow, ops::Range};

use anyhow::Result;
use foldhash::HashMap;

use super::syntax::{self, Damage, MOST_FIELDS, Parsed, Syntax};
use crate::read::{
    fields::unquoted,
    names::{self, Field},
    options::{Column, Format, Options},
};

/// A piece of a line. A time or a program's name may stand among the pairs, and has no label.
struct Word {
    label: Option<Range<usize>>,
    value: Range<usize>,
}

pub(super) struct Pairs {
    format: Format,
    fields: Vec<Field>,
    labels: Vec<Vec<u8>>,
    line: Vec<u8>,
    /// They can be picked by number. Their indices follow those of `fields`.
    words: Vec<Word>,
}

impl Pairs {
    /// The log, if `lines` are in `format`. Its fields are those that any of them has.
    pub(super) fn detect(
        format: Format,
        lines: &[&[u8]],
        is_named: bool,
        options: &Options,
    ) -> Option<Self> {
        let mut log = Self {
            format,
            fields: Vec::new(),
            labels: Vec::new(),
            line: Vec::new(),
            words: Vec::new(),
        };
        let (mut indices, mut with_pairs, mut of_pairs) = (HashMap::default(), 0, 0);
        for line in lines {
            if log.parse(line) == Ok(Parsed::Entry) {
                log.add_fields(&mut indices);
                let pairs = log.words.iter().filter(|word| word.label.is_some()).count();
                // In LTSV only the first field may lack a label.
                let is_bare = |word: &Word| word.label.is_none() && !word.value.is_empty();
                if pairs > 1 && (format == Format::Logfmt || !log.words[1..].iter().any(is_bare)) {
                    with_pairs += 1;
                    of_pairs += usize::from(2 * pairs > log.words.len());
                }
            }
        }
        let picks_label =
            |column: &Column| matches!(column, Column::Name(_)) && log.find(column).is_ok();
        let has_key = names::has_key(&log.fields) || options.key_column.iter().any(picks_label);
        // A table's values may look like `user:7`.
        let is_table = (matches!(options.key_column[..], [Column::Number(_), ..])
            && options.size_column.is_none())
            || 2 * of_pairs < lines.len();
        let fits = match has_key {
            true => syntax::is_enough(with_pairs, lines.len()),
            false => of_pairs > 0 && !is_table,
        };
        (is_named || fits).then_some(log)
    }

    fn add_fields(&mut self, indices: &mut HashMap<Vec<u8>, usize>) {
        for word in &self.words {
            let Some(label) = word.label.clone().map(|label| &self.line[label]) else {
                continue;
            };
            if !indices.contains_key(label) && self.fields.len() < MOST_FIELDS {
                indices.insert(label.to_vec(), self.fields.len());
                self.fields.push(Field::new(label));
                self.labels.push(label.to_vec());
            }
            if let Some(&index) = indices.get(label) {
                self.fields[index].add_example(&text(self.format, &self.line[word.value.clone()]));
            }
        }
    }
}

/// The label that opens `line[start..]` and is followed by `mark`.
fn label(line: &[u8], start: usize, mark: u8) -> Option<Range<usize>> {
    let is_part = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_.-@#".contains(byte);
    let end = start + line[start..].iter().take_while(is_part).count();
    // `12:30` is a time, and `http://a` is a URL.
    let is_label = line[start..end].iter().any(u8::is_ascii_alphabetic)
        && !line[start].is_ascii_digit()
        && !(line[start..].starts_with(b"http") && line[end..].starts_with(b"://"));
    (is_label && line.get(end) == Some(&mark)).then_some(start..end)
}

fn spaces(text: &[u8]) -> usize {
    text.len() - text.trim_ascii_start().len()
}

fn split_ltsv(line: &[u8], words: &mut Vec<Word>) {
    let mut start = 0;
    for end in memchr::memchr_iter(b'\t', line).chain([line.len()]) {
        let first = start + spaces(&line[start..end]);
        // Syslog puts its own words before the first label.
        let later = memchr::memchr_iter(b' ', &line[first..end]).map(|at| first + at + 1);
        let label = label(line, first, b':').or_else(|| {
            let mut labels = later.filter_map(|at| label(line, at, b':'));
            labels.find(|label| start == 0 && line.get(label.end + 1) != Some(&b' '))
        });
        let value = label.as_ref().map_or(first, |label| label.end + 1)..end;
        words.push(Word { label, value });
        start = end + 1;
    }
}

fn split_logfmt(line: &[u8], words: &mut Vec<Word>) -> Result<(), Damage> {
    let mut start = spaces(line);
    while start < line.len() {
        let label = label(line, start, b'=');
        let first = label.as_ref().map_or(start, |label| label.end + 1);
        let quoted = match syntax::quoted_length(&line[first..]) {
            None if label.is_some() && line[first..].starts_with(b"\"") => {
                return Err("a quote is opened and not closed".into());
            }
            length => length.unwrap_or(0),
        };
        let rest = line[first + quoted..].iter();
        let end = first + quoted + rest.take_while(|byte| !byte.is_ascii_whitespace()).count();
        words.push(Word {
            label,
            value: first..end,
        });
        start = end + spaces(&line[end..]);
    }
    // Some programs write `a=1, b=2`.
    let pairs = words.iter().filter(|word| word.label.is_some()).count();
    let has_comma = |word: &Word| word.label.is_some() && line[word.value.clone()].ends_with(b",");
    if words.iter().filter(|word| has_comma(word)).count() + 1 >= pairs {
        for word in words.iter_mut().filter(|word| has_comma(word)) {
            word.value.end -= 1;
        }
    }
    Ok(())
}

/// A value, which is the same with or without its quotes.
fn text(format: Format, written: &[u8]) -> Cow<'_, [u8]> {
    let written = written.trim_ascii();
    let inside = unquoted(written);
    if format == Format::Ltsv || inside.len() == written.len() || !inside.contains(&b'\\') {
        return inside.into();
    }
    serde_json::from_slice(written).map_or(inside.into(), |text: String| text.into_bytes().into())
}

impl Syntax for Pairs {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        line.clone_into(&mut self.line);
        self.words.clear();
        if self.format == Format::Ltsv {
            split_ltsv(line, &mut self.words);
        } else {
            split_logfmt(line, &mut self.words)?;
        }
        match self.words.iter().any(|word| word.label.is_some()) {
            true => Ok(Parsed::Entry),
            false if self.format == Format::Ltsv => Err("it has no labels".into()),
            // A program's own messages stand among its logfmt lines.
            false => Ok(Parsed::NoRequest),
        }
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        let word = match self.labels.get(index) {
            Some(wanted) => self.words.iter().rfind(|word| {
                let label = word.label.clone();
                label.is_some_and(|label| self.line[label] == **wanted)
            }),
            None => self.words.get(index - self.fields.len()),
        };
        word.map_or_else(Cow::default, |word| {
            text(self.format, &self.line[word.value.clone()])
        })
    }

    fn find(&self, column: &Column) -> Result<usize> {
        match column {
            Column::Name(name) => names::find(&self.fields, name, "the log"),
            Column::Number(number) => Ok((number.get() - 1).saturating_add(self.fields.len())),
        }
    }

    fn label(&self, index: usize) -> String {
        match index.checked_sub(self.fields.len()) {
            Some(column) => format!("column {}", column + 1),
            None => names::list(&self.fields, [index]),
        }
    }
}
