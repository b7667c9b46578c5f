//! Decides which lines of a log are requests, and accounts for the others.

use anyhow::{Result, ensure};

use super::{schema::Entry, syntax::Damage};
use crate::read::{
    advice::BadLines,
    fields, names, numbers,
    operation::{Operation, Selection},
    options::{ANY, LogOptions},
};

const USUAL_DAMAGED_PERCENT: f64 = 10.0;

/// A short log may have so many damaged lines, whatever their share.
const FEW_LINES: u64 = 3;

/// How many damaged lines are named.
const NAMED_LINES: usize = 10;

#[derive(Clone, Copy)]
enum Reason {
    NoRequest,
    Method,
    Status,
    NoBody,
}

/// What becomes of a line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Request,
    /// It is no request, but tells its object's size.
    Store,
    LeftOut,
}

pub(super) struct Filter {
    operations: Selection,
    methods: Vec<String>,
    statuses: Vec<String>,
    keeps_empty: bool,
    max_damaged: Option<f64>,
    kept: u64,
    rounded: u64,
    /// By [`Reason`].
    left_out: [u64; 4],
    damaged: u64,
    first_damaged: Vec<String>,
}

impl Filter {
    pub(super) fn new(options: &LogOptions, reads_only: bool) -> Self {
        let or = |given: &[String], usual: &str| match given {
            [] => vec![usual.into()],
            given => given.to_vec(),
        };
        Self {
            operations: Selection::new(&options.method, reads_only, false),
            methods: or(&options.method, "GET"),
            statuses: or(&options.status, "200"),
            keeps_empty: options.keep_empty,
            max_damaged: options.max_damaged,
            kept: 0,
            rounded: 0,
            left_out: [0; 4],
            damaged: 0,
            first_damaged: Vec::new(),
        }
    }

    /// Counts the line, and decides on it.
    pub(super) fn judge(&mut self, entry: &Entry<'_>) -> Verdict {
        if let Some(reason) = self.objection(entry) {
            self.left_out[reason as usize] += 1;
            return Verdict::LeftOut;
        }
        if let Some(word) = &entry.operation
            && !self.operations.keeps(word)
        {
            return match Operation::of(word) {
                // A web server logs the size of its answer, not of what was stored.
                Some(Operation::Store) if entry.status.is_none() => Verdict::Store,
                _ => Verdict::LeftOut,
            };
        }
        self.kept += 1;
        self.rounded += u64::from(entry.is_rounded);
        Verdict::Request
    }

    pub(super) fn skip_other(&mut self) {
        self.left_out[Reason::NoRequest as usize] += 1;
    }

    fn objection(&self, entry: &Entry<'_>) -> Option<Reason> {
        let method = entry
            .method
            .as_deref()
            .map(|text| fields::words(text).next().unwrap_or(text));
        let status = entry
            .status
            .as_deref()
            .map(|text| names::status(text).unwrap_or_default());
        let has_method = |wanted: &str| {
            wanted == ANY || method.is_none_or(|own| own.eq_ignore_ascii_case(wanted.as_bytes()))
        };
        let has_status = |wanted: &str| {
            let fits = |(own, wanted): (&u8, u8)| wanted == b'x' || wanted == *own;
            wanted == ANY
                || status
                    .is_none_or(|own| !own.is_empty() && own.iter().zip(wanted.bytes()).all(fits))
        };
        // Who asks for HEADs or 304s knows that they have no body.
        let lacks_body = entry.is_web
            && entry.operation.is_none()
            && entry.size == Some(0)
            && has_method("GET")
            && has_status("200");
        if entry.key.is_empty() {
            Some(Reason::NoRequest)
        } else if !self.methods.iter().any(|wanted| has_method(wanted)) {
            Some(Reason::Method)
        } else if !self.statuses.iter().any(|wanted| has_status(wanted)) {
            Some(Reason::Status)
        } else {
            (lacks_body && !self.keeps_empty).then_some(Reason::NoBody)
        }
    }

    pub(super) fn skip_damaged(&mut self, number: u64, damage: &Damage) {
        self.damaged += 1;
        if self.first_damaged.len() < NAMED_LINES {
            self.first_damaged.push(format!("line {number}: {damage}"));
        }
    }

    /// Says what was left out, or refuses a log that is too damaged or has no requests.
    pub(super) fn finish(self) -> Result<Vec<String>> {
        let (operation, operations) = self.operations.left_out();
        let (damaged, lines) = (
            self.damaged,
            self.kept + self.damaged + operation + self.left_out.iter().sum::<u64>(),
        );
        let percent = self.max_damaged.unwrap_or(USUAL_DAMAGED_PERCENT);
        let is_few = self.max_damaged.is_none() && damaged <= FEW_LINES;
        ensure!(
            is_few || 100.0 * damaged as f64 <= percent * lines as f64,
            BadLines(format!(
                "{}; {damaged} of the {lines} lines are damaged, which is over {percent}%",
                self.first_damaged[0]
            ))
        );

        let more = if damaged > NAMED_LINES as u64 {
            "; ..."
        } else {
            ""
        };
        let [no_request, method, status, no_body] = self.left_out;
        let reasons = [
            (
                method,
                format!(
                    "with a method other than {} (--method)",
                    self.methods.join(", ")
                ),
            ),
            (
                status,
                format!(
                    "with a status other than {} (--status)",
                    self.statuses.join(", ")
                ),
            ),
            (operation, format!("for their operation {operations}")),
            (no_body, "with no body (--keep-empty)".into()),
            (no_request, "with no request in them".into()),
            (
                damaged,
                format!("damaged ({}{more})", self.first_damaged.join("; ")),
            ),
        ];
        let reasons = reasons.iter().filter(|(count, _)| *count > 0);
        let reasons = Vec::from_iter(reasons.map(|(count, why)| format!("{count} {why}")));
        ensure!(lines > 0, "there are no requests");
        ensure!(
            self.kept > 0,
            BadLines(format!(
                "there are no requests: every line is left out, {}",
                reasons.join(", ")
            ))
        );
        let total = format!("lines left out: {} of {lines}", lines - self.kept);
        Ok([total]
            .into_iter()
            .chain(reasons.iter().map(|reason| format!("  {reason}")))
            .chain(self.operations.kept_writes())
            .chain(numbers::rounding_note(self.rounded))
            .collect())
    }
}
