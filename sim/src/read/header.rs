//! Finds the key and the size among a table's columns.

use anyhow::{Result, anyhow, bail, ensure};

use super::{
    Column, Format, Options,
    fields::{self, Fields},
    layout::{Field, Layout, PUBLISHED, Role},
    quoted,
};

// Names are listed as `normalise` leaves them.
const KEY_NAMES: &str = "key keys id ids obj objid object objectid objectkey cachekey item itemid \
    url uri path lbn lba block blockid hashedhostpathquery hashedpathquery";
const SIZE_NAMES: &str = "size objsize objectsize bytes sizebytes sizeinbytes responsesize \
    valuesize length contentlength weight";
const TIME_NAMES: &str = "time timestamp ts clocktime date datetime relativeunix";

/// Leaves `Object ID`, `object_id` and `objectId` the same.
fn normalise(name: &[u8]) -> String {
    let name = String::from_utf8_lossy(name).to_lowercase();
    name.chars()
        .filter(|letter| letter.is_alphanumeric())
        .collect()
}

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// A line that may name the columns.
pub(super) struct Header {
    written: Vec<String>,
    names: Vec<String>,
}

impl Header {
    pub(super) fn new(fields: &Fields) -> Self {
        let written = |name| String::from_utf8_lossy(name).into_owned();
        Self {
            written: fields.iter().map(written).collect(),
            names: fields.iter().map(normalise).collect(),
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        let name = normalise(name.as_bytes());
        self.names.iter().position(|candidate| *candidate == name)
    }

    fn positions(&self, names: &str) -> Vec<usize> {
        (0..self.names.len())
            .filter(|&index| is_among(names, &self.names[index]))
            .collect()
    }

    /// How many of the columns have a name that is usual, or that the user picked.
    pub(super) fn known_names(&self, options: &Options) -> usize {
        let picked = options
            .key_column
            .iter()
            .chain(&options.size_column)
            .filter(|column| matches!(column, Column::Name(name) if self.position(name).is_some()));
        let usual = [KEY_NAMES, SIZE_NAMES, TIME_NAMES].map(|names| self.positions(names).len());
        picked.count() + usual.iter().sum::<usize>()
    }

    /// Whether the key's or the size's column has a usual name.
    pub(super) fn names_key_or_size(&self) -> bool {
        !self.positions(KEY_NAMES).is_empty() || !self.positions(SIZE_NAMES).is_empty()
    }

    /// The published layout whose columns these are, in any order.
    pub(super) fn published(&self, only: Option<Format>) -> Option<Layout> {
        let formats = only.as_ref().map_or(&PUBLISHED[..], std::slice::from_ref);
        formats.iter().find_map(|&format| {
            let mut layout = Layout::published(format);
            for field in &mut layout.fields {
                field.index = self.position(&field.name)?;
            }
            // The header vouches for the columns, so a time may be written in any way.
            let numbers = layout
                .fields
                .iter_mut()
                .filter(|field| field.role == Role::Number);
            numbers.for_each(|field| field.role = Role::Unused);
            // More columns beside `time id size` make a table, in which the key may be another.
            let is_exact =
                std::mem::replace(&mut layout.width, self.names.len()) == self.names.len();
            (is_exact || format != Format::TimeIdSize).then_some(layout)
        })
    }

    fn list(&self, indices: impl IntoIterator<Item = usize>) -> String {
        let names = indices
            .into_iter()
            .map(|index| quoted(self.written[index].as_bytes()));
        names.take(30).collect::<Vec<_>>().join(", ")
    }

    fn all(&self) -> String {
        self.list(0..self.names.len())
    }

    fn find(&self, name: &str) -> Result<usize> {
        let matching = |names: &[String], name: &str| -> Vec<usize> {
            (0..names.len())
                .filter(|&index| names[index] == name)
                .collect()
        };
        let mut found = matching(&self.written, name);
        if found.is_empty() {
            found = matching(&self.names, &normalise(name.as_bytes()));
        }
        match found[..] {
            [index] => Ok(index),
            [] => bail!("no column is named {name:?}; the header has {}", self.all()),
            _ => bail!("several columns are named {name:?}; pick one by number"),
        }
    }

    /// The one column with a usual name for `what`, if there is one.
    fn usual(&self, names: &str, what: &str) -> Result<Option<usize>> {
        let found = self.positions(names);
        ensure!(
            found.len() < 2,
            "the {what} could be any of {}; pick it with --{what}-column",
            self.list(found)
        );
        Ok(found.first().copied())
    }
}

/// The layout of a table, from the user's picks and then from its header. `first` is its first
/// record.
pub(super) fn table(header: Option<&Header>, first: &Fields, options: &Options) -> Result<Layout> {
    let width = header.map_or(first.len(), |header| header.names.len());
    let find = |column: &Column| match (column, header) {
        (Column::Number(number), _) if number.get() <= width => Ok(number.get() - 1),
        (Column::Number(number), _) => bail!("there is no column {number}, only {width}"),
        (Column::Name(name), Some(header)) => header.find(name),
        (Column::Name(name), None) => bail!("no header names a column {name:?}; pick it by number"),
    };

    let mut keys = options
        .key_column
        .iter()
        .map(find)
        .collect::<Result<Vec<_>>>()?;
    if keys.is_empty() {
        let header = header.ok_or(anyhow!("there is no header; pass --key-column NUMBER"))?;
        keys.push(header.usual(KEY_NAMES, "key")?.ok_or_else(|| {
            anyhow!(
                "which of {} is the key? Pass --key-column and --size-column",
                header.all()
            )
        })?);
    }
    let size = match (&options.size_column, header) {
        (Some(column), _) => Some(find(column)?),
        (None, Some(header)) if !options.unit_size => header.usual(SIZE_NAMES, "size")?,
        (None, _) => None,
    };
    if let (None, Some(header), true) = (size, header, options.key_column.is_empty()) {
        let could_be_size = |index: &usize| {
            !keys.contains(index)
                && !is_among(TIME_NAMES, &header.names[*index])
                && first.get(*index).first().is_some_and(u8::is_ascii_digit)
        };
        let candidates: Vec<_> = (0..width).filter(could_be_size).collect();
        ensure!(
            options.unit_size || candidates.is_empty(),
            "is the size in {}? Pass --size-column, or --unit-size to count entries",
            header.list(candidates)
        );
    }

    let field = |index: usize, role, fallback: &str| Field {
        index,
        name: header
            .map_or(fallback, |header| &header.written[index])
            .to_owned()
            .into(),
        role,
    };
    let keys = keys.into_iter().map(|index| field(index, Role::Key, "key"));
    let fields = keys
        .chain(size.map(|index| field(index, Role::Size, "size")))
        .collect();
    Ok(Layout {
        format: Format::Csv,
        fields,
        width,
    })
}

/// Says which columns `table` chose.
pub(super) fn describe(layout: &Layout) -> String {
    let columns = |role| {
        let fields = layout.fields.iter().filter(|field| field.role == role);
        let each =
            fields.map(|field| format!("{} ({})", field.index + 1, field.name.escape_debug()));
        each.collect::<Vec<_>>().join(" and ")
    };
    match columns(Role::Size).as_str() {
        "" => format!("key in column {}, every size 1", columns(Role::Key)),
        size => format!(
            "key in column {}, size in column {size}",
            columns(Role::Key)
        ),
    }
}

/// Whether a line holds words only, as a header does.
pub(super) fn is_words(fields: &Fields) -> bool {
    !fields.iter().any(fields::is_number)
}
