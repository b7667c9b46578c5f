//! The text formats, column by column. `docs/simulator.md` gives each layout's source.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, ensure};

use super::{
    fields::{self, Fields},
    lines::quoted,
    options::Format,
    record::{Record, Sink, Size},
};

const ARC_BLOCK_BYTES: u64 = 512;

/// One damaged line must not turn into hours of requests.
const MOST_ARC_BLOCKS: u64 = 1 << 20;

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
    /// The size in bytes, or the `-` that web servers write for 0.
    SizeOrDash,
    /// The length of an extent, in units of so many bytes. It is the size and part of the key.
    Length(u64),
    /// Bytes that are stored beside the value.
    Overhead,
    /// One of the words for a read, or for something else.
    Operation {
        reads: &'static [&'static str],
        others: &'static [&'static str],
    },
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) index: usize,
    pub(super) name: Cow<'static, str>,
    pub(super) role: Role,
}

/// The formats that have fixed columns and can be detected.
pub(super) const PUBLISHED: [Format; 6] = [
    Format::Msr,
    Format::Systor,
    Format::Twitter,
    Format::TencentPhoto,
    Format::Arc,
    Format::TimeIdSize,
];

fn columns(format: Format) -> &'static [(&'static str, Role)] {
    use Role::*;
    match format {
        Format::TimeIdSize => &[("time", Number), ("id", Key), ("size", Size)],
        Format::Msr => &[
            ("Timestamp", Number),
            ("Hostname", Label),
            ("DiskNumber", Address),
            (
                "Type",
                Operation {
                    reads: &["Read"],
                    others: &["Write"],
                },
            ),
            ("Offset", Address),
            ("Size", Length(1)),
            ("ResponseTime", Unused),
        ],
        Format::Systor => &[
            ("Timestamp", Number),
            ("Response", Unused),
            (
                "IOType",
                Operation {
                    reads: &["R"],
                    others: &["W", ""],
                },
            ),
            ("LUN", Address),
            ("Offset", Address),
            ("Size", Length(1)),
        ],
        Format::Twitter => &[
            ("timestamp", Number),
            ("anonymized key", Key),
            ("key size", Overhead),
            ("value size", Size),
            ("client id", Unused),
            (
                "operation",
                Operation {
                    reads: &["get", "gets"],
                    others: TWITTER_WRITES,
                },
            ),
            ("TTL", Number),
        ],
        Format::TencentPhoto => &[
            ("timestamp", Number),
            ("photo id", Key),
            ("image format", Label),
            ("size category", Label),
            ("return size", Size),
            ("cache hit", Number),
            ("terminal type", Unused),
            ("response time", Number),
        ],
        Format::Arc | Format::ArcBlocks => &[
            ("starting block", Address),
            ("number of blocks", Length(ARC_BLOCK_BYTES)),
            ("ignore", Number),
            ("request number", Number),
        ],
        Format::Keys => &[("key", Key)],
        Format::Csv
        | Format::OracleGeneral
        | Format::AccessLog
        | Format::W3c
        | Format::JsonLines => &[],
    }
}

const TWITTER_WRITES: &[&str] = &[
    "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

/// Where a file's lines keep what.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    format: Format,
    fields: Vec<Field>,
    width: usize,
}

/// What one line says.
#[derive(Debug, Default)]
pub(super) struct Row {
    key: Vec<u8>,
    address: u64,
    size: u64,
    overhead: u64,
    is_read: bool,
    is_unanswered: bool,
}

impl Layout {
    pub(super) fn table(fields: Vec<Field>, width: usize) -> Self {
        Self {
            format: Format::Csv,
            fields,
            width,
        }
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
        (width == fields.len() || format != Format::TimeIdSize).then_some(Self {
            format,
            fields,
            width,
        })
    }

    /// The columns in their published order.
    pub(super) fn published(format: Format) -> Self {
        let field = |(index, &(name, role)): (usize, &(&'static str, Role))| Field {
            index,
            name: name.into(),
            role,
        };
        let fields: Vec<_> = columns(format).iter().enumerate().map(field).collect();
        Self {
            format,
            width: fields.len(),
            fields,
        }
    }

    /// Whether there are as many fields as the format has columns, or more where it allows that.
    pub(super) fn has_room_in(format: Format, fields: &Fields) -> bool {
        let (width, allows_more) = (
            columns(format).len(),
            matches!(format, Format::TimeIdSize | Format::Twitter),
        );
        fields.len() >= width && (allows_more || fields.filled() <= width)
    }

    /// The published layout for a file whose first record is `first`.
    pub(super) fn starting_with(format: Format, first: &Fields) -> Self {
        let mut layout = Self::published(format);
        if format == Format::TimeIdSize {
            // LRB's extra features. They are numbers, unlike the columns of a look-alike.
            let extras = layout.width..first.filled();
            layout.width = layout.width.max(extras.end);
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

    /// How many fields every line has.
    pub(super) fn width(&self) -> usize {
        self.width
    }

    /// Says which columns are the key and the size.
    pub(super) fn describe(&self) -> String {
        let columns = |roles: [Role; 2]| {
            let fields = self
                .fields
                .iter()
                .filter(|field| roles.contains(&field.role));
            let each =
                fields.map(|field| format!("{} ({})", field.index + 1, field.name.escape_debug()));
            each.collect::<Vec<_>>().join(" and ")
        };
        let key = columns([Role::Key, Role::Query]);
        match columns([Role::Size, Role::SizeOrDash]).as_str() {
            "" => format!("key in column {key}, every size 1"),
            size => format!("key in column {key}, size in column {size}"),
        }
    }

    pub(super) fn has_operations(&self) -> bool {
        self.fields
            .iter()
            .any(|field| matches!(field.role, Role::Operation { .. }))
    }

    /// Whether the line is a spreadsheet's sums, which would pass for one huge object.
    fn is_total(&self, fields: &Fields) -> bool {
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
                filled <= self.width && fields.len() >= self.width,
                "expected {} fields, found {}",
                self.width,
                fields.len()
            );
        }
        ensure!(
            !self.is_total(fields),
            "this is a row of totals, not a request; delete it"
        );
        row.key.clear();
        (row.size, row.overhead, row.is_unanswered) = (1, 0, false);
        for field in &self.fields {
            let text = fields.get(field.index);
            row.take(field.role, text).map_err(|cause| {
                let (name, number) = (field.name.escape_debug(), field.index + 1);
                anyhow!("{name} {} in column {number} {cause}", quoted(text))
            })?;
        }
        Ok(())
    }
}

impl Row {
    pub(super) fn is_read(&self) -> bool {
        self.is_read
    }

    /// SYSTOR's publisher asks that transactions with a blank operation be ignored.
    pub(super) fn is_unanswered(&self) -> bool {
        self.is_unanswered
    }

    /// Hands on the row as one request.
    pub(super) fn emit(&self, sink: &mut Sink<'_>) -> Result<()> {
        sink(Record {
            key: &self.key,
            size: Size::new(self.size, self.overhead),
        })
    }

    /// Hands on an extent as a request for each of its blocks.
    pub(super) fn emit_blocks(&self, sink: &mut Sink<'_>) -> Result<()> {
        let count = self.size / ARC_BLOCK_BYTES;
        let end = self
            .address
            .checked_add(count)
            .filter(|_| count <= MOST_ARC_BLOCKS);
        (self.address..end.context("the run of blocks is too long")?).try_for_each(|block| {
            sink(Record {
                key: &block.to_le_bytes(),
                size: Size::Stated(ARC_BLOCK_BYTES),
            })
        })
    }

    fn take(&mut self, role: Role, text: &[u8]) -> Result<(), Cow<'static, str>> {
        match role {
            Role::Unused => {}
            Role::Number if fields::is_number(text) => {}
            Role::Number => return Err("is not a number".into()),
            Role::Key | Role::Label if text.is_empty() => return Err("is empty".into()),
            Role::Key if text.contains(&b'\n') => return Err("spans lines: a stray quote?".into()),
            Role::Key if fields::is_rounded(text) => {
                return Err("has lost digits, as in a spreadsheet; export keys as text".into());
            }
            Role::Query if matches!(text, b"" | b"-") => {}
            Role::Key | Role::Query => self.extend_key(text),
            Role::Label => self.extend_key(&text.to_ascii_lowercase()),
            Role::Address => {
                self.address = fields::whole_number(text)?;
                self.extend_key(&self.address.to_le_bytes());
            }
            // A dash for the key too is no request, but a blank row or one of units.
            Role::SizeOrDash if text == b"-" && self.key != b"-" => self.size = 0,
            Role::Size | Role::SizeOrDash => self.size = fields::whole_number(text)?,
            Role::Length(unit) => {
                self.size = fields::whole_number(text)?
                    .checked_mul(unit)
                    .ok_or("is too large")?;
                self.extend_key(&self.size.to_le_bytes());
            }
            Role::Overhead => self.overhead = fields::whole_number(text)?,
            Role::Operation { reads, others } => {
                let is_text = |word: &&str| word.as_bytes().eq_ignore_ascii_case(text);
                self.is_read = reads.iter().any(is_text);
                self.is_unanswered = text.is_empty();
                if !self.is_read && !others.iter().any(is_text) {
                    return Err(format!("is none of {:?}", [reads, others].concat()).into());
                }
            }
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
