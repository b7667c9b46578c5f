//! Cuts a line into trimmed fields.

use std::{cell::RefCell, ops::Range, str::FromStr};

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

    pub(super) fn occurs_in(self, line: &[u8]) -> bool {
        let (first, second) = self.bytes();
        memchr::memchr2(first, second, line).is_some()
    }

    fn bytes(self) -> (u8, u8) {
        match self {
            Self::Character(byte) => (byte, byte),
            Self::Whitespace => (b' ', b'\t'),
        }
    }

    /// Whether this occurs in the line only inside quoted words, as a comma in a user agent does.
    pub(super) fn is_only_quoted_in(self, line: &[u8]) -> bool {
        let Self::Character(byte @ b'!'..) = self else {
            return false;
        };
        // In `"a","b"` a closing quote has more of its word after it.
        let mut holders = words(line).filter(|word| word.contains(&byte)).peekable();
        holders.peek().is_some() && holders.all(|word| quoted_length(word) == Some(word.len()))
    }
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
    bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Fields {
    pub(super) fn new(separator: Separator) -> Self {
        Self {
            separator,
            bytes: Vec::new(),
            ranges: Vec::new(),
        }
    }

    pub(super) fn of(line: &[u8], separator: Separator) -> Self {
        let mut fields = Self::new(separator);
        fields.split(line);
        fields
    }

    pub(super) fn set_separator(&mut self, separator: Separator) {
        self.separator = separator;
    }

    /// Returns false if the line ends inside quotes.
    pub(super) fn split(&mut self, line: &[u8]) -> bool {
        if memchr::memchr(b'"', line).is_none() {
            self.split_ignoring_quotes(line);
            return true;
        }
        self.bytes.clear();
        self.ranges.clear();
        match self.separator {
            Separator::Character(delimiter) => {
                with_parser(delimiter, |parser| self.split_csv(line, delimiter, parser))
            }
            Separator::Whitespace => words(line).all(|word| {
                let start = self.bytes.len();
                self.bytes.extend_from_slice(unquoted(word));
                self.ranges.push(start..self.bytes.len());
                self.bytes.push(b' ');
                word[0] != b'"' || quoted_length(word).is_some()
            }),
        }
    }

    pub(super) fn split_ignoring_quotes(&mut self, line: &[u8]) {
        line.clone_into(&mut self.bytes);
        self.ranges.clear();
        let (first, second) = self.separator.bytes();
        let mut start = 0;
        for end in memchr::memchr2_iter(first, second, line).chain([line.len()]) {
            if start < end || self.separator != Separator::Whitespace {
                self.ranges.push(start..end);
            }
            start = end + 1;
        }
    }

    fn split_csv(&mut self, line: &[u8], delimiter: u8, parser: &mut csv_core::Reader) -> bool {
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

/// Building a parser takes far longer than parsing a line, and detection tries many lines.
fn with_parser<T>(delimiter: u8, work: impl FnOnce(&mut csv_core::Reader) -> T) -> T {
    thread_local! {
        static PARSERS: RefCell<Vec<(u8, csv_core::Reader)>> = const { RefCell::new(Vec::new()) };
    }
    PARSERS.with_borrow_mut(|parsers| {
        let known = parsers.iter().position(|(own, _)| *own == delimiter);
        let index = known.unwrap_or_else(|| {
            parsers.push((
                delimiter,
                csv_core::ReaderBuilder::new().delimiter(delimiter).build(),
            ));
            parsers.len() - 1
        });
        work(&mut parsers[index].1)
    })
}

/// What lies between spaces and tabs. A word that opens with a quote holds those up to its close.
pub(super) fn words(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let inside = match rest.first()? {
            b'"' => quoted_length(rest).unwrap_or(rest.len()),
            _ => 0,
        };
        let end =
            memchr::memchr2(b' ', b'\t', &rest[inside..]).map_or(rest.len(), |at| inside + at);
        rest.split_off(..end)
    })
}

/// The length, with both quotes, of the quoted text that `text` opens with. A quote inside it is
/// written `""` in CSV and `\"` in logs.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut end = text.starts_with(b"\"").then_some(1)?;
    // In CSV, `"C:\"` is whole.
    let mut escaped_quote = None;
    while let Some(at) = text
        .get(end..)
        .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
    {
        match text[end + at..] {
            [b'\\', b'"', ..] => escaped_quote = escaped_quote.or(Some(end + at + 2)),
            [b'\\', ..] | [b'"', b'"', ..] => {}
            _ => return Some(end + at + 1),
        }
        end += at + 2;
    }
    escaped_quote
}

/// The word without the quotes around it, if it has them.
pub(super) fn unquoted(word: &[u8]) -> &[u8] {
    match word {
        [b'"', inside @ .., b'"'] => inside,
        _ => word,
    }
}
