//! Says what each of a table's columns holds, and makes a request of a line.

use std::{borrow::Cow, ops::RangeInclusive};

use anyhow::{Context, Result, ensure};

use super::{
    advice::BadLines,
    fields::Fields,
    lines::quoted,
    numbers::{self, Notation},
    operation::MOST_REQUESTS_IN_A_LINE,
    options::Format,
    published::{ARC_BLOCK_BYTES, columns},
    record::{Event, Events, Record, Size},
};

/// So many of a file's first rows make a habit of what would be damage in one.
const HABIT: usize = 2;

/// What a column holds, and so what it adds to a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// Of no use to a replay, and not checked.
    Unused,
    /// Of no use either, but text here shows that the line is misread.
    Number,
    /// Text that is all or part of the key.
    Key,
    /// A URL's query, which is part of the key and may be empty.
    Query,
    /// A name that is part of the key, in any letter case.
    Label,
    /// A whole number that is part of the key.
    Address,
    /// The size in bytes.
    Size,
    /// The size in bytes, which may have a fraction, or be `-` or blank where it is unknown.
    LooseSize,
    /// The length of an extent, in units of so many bytes. It is the size and part of the key.
    Length(u64),
    /// Bytes that are stored beside the value.
    Overhead,
    /// One of these words, or any word if there are none.
    Operation(&'static [&'static str]),
    /// How many times the request is made.
    Repeats,
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) index: usize,
    pub(super) name: Cow<'static, str>,
    pub(super) role: Role,
}

/// Where a file's lines keep what.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    format: Format,
    fields: Vec<Field>,
    width: usize,
    /// How many fields a line may have.
    widths: RangeInclusive<usize>,
    notation: Notation,
}

/// What one line says.
#[derive(Debug, Default)]
pub(super) struct Row {
    key: Vec<u8>,
    address: u64,
    size: u64,
    overhead: u64,
    is_rounded: bool,
    operation: Vec<u8>,
    repeats: u64,
}

impl Layout {
    pub(super) fn new(format: Format, fields: Vec<Field>, width: usize) -> Self {
        Self {
            format,
            fields,
            width,
            widths: width..=width,
            notation: Notation::default(),
        }
    }

    /// Lets rows omit their empty last columns. `rows` are the file's first.
    pub(super) fn with_short_rows(mut self, rows: &[Fields]) -> Self {
        let is_short = |row: &&Fields| (2..self.width).contains(&row.len());
        // Otherwise a row that ends before its size has been cut short.
        let may_lack_size = rows.iter().filter(is_short).count() >= HABIT || self.has_operations();
        let is_needed = |field: &&Field| match field.role {
            Role::Unused | Role::Query | Role::Repeats => false,
            Role::LooseSize => !may_lack_size,
            _ => true,
        };
        let ends = self
            .fields
            .iter()
            .filter(is_needed)
            .map(|field| field.index + 1);
        // A lone field is more likely a remark than a request.
        self.widths = ends.fold(self.width.min(2), usize::max)..=self.width;
        self
    }

    /// Lets rows have any number of further fields.
    pub(super) fn with_long_rows(mut self) -> Self {
        self.widths = *self.widths.start()..=usize::MAX;
        self
    }

    /// Learns how the file's first `rows` write their sizes. `is_sure` if a header or the user says
    /// which column has them.
    pub(super) fn with_sizes_of(mut self, rows: &[Fields], is_sure: bool) -> Self {
        let is_size = |field: &&mut Field| matches!(field.role, Role::Size | Role::LooseSize);
        if let Some(field) = self.fields.iter_mut().find(is_size) {
            let sizes = rows.iter().map(|row| row.get(field.index));
            self.notation = Notation::of(sizes.clone());
            let fractions = sizes.filter(|size| numbers::is_fraction(size)).count();
            // Beside further columns, an unnamed one with fractions is more likely a duration.
            if is_sure || (self.width == 3 && fractions >= HABIT) {
                field.role = Role::LooseSize;
            }
        }
        self
    }

    /// A published layout under a header, in which `position` finds a column by its name.
    pub(super) fn rearranged(
        format: Format,
        width: usize,
        position: impl Fn(&str) -> Option<usize>,
    ) -> Option<Self> {
        let field = |&(name, role): &(&'static str, Role)| {
            Some(Field {
                index: position(name)?,
                name: name.into(),
                // The header vouches for the columns, so a time may be written in any way.
                role: if role == Role::Number {
                    Role::Unused
                } else {
                    role
                },
            })
        };
        let columns = Some(columns(format)).filter(|columns| columns.len() <= width)?;
        let fields: Vec<_> = columns.iter().map(field).collect::<Option<_>>()?;
        // More columns beside `time id size` make a table, in which the key may be another.
        (width == fields.len() || format != Format::TimeIdSize)
            .then(|| Self::new(format, fields, width))
    }

    /// The columns in their published order.
    pub(super) fn published(format: Format) -> Self {
        let field = |(index, &(name, role)): (usize, &(&'static str, Role))| Field {
            index,
            name: name.into(),
            role,
        };
        let fields: Vec<_> = columns(format).iter().enumerate().map(field).collect();
        let layout = Self::new(format, fields, columns(format).len());
        match format {
            Format::IbmObjectStore => layout.with_short_rows(&[]),
            _ => layout,
        }
    }

    /// Whether there are as many fields as the format has columns, or as it allows.
    pub(super) fn has_room_in(format: Format, fields: &Fields) -> bool {
        let layout = Self::published(format);
        let allows_more = matches!(format, Format::TimeIdSize | Format::Twitter);
        fields.len() >= *layout.widths.start() && (allows_more || fields.filled() <= layout.width)
    }

    /// The published layout for a file whose first record is `first`.
    pub(super) fn starting_with(format: Format, first: &Fields) -> Self {
        let mut layout = Self::published(format);
        if format == Format::TimeIdSize {
            // LRB's extra features. They are numbers, unlike the columns of a look-alike.
            let extras = layout.width..first.filled();
            layout.width = layout.width.max(extras.end);
            layout.widths = layout.width..=layout.width;
            let extra = |index| Field {
                index,
                name: "extra feature".into(),
                role: Role::Number,
            };
            layout.fields.extend(extras.map(extra));
        }
        layout
    }

    pub(super) fn format(&self) -> Format {
        self.format
    }

    /// How many columns there are.
    pub(super) fn width(&self) -> usize {
        self.width
    }

    /// How many fields a line may have.
    pub(super) fn widths(&self) -> RangeInclusive<usize> {
        self.widths.clone()
    }

    /// The indices of the columns that are read.
    pub(super) fn used(&self) -> Vec<usize> {
        self.fields.iter().map(|field| field.index).collect()
    }

    /// Says which columns are read, and as what.
    pub(super) fn describe(&self) -> String {
        let part = |what: &str, roles: &[Role]| {
            let fields = self
                .fields
                .iter()
                .filter(|field| roles.contains(&field.role));
            let each =
                fields.map(|field| format!("{} ({})", field.index + 1, field.name.escape_debug()));
            let columns = Vec::from_iter(each).join(" and ");
            (!columns.is_empty()).then(|| format!("{what} in column {columns}"))
        };
        let parts = [
            part("key", &[Role::Key, Role::Query]),
            part("size", &[Role::Size, Role::LooseSize]).or(Some("every size 1".into())),
            part("operation", &[Role::Operation(&[])]),
            part("repeats", &[Role::Repeats]),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(", ")
    }

    pub(super) fn has_operations(&self) -> bool {
        self.fields
            .iter()
            .any(|field| matches!(field.role, Role::Operation(_)))
    }

    /// Whether the line is a spreadsheet's sums, which would pass for one huge object.
    pub(super) fn is_total(&self, fields: &Fields) -> bool {
        let is_label = |word: &str| word.as_bytes().eq_ignore_ascii_case(fields.get(0));
        ["total", "totals", "grand total", "sum"]
            .into_iter()
            .any(is_label)
            && !self
                .fields
                .iter()
                .any(|field| field.index == 0 && field.role == Role::Key)
    }

    /// Overwrites `row` with what `fields` say.
    pub(super) fn parse(&self, fields: &mut Fields, row: &mut Row) -> Result<()> {
        let filled = fields.filled();
        // Twitter's keys are written unquoted, whatever they contain.
        if self.format == Format::Twitter && self.fields[1].index == 1 && filled > self.width {
            fields.join(1, filled - self.width);
        } else {
            ensure!(
                filled <= *self.widths.end() && fields.len() >= *self.widths.start(),
                BadLines(format!(
                    "expected {} fields, found {}",
                    self.width,
                    fields.len()
                ))
            );
        }
        ensure!(
            !self.is_total(fields),
            "this is a row of totals, not a request; delete it"
        );
        row.key.clear();
        (row.size, row.overhead, row.repeats) = (1, 0, 1);
        for field in &self.fields {
            let text = fields.get(field.index);
            row.take(field.role, text, self.notation).map_err(|cause| {
                let (name, number) = (field.name.escape_debug(), field.index + 1);
                let hint = match self.format == Format::TimeIdSize && field.role == Role::Size {
                    true if numbers::is_fraction(text) => "; --format time-id-size rounds it up",
                    _ => "",
                };
                BadLines(format!(
                    "{name} {} in column {number} {cause}{hint}",
                    quoted(text)
                ))
            })?;
        }
        Ok(())
    }
}

impl Row {
    pub(super) fn operation(&self) -> &[u8] {
        &self.operation
    }

    /// How many times the request is made.
    pub(super) fn repeats(&self) -> u64 {
        self.repeats
    }

    /// Whether the size had a fraction.
    pub(super) fn is_rounded(&self) -> bool {
        self.is_rounded
    }

    pub(super) fn record(&self) -> Record<'_> {
        Record {
            key: &self.key,
            size: Size::new(self.size, self.overhead),
        }
    }

    /// Hands on the row's request, as often as it is made.
    pub(super) fn emit(&self, sink: &mut Events<'_>) -> Result<()> {
        (0..self.repeats).try_for_each(|_| sink(Event::Request(self.record())))
    }

    /// Hands on an extent as a request for each of its blocks.
    pub(super) fn emit_blocks(&self, sink: &mut Events<'_>) -> Result<()> {
        let count = self.size / ARC_BLOCK_BYTES;
        let end = self
            .address
            .checked_add(count)
            .filter(|_| count <= MOST_REQUESTS_IN_A_LINE);
        (self.address..end.context("the run of blocks is too long")?).try_for_each(|block| {
            sink(Event::Request(Record {
                key: &block.to_le_bytes(),
                size: Size::Stated(ARC_BLOCK_BYTES),
            }))
        })
    }

    fn take(
        &mut self,
        role: Role,
        text: &[u8],
        notation: Notation,
    ) -> Result<(), Cow<'static, str>> {
        match role {
            Role::Unused => {}
            Role::Number if numbers::is_number(text) => {}
            Role::Number => return Err("is not a number".into()),
            Role::Key | Role::Label if text.is_empty() => return Err("is empty".into()),
            Role::Key if text.contains(&b'\n') => return Err("spans lines: a stray quote?".into()),
            Role::Key if numbers::is_rounded(text) => {
                return Err("has lost digits, as in a spreadsheet; export keys as text".into());
            }
            Role::Query if matches!(text, b"" | b"-") => {}
            Role::Key | Role::Query => self.extend_key(text),
            Role::Label => self.extend_key(&text.to_ascii_lowercase()),
            Role::Address => {
                self.address = numbers::whole_number(text)?;
                self.extend_key(&self.address.to_le_bytes());
            }
            // A dash for the key too is no request, but a blank row or one of units.
            Role::LooseSize if matches!(text, b"" | b"-") && self.key != b"-" => {
                (self.size, self.is_rounded) = (0, false);
            }
            Role::LooseSize => (self.size, self.is_rounded) = notation.size(text)?,
            Role::Size => self.size = numbers::whole_number(text)?,
            Role::Length(unit) => {
                self.size = numbers::whole_number(text)?
                    .checked_mul(unit)
                    .ok_or("is too large")?;
                self.extend_key(&self.size.to_le_bytes());
            }
            Role::Overhead => self.overhead = numbers::whole_number(text)?,
            Role::Operation(words) => {
                let is_text = |word: &&str| word.as_bytes().eq_ignore_ascii_case(text);
                if !words.is_empty() && !words.iter().any(is_text) {
                    return Err(format!("is none of {words:?}").into());
                }
                text.clone_into(&mut self.operation);
            }
            Role::Repeats => self.repeats = numbers::repeats(text)?,
        }
        Ok(())
    }

    fn extend_key(&mut self, part: &[u8]) {
        // No line holds a zero byte, so ("ab", "c") and ("a", "bc") stay apart.
        if !self.key.is_empty() {
            self.key.push(0);
        }
        self.key.extend_from_slice(part);
    }
}
