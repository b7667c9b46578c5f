//! What the kinds of log have in common: each cuts a line into named fields.

use std::borrow::Cow;

use anyhow::{Result, bail};

use crate::read::{
    cost::CostField,
    names::{self, Field},
    options::Column,
};

/// A log whose names are data would have any number of fields.
pub(super) const MOST_FIELDS: usize = 1000;

/// What a line turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parsed {
    /// It has values.
    Entry,
    /// It names the fields of the lines below.
    Names,
    /// It is part of the format, and says nothing of requests.
    Filler,
    /// It tells of something other than a request.
    NoRequest,
}

/// Why a line cannot be read.
pub(super) type Damage = Cow<'static, str>;

pub(super) trait Syntax {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage>;

    /// Moves on to the line's next key, if it has several, and returns whether there was one.
    fn advance(&mut self) -> bool {
        false
    }

    fn fields(&self) -> &[Field];

    /// A field's value in the entry that was parsed last, or nothing if the entry lacks it.
    fn value(&self, index: usize) -> Cow<'_, [u8]>;

    /// The index of a field that the user picked.
    fn find(&self, column: &Column) -> Result<usize> {
        let count = self.fields().len();
        match column {
            Column::Name(name) => names::find(self.fields(), name, "the log"),
            Column::Number(number) if number.get() <= count => Ok(number.get() - 1),
            Column::Number(number) => bail!("there is no column {number}, only {count}"),
        }
    }

    /// The field that seems to say what a request cost.
    fn cost(&self) -> Option<CostField> {
        CostField::by_name(self.fields())
    }

    /// What to call a field in a message.
    fn label(&self, index: usize) -> String {
        names::list(self.fields(), [index])
    }
}

/// Whether enough of a file's first lines fit a syntax for the file to be a log, if a damaged one.
pub(super) fn is_enough(fitting: usize, lines: usize) -> bool {
    fitting > 0 && 10 * fitting >= lines
}

/// The `/a?b` of `GET /a?b HTTP/1.1`. What is no request line stays whole.
pub(super) fn target(request: &[u8]) -> &[u8] {
    let method = request
        .iter()
        .take_while(|byte| byte.is_ascii_alphabetic())
        .count();
    let Some(rest) = request[method..].strip_prefix(b" ") else {
        return request;
    };
    let rest = rest.trim_ascii();
    match memchr::memrchr(b' ', rest) {
        Some(space) if rest[space..].starts_with(b" HTTP/") => rest[..space].trim_ascii_end(),
        _ => rest,
    }
}

pub(super) fn without_query(url: &[u8]) -> &[u8] {
    &url[..memchr::memchr(b'?', url).unwrap_or(url.len())]
}

/// The length, with both quotes, of the quoted text that `text` opens with. `\` escapes a byte.
pub(super) fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut end = text.starts_with(b"\"").then_some(1)?;
    loop {
        end += memchr::memchr2(b'"', b'\\', text.get(end..)?)?;
        if text[end] == b'"' {
            return Some(end + 1);
        }
        end += 2;
    }
}
