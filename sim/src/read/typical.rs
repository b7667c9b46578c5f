//! Tells formats apart by their values, where all of their columns are numbers.

use super::{
    fields::{Fields, Separator},
    layout::Layout,
    numbers, operation,
    options::Format,
};

/// Unix time in seconds has been above this since 2001.
pub(super) const EARLIEST_CLOCK: f64 = 1e9;

/// Whether the first `records` of a file, which all parse as `layout`, also look like it.
pub(super) fn is_typical(layout: &Layout, records: &[Fields], separator: Separator) -> bool {
    let column = |index: usize| -> Vec<f64> {
        let value = |fields: &Fields| {
            let text = String::from_utf8_lossy(fields.get(index)).replace(',', ".");
            text.parse().unwrap_or(f64::NAN)
        };
        records.iter().map(value).collect()
    };
    // ARC's unused third column is 0, which no trace's every size is.
    let has_arc_zeros = layout.width() == 4 && records.iter().all(|fields| fields.get(2) == b"0");
    match layout.format() {
        Format::TimeIdSize => {
            // LRB's extra features follow spaces. A wide CSV of numbers is some other table.
            let widest = match separator {
                Separator::Whitespace | Separator::Character(b'\t') => 6,
                Separator::Character(_) => 4,
            };
            // In `time operation id`, the second column is no id.
            let ids = || records.iter().map(|fields| fields.get(1));
            let has_operations =
                operation::are_operations(ids()) || ids().all(operation::is_telling);
            layout.width() <= widest
                && !has_operations
                && !has_arc_zeros
                && is_time(&column(0), &column(2))
        }
        Format::Arc => {
            let strays = strays(&column(3), |step| step == 1.0);
            has_arc_zeros || (records.len() > 1 && 10 * strays <= records.len())
        }
        Format::TencentPhoto => records.iter().all(|fields| {
            fields.get(1).iter().all(u8::is_ascii_hexdigit) && !numbers::is_number(fields.get(3))
        }),
        _ => true,
    }
}

/// Whether the first column is the time. Ids that are numbered as they appear mostly rise too, so
/// in doubt the third column must not make a better time, as it does in `id size time`.
fn is_time(first: &[f64], third: &[f64]) -> bool {
    let falls = |values| strays(values, |step| step >= 0.0);
    if falls(first) == 0 {
        return true;
    }
    // A server that logs each request as it ends writes their starts out of order.
    let is_near_the_start = |time: &f64| (time - first[0]).abs() < 1e-4 * first[0];
    let is_clock = first[0] >= EARLIEST_CLOCK && first.iter().all(is_near_the_start);
    let has_rival = falls(third) == 0 && 2 * strays(third, |step| step == 0.0) >= third.len();
    (is_clock || 10 * falls(first) <= first.len()) && !has_rival
}

/// How many steps from one value to the next are not as usual.
fn strays(values: &[f64], is_usual: fn(f64) -> bool) -> usize {
    let steps = values.windows(2).map(|pair| pair[1] - pair[0]);
    steps.filter(|&step| !is_usual(step)).count()
}
