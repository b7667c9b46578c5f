//! Averages rows over traces and capacities.

use crate::{
    experiment::{Figures, Row},
    policy::Policy,
};

/// The rows that are averaged together. Traces whose every size is 1 stay apart from the others,
/// whose byte hit ratios they would only dilute.
pub(super) struct Group<'a> {
    kind: &'static str,
    rows: Vec<&'a Row>,
}

impl<'a> Group<'a> {
    pub(super) fn all(rows: &'a [Row]) -> Vec<Self> {
        let group = |(kind, counts_entries)| {
            let own = |row: &&Row| row.counts_entries == counts_entries;
            let rows = Vec::from_iter(rows.iter().filter(own));
            (!rows.is_empty()).then_some(Self { kind, rows })
        };
        let kinds = [("sized", false), ("unit-size", true)];
        kinds.into_iter().filter_map(group).collect()
    }

    /// Each policy's part of the group. One that could not replay every trace has fewer of them.
    pub(super) fn by_policy(&self) -> Vec<(Policy, Self)> {
        let part = |policy| {
            let own = self.rows.iter().filter(|row| row.policy == policy);
            let (kind, rows) = (self.kind, own.copied().collect());
            (policy, Self { kind, rows })
        };
        let policies = distinct(self.rows.iter().map(|row| row.policy));
        policies.into_iter().map(part).collect()
    }

    pub(super) fn kind(&self) -> &'static str {
        self.kind
    }

    pub(super) fn rows(&self) -> &[&'a Row] {
        &self.rows
    }

    pub(super) fn traces(&self) -> Vec<&'a str> {
        distinct(self.rows.iter().map(|row| row.trace.as_str()))
    }

    pub(super) fn mean(&self) -> Figures {
        Figures::mean(self.rows.iter().copied())
    }

    /// Like "7 sized".
    pub(super) fn label(&self) -> String {
        format!("{} {}", self.traces().len(), self.kind)
    }
}

/// The items without repeats, in their order.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
