//! Which of a log's fields say what.

use std::borrow::Cow;

use anyhow::{Context, Result, ensure};

use super::syntax::{self, Damage, Syntax};
use crate::read::{
    NO_OPERATIONS,
    cost::{self, Cost, CostField},
    lines::quoted,
    names::{self, Field, is_missing},
    numbers::{self, Notation},
    operation,
    options::{ANY, Column, LogOptions, Options},
};

/// What one line says. What the log has no field for is `None`.
pub(super) struct Entry<'a> {
    /// Empty if the line is not about a request.
    pub(super) key: &'a [u8],
    pub(super) method: Option<Cow<'a, [u8]>>,
    /// What a log that is not about HTTP has in place of a method.
    pub(super) operation: Option<Cow<'a, [u8]>>,
    pub(super) status: Option<Cow<'a, [u8]>>,
    pub(super) size: Option<u64>,
    /// Whether the size had a fraction.
    pub(super) is_rounded: bool,
    pub(super) cost: Option<Cost>,
    /// How many times the request is made.
    pub(super) repeats: u64,
    /// Whether the line is about HTTP, where a size of 0 means that no body was sent.
    pub(super) is_web: bool,
}

/// Indices of fields.
pub(super) struct Schema {
    keys: Vec<usize>,
    /// The one that is a URL, or a request line with one.
    url: Option<usize>,
    query: Option<usize>,
    method: Option<usize>,
    operation: Option<usize>,
    status: Option<usize>,
    size: Option<usize>,
    repeats: Option<usize>,
    cost: Option<CostField>,
    notation: Notation,
    needs_sizes: bool,
    ignores_query: bool,
    key: Vec<u8>,
}

impl Schema {
    /// Goes by the user's picks, and then by the fields' names.
    pub(super) fn new(log: &dyn Syntax, options: &Options, logs: &LogOptions) -> Result<Self> {
        let fields = log.fields();
        let picked = options.key_column.iter().map(|column| log.find(column));
        let mut keys = picked.collect::<Result<Vec<_>>>()?;
        let (mut query, url) = (None, names::url(fields));
        let url = if keys.is_empty() {
            url?
        } else {
            url.unwrap_or(None)
        };
        if keys.is_empty() {
            let key = if url.is_some() {
                url
            } else {
                names::key(fields)?
            };
            keys.push(key.with_context(|| {
                format!(
                    "which of {} is the key? Pass --key-column",
                    names::list(fields, 0..fields.len())
                )
            })?);
            query = names::query(fields).filter(|_| url.is_some() && !logs.ignore_query);
        }
        let size = match &options.size_column {
            Some(column) => Some(log.find(column)?),
            None if options.unit_size => names::size(fields).unwrap_or(None),
            None => names::size(fields)?,
        };
        let tested =
            |what: &str, wanted: &[String], pick: &Option<Column>, usual: Option<usize>| {
                let found = pick
                    .as_ref()
                    .map(|column| log.find(column))
                    .transpose()?
                    .or(usual);
                ensure!(
                    found.is_some() || wanted.iter().all(|wanted| wanted == ANY),
                    "--{what} needs a field with the {what}; pick it with --{what}-column"
                );
                Ok(found)
            };
        let is_free = |index: &usize| !keys.contains(index) && size != Some(*index);
        let (usual_method, usual_operation) = (
            names::method(fields),
            operation::field(fields).filter(is_free),
        );
        let action = tested(
            "method",
            &logs.method,
            &logs.method_column,
            usual_method.or(usual_operation),
        )?;
        let status = tested(
            "status",
            &logs.status,
            &logs.status_column,
            names::status_field(fields),
        )?;
        let is_method = |index: &usize| {
            let is_operation = usual_method.is_none() && usual_operation == Some(*index);
            (url.is_some() || status.is_some())
                && !is_operation
                && fields.get(*index).is_none_or(Field::may_be_method)
        };
        let operation = action.filter(|index| !is_method(index));
        ensure!(!options.reads_only || operation.is_some(), NO_OPERATIONS);
        let sizes = size.and_then(|index| fields.get(index));
        let usual_cost = log.cost().filter(|cost| is_free(&cost.index));
        Ok(Self {
            cost: CostField::choose(&logs.costs, fields, |column| log.find(column), usual_cost)?,
            repeats: names::repeats(fields).filter(is_free),
            keys,
            url,
            query,
            method: action.filter(is_method),
            operation,
            status,
            size,
            notation: Notation::of(sizes.into_iter().flat_map(Field::examples)),
            needs_sizes: !options.unit_size,
            ignores_query: logs.ignore_query,
            key: Vec::new(),
        })
    }

    /// Notes on which fields are read, and on those that are not and might have been.
    pub(super) fn describe(&self, log: &dyn Syntax) -> Vec<String> {
        let keys = Vec::from_iter(
            self.keys
                .iter()
                .chain(&self.query)
                .map(|&key| log.label(key)),
        );
        let mut parts = vec![format!("key in {}", keys.join(" and "))];
        let mut used = self.keys.clone();
        // Each with whether to say that it is missing.
        for (what, index, is_expected) in [
            ("size", self.size, true),
            ("method", self.method, self.operation.is_none()),
            ("operation", self.operation, false),
            ("status", self.status, self.operation.is_none()),
            ("repeats", self.repeats, false),
        ] {
            match index {
                Some(index) => parts.push(format!("{what} in {}", log.label(index))),
                None => parts.extend(is_expected.then(|| format!("no {what}"))),
            }
            used.extend(index);
        }
        let mut notes = vec![parts.join(", ")];
        let fields = log.fields();
        if self.method.or(self.operation).is_none()
            && let Some(index) = operation::ignored_field(fields, &used)
        {
            let label = log.label(index);
            notes.push(operation::ignored_note(
                &fields[index],
                &label,
                label.trim_matches('"'),
            ));
        }
        if self.status.is_none() {
            notes.extend(names::ignored_repeats(fields, &used));
        }
        notes.extend(self.cost.map(|cost| cost.describe(&log.label(cost.index))));
        notes
    }

    /// What the line that `log` parsed last says.
    pub(super) fn entry<'a>(&'a mut self, log: &'a dyn Syntax) -> Result<Entry<'a>, Damage> {
        self.write_key(log)?;
        let size = |index: usize| match &*log.value(index) {
            // Some servers write -1 for a length that they do not know.
            b"" | b"-" | b"-1" => Ok((0, false)),
            text if !self.needs_sizes => {
                Ok((u64::from(numbers::whole_number(text) != Ok(0)), false))
            }
            text => self
                .notation
                .size(text)
                .map_err(|cause| format!("the size {} {cause}", quoted(text))),
        };
        let repeats = |index: usize| {
            let text = log.value(index);
            numbers::repeats(&text).map_err(|cause| format!("the count {} {cause}", quoted(&text)))
        };
        let size = self
            .size
            .filter(|_| !self.key.is_empty())
            .map(size)
            .transpose()?;
        Ok(Entry {
            key: &self.key,
            method: self.method.map(|index| log.value(index)),
            operation: self.operation.map(|index| log.value(index)),
            status: self.status.map(|index| log.value(index)),
            size: size.map(|(size, _)| size),
            is_rounded: size.is_some_and(|(_, is_rounded)| is_rounded),
            cost: (self.cost).and_then(|cost| cost::read(&log.value(cost.index), cost.scale)),
            repeats: self.repeats.map_or(Ok(1), repeats)?,
            is_web: self.url.is_some() || self.status.is_some(),
        })
    }

    fn write_key(&mut self, log: &dyn Syntax) -> Result<(), Damage> {
        self.key.clear();
        let mut has_part = false;
        for (place, &index) in self.keys.iter().enumerate() {
            let value = log.value(index);
            let mut part = if self.url == Some(index) {
                syntax::target(&value)
            } else {
                &value
            };
            if self.ignores_query {
                part = syntax::without_query(part);
            }
            if numbers::is_rounded(part) {
                return Err(format!(
                    "the key {} has lost digits; write keys as text",
                    quoted(part)
                )
                .into());
            }
            // The zero keeps ("ab", "c") and ("a", "bc") apart.
            self.key.extend((place > 0).then_some(0));
            if !is_missing(part) {
                self.key.extend_from_slice(part);
                has_part = true;
            }
        }
        if !has_part {
            self.key.clear();
        } else if let Some(query) = self.query.map(|index| log.value(index)) {
            let query = query.strip_prefix(b"?").unwrap_or(&query);
            if !is_missing(query) && !self.key.contains(&b'?') {
                self.key.push(b'?');
                self.key.extend_from_slice(query);
            }
        }
        Ok(())
    }
}
