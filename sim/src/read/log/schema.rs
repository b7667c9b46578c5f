//! Which of a log's fields say what.

use std::borrow::Cow;

use anyhow::{Context, Result, ensure};

use super::syntax::{self, Damage, Syntax};
use crate::read::{
    fields,
    lines::quoted,
    names::{self, is_missing},
    options::{ANY, Column, LogOptions, Options},
};

/// What one line says. What the log has no field for is `None`.
pub(super) struct Entry<'a> {
    /// Empty if the line is not about a request.
    pub(super) key: &'a [u8],
    pub(super) method: Option<Cow<'a, [u8]>>,
    pub(super) status: Option<Cow<'a, [u8]>>,
    pub(super) size: Option<u64>,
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
    status: Option<usize>,
    size: Option<usize>,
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
        Ok(Self {
            keys,
            url,
            query,
            method: tested(
                "method",
                &logs.method,
                &logs.method_column,
                names::method(fields),
            )?,
            status: tested(
                "status",
                &logs.status,
                &logs.status_column,
                names::status_field(fields),
            )?,
            size,
            ignores_query: logs.ignore_query,
            key: Vec::new(),
        })
    }

    pub(super) fn describe(&self, log: &dyn Syntax) -> String {
        let keys = Vec::from_iter(
            self.keys
                .iter()
                .chain(&self.query)
                .map(|&key| log.label(key)),
        );
        let mut parts = vec![format!("key in {}", keys.join(" and "))];
        for (what, index) in [
            ("size", self.size),
            ("method", self.method),
            ("status", self.status),
        ] {
            parts.push(index.map_or_else(
                || format!("no {what}"),
                |index| format!("{what} in {}", log.label(index)),
            ));
        }
        parts.join(", ")
    }

    /// What the line that `log` parsed last says.
    pub(super) fn entry<'a>(&'a mut self, log: &'a dyn Syntax) -> Result<Entry<'a>, Damage> {
        self.write_key(log)?;
        let size = |index: usize| match &*log.value(index) {
            // Some servers write -1 for a length that they do not know.
            b"" | b"-" | b"-1" => Ok(0),
            text => fields::whole_number(text)
                .map_err(|cause| format!("the size {} {cause}", quoted(text))),
        };
        Ok(Entry {
            key: &self.key,
            method: self.method.map(|index| log.value(index)),
            status: self.status.map(|index| log.value(index)),
            size: self
                .size
                .filter(|_| !self.key.is_empty())
                .map(size)
                .transpose()?,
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
            if fields::is_rounded(part) {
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
