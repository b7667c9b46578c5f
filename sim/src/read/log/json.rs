//! JSON lines. A nested field goes by its path, like `request.uri`.

use std::borrow::Cow;

use anyhow::{Result, bail};
use foldhash::HashMap;
use serde_json::{Map, Value};

use super::{
    mend::mended,
    syntax::{self, Damage, MOST_FIELDS, Parsed, Syntax},
};
use crate::read::{
    cost::CostField,
    names::{self, Field, Names},
    options::Column,
};

/// Where Docker, journald and log shippers put the line that a program wrote.
static MESSAGE: Names = Names::new("log message msg textpayload line");

/// The object in a line. A time or a container's name may precede it, and in an array a comma or a
/// bracket follows it.
fn object(line: &[u8]) -> Result<Map<String, Value>, Damage> {
    let start = memchr::memchr(b'{', line).ok_or("it has no JSON object")?;
    let padding = line
        .iter()
        .rev()
        .take_while(|byte| b" \t,]".contains(byte))
        .count();
    let text = &line[start..line.len() - padding];
    if !text.ends_with(b"}") {
        return Err("it is cut short".into());
    }
    serde_json::from_slice(text)
        .or_else(|_| serde_json::from_str(&mended(text)))
        .map_err(|error| format!("it is not JSON from column {}", start + error.column()).into())
}

fn text(value: &Value) -> Option<Cow<'_, [u8]>> {
    match value {
        Value::String(text) => Some(text.as_bytes().trim_ascii().into()),
        Value::Number(number) => Some(number.to_string().into_bytes().into()),
        Value::Null => Some(Cow::default()),
        // Go writes each header as a list.
        Value::Array(values) if values.len() == 1 => text(&values[0]),
        _ => None,
    }
}

pub(super) struct JsonLines {
    fields: Vec<Field>,
    paths: Vec<Vec<String>>,
    entry: Map<String, Value>,
}

impl JsonLines {
    /// The fields are those that any of `lines` has. `is_named` if the user says that this is the
    /// format.
    pub(super) fn detect(lines: &[&[u8]], is_named: bool) -> Result<Option<Self>> {
        let starts_object = |line: &[u8]| {
            let line = line.trim_ascii_start();
            line.strip_prefix(b"[")
                .unwrap_or(line)
                .trim_ascii_start()
                .starts_with(b"{")
        };
        let mut log = Self {
            fields: Vec::new(),
            paths: Vec::new(),
            entry: Map::new(),
        };
        let (mut indices, mut objects, mut bare) = (HashMap::default(), 0, 0);
        for line in lines {
            if let Some(object) = object(line).ok().filter(|object| !object.is_empty()) {
                log.add_fields(&object, &mut Vec::new(), &mut indices);
                objects += 1;
                bare += usize::from(starts_object(line));
            }
        }
        // A table may end in a column of JSON.
        let is_web = || names::status_field(&log.fields).is_some() && names::has_url(&log.fields);
        if syntax::is_enough(bare, lines.len())
            || (syntax::is_enough(objects, lines.len()) && (is_named || is_web()))
        {
            return Ok(Some(log));
        }
        let first = lines.first().map_or(&[][..], |line| line.trim_ascii());
        if matches!(first, b"[" | b"{") && lines.len() > 1 || first.starts_with(b"[{\"") {
            bail!(
                "this JSON does not have one object a line; `jq -c .` or `jq -c '.[]'` makes it so"
            );
        }
        Ok(is_named.then_some(log))
    }

    fn add_fields(
        &mut self,
        object: &Map<String, Value>,
        path: &mut Vec<String>,
        indices: &mut HashMap<Vec<String>, usize>,
    ) {
        for (name, value) in object {
            path.push(name.clone());
            if let Value::Object(inner) = value {
                self.add_fields(inner, path, indices);
            } else if let Some(text) = text(value) {
                if !indices.contains_key(path) && self.paths.len() < MOST_FIELDS {
                    indices.insert(path.clone(), self.paths.len());
                    self.fields.push(Field::new(path.join(".").as_bytes()));
                    self.paths.push(path.clone());
                }
                if let Some(&index) = indices.get(path) {
                    self.fields[index].add_example(&text);
                }
            }
            path.pop();
        }
    }

    /// The field that may hold another log's lines, if this one has no URLs of its own.
    pub(super) fn message(&self) -> Option<usize> {
        let found = self
            .fields
            .iter()
            .position(|field| MESSAGE.contains(field.name()));
        found.filter(|_| !names::has_url(&self.fields))
    }
}

impl Syntax for JsonLines {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        if matches!(line.trim_ascii(), b"[" | b"]") {
            return Ok(Parsed::Filler);
        }
        self.entry = object(line)?;
        Ok(Parsed::Entry)
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        let (first, rest) = self.paths[index].split_first().expect("a path has a name");
        let inner = |outer| {
            rest.iter()
                .try_fold(outer, |outer: &Value, name| outer.get(name))
        };
        self.entry
            .get(first)
            .and_then(inner)
            .and_then(text)
            .unwrap_or_default()
    }

    fn find(&self, column: &Column) -> Result<usize> {
        match column {
            Column::Name(name) => names::find(&self.fields, name, "the log"),
            Column::Number(_) => bail!(
                "JSON fields go by name; the log has {}",
                names::list(&self.fields, 0..self.fields.len())
            ),
        }
    }
}

/// A log whose lines are each in a field of a JSON line.
pub(super) struct Wrapped {
    outer: JsonLines,
    message: usize,
    inner: Box<dyn Syntax>,
}

impl Wrapped {
    pub(super) fn new(outer: JsonLines, message: usize, inner: Box<dyn Syntax>) -> Self {
        Self {
            outer,
            message,
            inner,
        }
    }
}

impl Syntax for Wrapped {
    fn parse(&mut self, line: &[u8]) -> Result<Parsed, Damage> {
        match self.outer.parse(line)? {
            Parsed::Entry => self.inner.parse(&self.outer.value(self.message)),
            other => Ok(other),
        }
    }

    fn advance(&mut self) -> bool {
        self.inner.advance()
    }

    fn fields(&self) -> &[Field] {
        self.inner.fields()
    }

    fn value(&self, index: usize) -> Cow<'_, [u8]> {
        self.inner.value(index)
    }

    fn find(&self, column: &Column) -> Result<usize> {
        self.inner.find(column)
    }

    fn cost(&self) -> Option<CostField> {
        self.inner.cost()
    }

    fn label(&self, index: usize) -> String {
        self.inner.label(index)
    }
}
