//! Cuts a line into trimmed fields, and reads numbers from them.

use std::{ops::Range, str::FromStr};

use csv_core::ReadFieldResult;

/// What separates a line's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// One ASCII character, with CSV's quoting.
    Character(u8),
    /// Any run of spaces and tabs.
    Whitespace,
}

impl Separator {
    /// Those that detection tries, the one least likely to occur inside a field first.
    pub(super) const USUAL: [Self; 5] = [
        Self::Character(b'\t'),
        Self::Character(b';'),
        Self::Character(b','),
        Self::Character(b'|'),
        Self::Whitespace,
    ];

    /// Makes the whole line one field.
    pub(super) const NONE: Self = Self::Character(0);
}

impl FromStr for Separator {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.as_bytes() {
            b"space" | b" " => Ok(Self::Whitespace),
            b"tab" | b"\\t" | b"\t" => Ok(Self::Character(b'\t')),
            &[byte] if byte.is_ascii_punctuation() && byte != b'"' => Ok(Self::Character(byte)),
            _ => Err("expected `tab`, `space` or one punctuation character".into()),
        }
    }
}

/// The fields of the line that was split last.
pub(super) struct Fields {
    separator: Separator,
    /// Built on the first quote, since detection makes many of these and most files have none.
    parser: Option<Box<csv_core::Reader>>,
    bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Fields {
    pub(super) fn new(separator: Separator) -> Self {
        Self {
            separator,
            parser: None,
            bytes: Vec::new(),
            ranges: Vec::new(),
        }
    }

    pub(super) fn of(line: &[u8], separator: Separator) -> Self {
        let mut fields = Self::new(separator);
        fields.split(line);
        fields
    }

    /// Returns false if the line ends inside quotes.
    pub(super) fn split(&mut self, line: &[u8]) -> bool {
        self.bytes.clear();
        self.ranges.clear();
        let closed = if line.contains(&b'"') {
            self.split_quoted(line)
        } else {
            self.split_plain(line);
            true
        };
        if self.separator == Separator::Whitespace {
            self.ranges.retain(|range| !range.is_empty());
        }
        closed
    }

    fn split_plain(&mut self, line: &[u8]) {
        let (first, second) = match self.separator {
            Separator::Character(byte) => (byte, byte),
            Separator::Whitespace => (b' ', b'\t'),
        };
        self.bytes.extend_from_slice(line);
        let mut start = 0;
        for field in line.split(|&byte| byte == first || byte == second) {
            self.ranges.push(start..start + field.len());
            start += field.len() + 1;
        }
    }

    fn split_quoted(&mut self, line: &[u8]) -> bool {
        let delimiter = match self.separator {
            Separator::Character(byte) => byte,
            Separator::Whitespace => b' ',
        };
        let parser = self.parser.get_or_insert_with(|| {
            Box::new(csv_core::ReaderBuilder::new().delimiter(delimiter).build())
        });
        parser.reset();
        self.bytes.resize(line.len() + 2, 0);
        let (mut rest, mut end) = (line, 0);
        loop {
            // The parser sees a quote only as a field's first byte, and people type `a, "b"`.
            let is_padding = |byte: &&u8| **byte == b' ' || (**byte == b'\t' && delimiter != b'\t');
            rest = &rest[rest.iter().take_while(is_padding).count()..];
            let start = end;
            if !rest.is_empty() {
                let (result, read, written) = parser.read_field(rest, &mut self.bytes[end..]);
                (rest, end) = (&rest[read..], end + written);
                if matches!(result, ReadFieldResult::Field { .. }) {
                    self.ranges.push(start..end);
                    continue;
                }
            }
            let (result, ..) = parser.read_field(b"\n", &mut self.bytes[end..]);
            self.ranges.push(start..end);
            return matches!(result, ReadFieldResult::Field { .. });
        }
    }

    pub(super) fn len(&self) -> usize {
        self.ranges.len()
    }

    /// The count without the empty fields at the end, with which spreadsheets pad a row.
    pub(super) fn filled(&self) -> usize {
        (0..self.len())
            .rfind(|&index| !self.get(index).is_empty())
            .map_or(0, |last| last + 1)
    }

    /// A field past the end is empty.
    pub(super) fn get(&self, index: usize) -> &[u8] {
        let Some(range) = self.ranges.get(index) else {
            return &[];
        };
        let field = &self.bytes[range.clone()];
        match field.trim_ascii() {
            // Text pasted from a web page is padded with no-break spaces.
            trimmed @ ([0xc2, 0xa0, ..] | [.., 0xc2, 0xa0]) => {
                std::str::from_utf8(trimmed).map_or(trimmed, |text| text.trim().as_bytes())
            }
            trimmed => trimmed,
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.filled()).map(|index| self.get(index))
    }

    /// Makes one field of `count + 1` neighbours that an unquoted separator cut apart.
    pub(super) fn join(&mut self, first: usize, count: usize) {
        self.ranges[first].end = self.ranges[first + count].end;
        self.ranges.drain(first + 1..=first + count);
    }
}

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

/// Reads a count. The error completes a sentence about the field.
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
            Err("is ambiguous; write it with no thousands separator and no decimals")
        }
        // Data frames write a whole number as `512.0`.
        (digits @ [_, ..], fraction) if is_zero_fraction(fraction) => digits
            .iter()
            .try_fold(0_u64, |sum, digit| {
                sum.checked_mul(10)?.checked_add((digit - b'0').into())
            })
            .ok_or("is too large"),
        _ => exact_scientific(unsigned).ok_or("is not a whole number in plain digits"),
    }
}

/// Reads `1.536E+03`, which spells every digit. `1.5E+03` may have been rounded.
fn exact_scientific(field: &[u8]) -> Option<u64> {
    let text = std::str::from_utf8(field).ok()?.replace(',', ".");
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let decimals = mantissa
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    let value: f64 = text.parse().ok()?;
    let is_exact = decimals >= exponent.parse().ok()? && value.fract() == 0.0;
    (is_exact && (0.0..1e15).contains(&value)).then_some(value as u64)
}

fn is_zero_fraction(text: &[u8]) -> bool {
    match text {
        [] => true,
        [b'.' | b',', zeros @ ..] => zeros.iter().all(|&byte| byte == b'0'),
        _ => false,
    }
}
