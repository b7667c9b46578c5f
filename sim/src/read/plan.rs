//! Where a table's records start, and how they are laid out.

use super::{fields::Separator, layout::Layout, lines::Line};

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
