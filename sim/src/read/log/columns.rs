//! Logs whose columns a line names: W3C logs, and tables that are read as logs.

use std::{borrow::Cow, ops::RangeInclusive};

use super::syntax::{Damage, Parsed, Syntax};
use crate::read::{
    fields::{Fields, Separator, unquoted},
    layout::Layout,
    lines::Line,
    names::Field,
    plan::Plan,
};

/// The names in a `#Fields:` line.
pub(super) fn directive(line: &[u8]) -> Option<impl Iterator<Item = &[u8]>> {
    let (start, rest) = line.trim_ascii_start().split_at_checked("#Fields:".len())?;
    let names = rest.split(|byte| byte.is_ascii_whitespace() || *byte == b',');
    start
        .eq_ignore_ascii_case(b"#Fields:")
        .then(|| names.filter(|name| !name.is_empty()))
}

/// IIS names the fields anew whenever it starts, and they may differ from those above.
pub(super) struct W3c {
    columns: Columns,
    /// The separator of lines that have no tab.
    separator: Separator,
    given: Option<Separator>,
}

impl W3c {
    pub(super) fn new(given: Option<Separator>) -> Self {
        let separator = Separator::Whitespace;
        Self {
            columns: Columns {
                fields: Vec::new(),
                widths: 0..=0,
                values: Fields::new(separator),
                header: None,
                layout: None,
            },
            separator,
            given,
        }
    }
}

impl Syntax for W3c {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        if let Some(names) = directive(line) {
            self.columns.fields = names.map(Field::new).collect();
            self.columns.widths = self.columns.fields.len()..=self.columns.fields.len();
            self.separator = match line.contains(&b',') {
                true => Separator::Character(b','),
                false => Separator::Whitespace,
            };
            return Ok(Parsed::Names);
        }
        if line.trim_ascii_start().starts_with(b"#") {
            return Ok(Parsed::Filler);
        }
        if self.columns.fields.is_empty() {
            return Err("no #Fields: line is above it".into());
        }
        // CloudFront puts spaces between the names, and tabs between the values.
        let tab = line
            .trim_ascii()
            .contains(&b'\t')
            .then_some(Separator::Character(b'\t'));
        let values = &mut self.columns.values;
        values.set_separator(self.given.or(tab).unwrap_or(self.separator));
        // Most servers quote nothing, so a quote in a user agent means nothing.
        values.split_ignoring_quotes(line);
        if values.len() == self.columns.fields.len() {
            return Ok(Parsed::Entry);
        }
        self.columns.parse(line)
    }

    fn fields(&self) -> &[Field] {
        self.columns.fields()
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        unquoted(self.columns.values.get(index)).into()
    }
}

pub(super) struct Columns {
    fields: Vec<Field>,
    /// How many fields a line may have.
    widths: RangeInclusive<usize>,
    values: Fields,
    /// Files that were joined repeat it.
    header: Option<Vec<u8>>,
    /// A table has one.
    layout: Option<Layout>,
}

impl Columns {
    pub(super) fn table(plan: &Plan, sample: &[Line]) -> Self {
        let widths = plan.layout().widths();
        Self {
            fields: plan.columns(sample),
            widths: match plan.header() {
                Some(_) => widths,
                // Where nothing names the columns, the server may have come to write more of them.
                None => *widths.start()..=usize::MAX,
            },
            values: Fields::new(plan.separator()),
            header: plan.header().map(|header| header.text().to_vec()),
            layout: Some(plan.layout().clone()),
        }
    }
}

impl Syntax for Columns {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        if self.header.as_deref() == Some(line) {
            return Ok(Parsed::Filler);
        }
        if !self.values.split(line) {
            return Err("a quote is opened and not closed".into());
        }
        let (expected, found) = (self.fields.len(), self.values.len());
        if found < *self.widths.start() || self.values.filled() > *self.widths.end() {
            return Err(format!("expected {expected} fields, found {found}").into());
        }
        if self
            .layout
            .as_ref()
            .is_some_and(|layout| layout.is_total(&self.values))
        {
            return Err("it is a row of totals".into());
        }
        Ok(Parsed::Entry)
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        self.values.get(index).into()
    }
}
