//! The text formats, column by column. `docs/simulator.md` gives each layout's source.

use std::borrow::Cow;

use anyhow::{Result, anyhow, ensure};

use super::{
    Format,
    fields::{self, Fields},
    quoted,
};

pub(super) const ARC_BLOCK_BYTES: u64 = 512;

/// What a column holds, and so what it adds to a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// Of no use to a replay, and not checked.
    Unused,
    /// Of no use either, but text here shows that the line is misread.
    Number,
    /// Text that is all or part of the key.
    Key,
    /// A name that is part of the key, in any letter case.
    Label,
    /// A whole number that is part of the key.
    Address,
    /// The size in bytes.
    Size,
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
        Format::Csv | Format::OracleGeneral => &[],
    }
}

const TWITTER_WRITES: &[&str] = &[
    "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

/// Where a file's lines keep what.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) format: Format,
    pub(super) fields: Vec<Field>,
    /// How many fields every line has.
    pub(super) width: usize,
}

/// What one line says.
#[derive(Debug, Default)]
pub(super) struct Row {
    pub(super) key: Vec<u8>,
    pub(super) address: u64,
    pub(super) size: u64,
    pub(super) overhead: u64,
    pub(super) is_read: bool,
    /// SYSTOR's publisher asks that transactions with a blank operation be ignored.
    pub(super) is_unanswered: bool,
}

impl Layout {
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
            Role::Key => self.extend_key(text),
            Role::Label => self.extend_key(&text.to_ascii_lowercase()),
            Role::Address => {
                self.address = fields::whole_number(text)?;
                self.extend_key(&self.address.to_le_bytes());
            }
            Role::Size => self.size = fields::whole_number(text)?,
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
