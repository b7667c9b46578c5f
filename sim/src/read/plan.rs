//! Where a table's records start, and how they are laid out.

use super::{
    fields::{Fields, Separator},
    header::Header,
    layout::Layout,
    lines::Line,
    names::Field,
};

pub(super) struct Plan {
    layout: Layout,
    separator: Separator,
    header: Option<Line>,
    start: u64,
}

impl Plan {
    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(super) fn separator(&self) -> Separator {
        self.separator
    }

    pub(super) fn header(&self) -> Option<&Line> {
        self.header.as_ref()
    }

    /// The number of the first line that is neither title nor header.
    pub(super) fn start(&self) -> u64 {
        self.start
    }

    /// The table's columns, with their values in `sample`.
    pub(super) fn columns(&self, sample: &[Line]) -> Vec<Field> {
        let split = |line: &Line| Fields::of(line.text(), self.separator);
        let is_row = |line: &&Line| {
            let is_header = self
                .header()
                .is_some_and(|header| header.text() == line.text());
            line.number() >= self.start && !line.is_comment() && !is_header
        };
        let header = match self.header() {
            Some(header) => Header::new(&split(header)),
            None => Header::numbered(self.layout.width()),
        };
        header.columns(&Vec::from_iter(sample.iter().filter(is_row).map(split)))
    }

    /// Gives names to the columns of a file that has no header. Its line has the number 0.
    pub(super) fn with_implied_header(mut self, header: &str) -> Self {
        self.header = Some(Line::new(0, header.as_bytes()));
        self
    }

    pub(super) fn at(first: &Line, layout: Layout, separator: Separator) -> Self {
        Self {
            layout,
            separator,
            header: None,
            start: first.number(),
        }
    }

    pub(super) fn below(header: &Line, layout: Layout, separator: Separator) -> Self {
        Self {
            layout,
            separator,
            header: Some(header.clone()),
            start: header.number() + 1,
        }
    }
}
