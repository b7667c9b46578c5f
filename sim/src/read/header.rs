//! Finds the key, the size and the operation among a table's columns.

use anyhow::{Context, Result, bail, ensure};

use super::{
    cost,
    fields::Fields,
    layout::{self, Layout, Role},
    names::{self, Field, Names},
    numbers, operation,
    options::{Column, Format, Options},
    published::PUBLISHED,
};

// A table may be about anything, so where it has two of these names, neither is preferred.
static PLAIN_KEY: Names = Names::new(
    "key keys id ids obj objid object objectid objectkey cachekey item itemid url uri path lbn \
     lba block blockid hashedhostpathquery hashedpathquery",
);
static PLAIN_SIZE: Names = Names::new(
    "size objsize objectsize bytes sizebytes sizeinbytes responsesize valuesize length \
     contentlength weight",
);

/// A line that may name the columns.
pub(super) struct Header {
    columns: Vec<Field>,
}

impl Header {
    pub(super) fn new(fields: &Fields) -> Self {
        Self {
            columns: fields.iter().map(Field::new).collect(),
        }
    }

    /// Stands in for the header of a table that has none.
    pub(super) fn numbered(width: usize) -> Self {
        let column = |number: usize| Field::new(number.to_string().as_bytes());
        Self {
            columns: (1..=width).map(column).collect(),
        }
    }

    /// The columns, with their values in `rows`.
    pub(super) fn columns(&self, rows: &[Fields]) -> Vec<Field> {
        let column = |(index, named): (usize, &Field)| {
            let mut column = Field::new(named.written().as_bytes());
            rows.iter()
                .for_each(|row| column.add_example(row.get(index)));
            column
        };
        self.columns.iter().enumerate().map(column).collect()
    }

    fn position(&self, name: &str) -> Option<usize> {
        let name = names::normalise(name);
        self.columns.iter().position(|column| column.name() == name)
    }

    fn count(&self, test: impl Fn(&str) -> bool) -> usize {
        self.columns
            .iter()
            .filter(|column| test(column.name()))
            .count()
    }

    /// How many of the columns have a name that is usual, or that the user picked.
    pub(super) fn known_names(&self, options: &Options) -> usize {
        let picked = options
            .picks()
            .filter(|column| matches!(column, Column::Name(name) if self.position(name).is_some()));
        picked.count() + self.count(|name| is_key_or_size(name) || names::TIME.contains(name))
    }

    /// Whether the key's or the size's column has a usual name.
    pub(super) fn names_key_or_size(&self) -> bool {
        self.count(is_key_or_size) > 0
    }

    /// Whether at least half of the names are usual or picked, as those of a title's words are not.
    pub(super) fn is_mostly_known(&self, options: &Options) -> bool {
        let is_other = |name: &str| {
            operation::is_name(name) || names::STATUS.contains(name) || names::METHOD.contains(name)
        };
        2 * (self.known_names(options) + self.count(is_other)) >= self.columns.len()
    }

    /// Whether the user picked the key by a name that is here.
    pub(super) fn has_picked_key(&self, options: &Options) -> bool {
        let is_here = |column: &Column| matches!(column, Column::Name(name) if self.has(name));
        options.key_column.iter().any(is_here)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.position(name).is_some()
    }

    /// The published layout whose columns these are, in any order.
    pub(super) fn published(&self, only: Option<Format>) -> Option<Layout> {
        let formats = only.as_ref().map_or(&PUBLISHED[..], std::slice::from_ref);
        let layout =
            |&format| Layout::rearranged(format, self.columns.len(), |name| self.position(name));
        formats.iter().find_map(layout)
    }
}

fn is_key_or_size(name: &str) -> bool {
    // A title may well have the word "request".
    [&names::KEY, &names::URL, &names::SIZE]
        .iter()
        .any(|names| names.contains(name))
        && !names::MAYBE_URL.contains(name)
}

/// The layout of a table, from the user's picks and then from its header and its first `rows`.
pub(super) fn table(header: Option<&Header>, rows: &[Fields], options: &Options) -> Result<Layout> {
    let columns = header.map(|header| header.columns(rows));
    let columns = columns.as_deref();
    let is_ragged = header.is_none() && is_ragged(rows);
    let width = match columns {
        Some(columns) => columns.len(),
        None if is_ragged => rows.iter().map(Fields::len).fold(0, usize::max),
        None => rows[0].len(),
    };
    let find = |column: &Column| match (column, columns) {
        (Column::Number(number), _) if number.get() <= width => Ok(number.get() - 1),
        (Column::Number(number), _) => bail!("there is no column {number}, only {width}"),
        (Column::Name(name), Some(columns)) => names::find(columns, name, "the header"),
        (Column::Name(name), None) => bail!("no header names a column {name:?}; pick it by number"),
    };

    let mut roles = Vec::new();
    for column in &options.key_column {
        roles.push((find(column)?, Role::Key));
    }
    if roles.is_empty() {
        roles = usual_key(columns.context("there is no header; pass --key-column NUMBER")?)?;
    }
    let size = match (&options.size_column, columns) {
        (Some(column), _) => Some(find(column)?),
        (None, Some(columns)) if !options.unit_size => usual_size(columns)?,
        (None, _) => None,
    };
    if let Some(columns) = columns {
        let usual = [
            (usual_operation(columns), Role::Operation(&[])),
            (names::repeats(columns), Role::Repeats),
        ];
        for (index, role) in usual {
            let is_free =
                |index: &usize| size != Some(*index) && roles.iter().all(|(own, _)| own != index);
            roles.extend(index.filter(is_free).map(|index| (index, role)));
        }
    }
    if let (None, Some(columns), Some(first)) = (size, columns, rows.first())
        && options.key_column.is_empty()
        && !options.unit_size
    {
        let could_be_size = |&index: &usize| {
            roles.iter().all(|&(used, _)| used != index)
                && !names::TIME.contains(columns[index].name())
                && !operation::is_name(columns[index].name())
                && !cost::is_name(columns[index].written())
                && !columns[index].is_unique_id()
                && first.get(index).first().is_some_and(u8::is_ascii_digit)
        };
        let candidates: Vec<_> = (0..width).filter(could_be_size).collect();
        ensure!(
            candidates.is_empty(),
            "is the size in {}? Pass --size-column, or --unit-size to count entries",
            names::list(columns, candidates)
        );
    }
    roles.extend(size.map(|index| (index, Role::LooseSize)));

    let field = |(index, role): (usize, Role)| {
        let unnamed = if role == Role::Key { "key" } else { "size" };
        let name = columns.map_or(unnamed, |columns| columns[index].written());
        layout::Field {
            index,
            name: name.to_owned().into(),
            role,
        }
    };
    let layout = Layout::new(Format::Csv, roles.into_iter().map(field).collect(), width)
        .with_sizes_of(rows, true);
    Ok(match header {
        Some(_) => layout.with_short_rows(rows),
        None if is_ragged => layout.with_short_rows(rows).with_long_rows(),
        None => layout,
    })
}

/// Whether the rows differ in their number of fields too often for that to be damage.
pub(super) fn is_ragged(rows: &[Fields]) -> bool {
    let mut widths = Vec::from_iter(rows.iter().map(Fields::len));
    widths.sort_unstable();
    let usual = widths.chunk_by(usize::eq).map(<[usize]>::len).max();
    let others = rows.len() - usual.unwrap_or(0);
    others > 1 && 10 * others >= rows.len()
}

/// A web log's methods are left to the options for logs, which go by its statuses too.
fn usual_operation(columns: &[Field]) -> Option<usize> {
    let method = names::method(columns).filter(|_| names::is_web(columns));
    operation::field(columns).filter(|&index| Some(index) != method)
}

fn positions(columns: &[Field], names: &Names) -> Vec<usize> {
    (0..columns.len())
        .filter(|&index| names.contains(columns[index].name()))
        .collect()
}

fn only(columns: &[Field], found: &[usize], what: &str) -> Result<Option<usize>> {
    ensure!(
        found.len() < 2,
        "the {what} could be any of {}; pick it with --{what}-column",
        names::list(columns, found.iter().copied())
    );
    Ok(found.first().copied())
}

fn usual_key(columns: &[Field]) -> Result<Vec<(usize, Role)>> {
    let mut found = positions(columns, &PLAIN_KEY);
    if found.len() > 1 {
        found.retain(|&index| !columns[index].is_unique_id());
    }
    let plain = only(columns, &found, "key")?;
    if plain.is_none_or(|index| columns[index].name() == "id")
        && let Some(url) = names::url(columns)?
    {
        let query = names::query(columns).map(|index| (index, Role::Query));
        return Ok([(url, Role::Key)].into_iter().chain(query).collect());
    }
    let key = plain.with_context(|| {
        let all = names::list(columns, 0..columns.len());
        format!("which of {all} is the key? Pass --key-column and --size-column")
    })?;
    Ok(vec![(names::check_key(columns, key)?, Role::Key)])
}

fn usual_size(columns: &[Field]) -> Result<Option<usize>> {
    match only(columns, &positions(columns, &PLAIN_SIZE), "size")? {
        // To nginx, that is the length of the request.
        Some(index) if columns[index].name() == "contentlength" => {
            Ok(names::size(columns)?.or(Some(index)))
        }
        None => names::size(columns),
        plain => Ok(plain),
    }
}

/// Whether a line holds words only, as a header does.
pub(super) fn is_words(fields: &Fields) -> bool {
    !fields.iter().any(numbers::is_number)
}
