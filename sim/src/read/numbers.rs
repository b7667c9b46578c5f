//! Reads numbers from fields. An error completes a sentence about the field.

use super::operation::MOST_REQUESTS_IN_A_LINE;

const AMBIGUOUS: &str = "is ambiguous; write it with no thousands separator and no decimals";

/// Whether the field is a number in any usual notation.
pub(super) fn is_number(field: &[u8]) -> bool {
    let unsigned = field
        .strip_prefix(b"-")
        .or(field.strip_prefix(b"+"))
        .unwrap_or(field);
    let mut parts = unsigned.splitn(2, |byte| matches!(byte, b'e' | b'E'));
    let is_digits = |part: &[u8], marks: &[u8]| {
        part.iter().any(u8::is_ascii_digit)
            && part
                .iter()
                .all(|byte| byte.is_ascii_digit() || marks.contains(byte))
    };
    parts
        .next()
        .is_some_and(|mantissa| is_digits(mantissa, b".,"))
        && parts
            .next()
            .is_none_or(|exponent| is_digits(exponent, b"+-"))
}

/// Whether the field is a long id as a spreadsheet rounds it, like `1.23457E+11`.
pub(super) fn is_rounded(field: &[u8]) -> bool {
    matches!(
        field.strip_prefix(b"-").unwrap_or(field),
        [_, b'.' | b',', .., b'E' | b'e', b'+', _, _]
    ) && is_number(field)
}

/// Reads a count.
pub(super) fn whole_number(field: &[u8]) -> Result<u64, &'static str> {
    let unsigned = field.strip_prefix(b"+").unwrap_or(field);
    let length = unsigned
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    match unsigned.split_at(length) {
        ([], []) => Err("is empty"),
        ([], [b'-', ..]) if is_number(field) => Err("is negative"),
        ([_] | [_, _] | [_, _, _], [b'.' | b',', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']) => {
            Err(AMBIGUOUS)
        }
        // Data frames write a whole number as `512.0`.
        (digits @ [_, ..], fraction) if is_zero_fraction(fraction) => digits
            .iter()
            .try_fold(0_u64, |sum, digit| {
                sum.checked_mul(10)?.checked_add((digit - b'0').into())
            })
            .ok_or("is too large"),
        _ => exact_value(unsigned)
            .filter(|value| value.fract() == 0.0)
            .map(|value| value as u64)
            .ok_or("is not a whole number in plain digits"),
    }
}

/// Reads `22.5`, or `1.536E+03`, which spells every digit. `1.5E+03` may have been rounded.
fn exact_value(field: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(field).ok()?.replace(',', ".");
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
    let decimals = mantissa
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    let value: f64 = text.parse().ok()?;
    let is_exact = decimals as i64 >= exponent.parse().ok()?;
    (is_exact && (0.0..1e15).contains(&value)).then_some(value)
}

fn is_zero_fraction(text: &[u8]) -> bool {
    match text {
        [] => true,
        [b'.' | b',', zeros @ ..] => zeros.iter().all(|&byte| byte == b'0'),
        _ => false,
    }
}

/// Reads how many times a line's request is made. A blank stands for once.
pub(super) fn repeats(field: &[u8]) -> Result<u64, &'static str> {
    match field {
        b"" | b"-" => Ok(1),
        _ => Some(whole_number(field)?)
            .filter(|&count| count <= MOST_REQUESTS_IN_A_LINE)
            .ok_or("is over 1048576"),
    }
}

/// How a column writes its sizes, which may be means or other fractions.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Notation {
    /// Known from a size like `22.5`. Without it, `1.024` may as well be a thousand and more.
    decimal_mark: Option<u8>,
}

impl Notation {
    pub(super) fn of<'a>(sizes: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut fractions = sizes.into_iter().filter(|size| is_fraction(size));
        let mark = |size: &[u8]| size.iter().copied().find(|byte| b".,".contains(byte));
        Self {
            decimal_mark: fractions.find_map(mark),
        }
    }

    /// The size in whole bytes, and whether it had to be rounded up.
    pub(super) fn size(self, field: &[u8]) -> Result<(u64, bool), &'static str> {
        let cause = match whole_number(field) {
            Ok(size) => return Ok((size, false)),
            Err(cause) => cause,
        };
        let is_clear = cause != AMBIGUOUS
            || field.starts_with(b"0")
            || self.decimal_mark.is_some_and(|mark| field.contains(&mark));
        let value = exact_value(field).filter(|_| is_clear).ok_or(cause)?;
        Ok((value.ceil() as u64, value.fract() != 0.0))
    }
}

/// Whether the field is beyond doubt a size with a fraction.
pub(super) fn is_fraction(field: &[u8]) -> bool {
    matches!(Notation::default().size(field), Ok((_, true)))
}

/// The note for sizes that were rounded, if any were.
pub(super) fn rounding_note(count: u64) -> Option<String> {
    (count > 0).then(|| format!("sizes rounded up to whole bytes: {count}"))
}
