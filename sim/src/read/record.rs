//! What the readers hand on.

use anyhow::Result;

use super::{cost::Cost, options::Format};

/// One request, as the file states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// What names the object. Keys are compared byte for byte.
    pub key: &'a [u8],
    /// The object's size.
    pub size: Size,
}

/// What a record knows of its object's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// The size, which is never 0.
    Stated(u64),
    /// Logs write 0 where no body was sent. This weight, at least 1, serves until a size is stated.
    Unstated(u64),
}

impl Size {
    /// The size of an object with this much content, stored beside `overhead` more bytes.
    pub(super) fn new(content: u64, overhead: u64) -> Self {
        match content {
            0 => Self::Unstated(overhead.max(1)),
            _ => Self::Stated(content.saturating_add(overhead)),
        }
    }
}

/// How a file was understood.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The format, given or detected.
    pub format: Format,
    /// What was chosen or left out on the user's behalf.
    pub notes: Vec<String>,
}

/// Receives the records. Its error stops the reading.
pub type Sink<'a> = dyn FnMut(Record<'_>) -> Result<()> + 'a;

/// What a reader finds in a line.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    Request(Record<'a>),
    /// A write that is no request. Its size serves an object whose requests state none.
    Store(Record<'a>),
    /// What the request before this event cost.
    Cost(Cost),
}

pub(crate) type Events<'a> = dyn FnMut(Event<'_>) -> Result<()> + 'a;
