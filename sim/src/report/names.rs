//! Names and amounts for people to read.

/// A name without the characters that would act on a terminal or that XML forbids.
pub fn printable(name: &str) -> String {
    name.replace(
        |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    )
}

/// A capacity for people to read.
pub fn amount(capacity: u64, counts_entries: bool) -> String {
    if counts_entries {
        capacity.to_string()
    } else {
        bytesize::ByteSize(capacity).to_string()
    }
}

pub(super) fn round(figure: f64, decimals: i32) -> f64 {
    (figure * 10_f64.powi(decimals)).round() / 10_f64.powi(decimals)
}
