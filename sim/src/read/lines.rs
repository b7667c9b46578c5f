//! Cuts text into numbered lines of bounded length, ended by LF, CRLF or CR.

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader},
};

use anyhow::{Context, Result, bail, ensure};

use super::input::Text;

/// Far above any URL, and small enough that a file with no line ends fails at once.
pub(super) const LONGEST_LINE: usize = 64 << 10;

/// For a line that holds a cache's value.
const LONGEST_VALUE_LINE: usize = 16 << 20;

/// How much of a line that is too long is passed over in search of its end.
const LONGEST_SKIP: usize = 64 << 20;

/// How many lines that are not blank decide a file's format.
const SAMPLE_LINES: usize = 1000;

/// The sample ends early once it has so many bytes.
const SAMPLE_BYTES: usize = 32 << 20;

const TOO_LONG: &str = "the line is too long: over 65536 bytes";

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    number: u64,
    text: Vec<u8>,
    flaw: Option<&'static str>,
}

impl Line {
    pub(super) fn new(number: u64, text: &[u8]) -> Self {
        Self {
            number,
            text: text.to_vec(),
            flaw: None,
        }
    }

    pub(super) fn number(&self) -> u64 {
        self.number
    }

    pub(super) fn text(&self) -> &[u8] {
        &self.text
    }

    /// Why this is no line of text, if it is not. A log goes on after such a line.
    pub(super) fn flaw(&self) -> Option<&'static str> {
        self.flaw
    }

    /// Fails if the line has a flaw.
    pub(super) fn check(&self) -> Result<()> {
        self.flaw
            .map_or(Ok(()), |flaw| bail!("line {}: {flaw}", self.number))
    }

    /// Takes in the next line, for a quoted field that spans both.
    pub(super) fn extend(&mut self, next: &Self) {
        self.text.push(b'\n');
        self.text.extend_from_slice(&next.text);
    }

    /// Spreadsheets save an empty row as its separators.
    pub(super) fn is_blank(&self) -> bool {
        self.flaw.is_none()
            && self
                .text
                .iter()
                .all(|byte| b" \t,;|\"\x0c\x1a".contains(byte))
    }

    /// The LIRS traces have a lone `*` here and there among their block numbers.
    pub(super) fn is_checkpoint(&self) -> bool {
        self.text.trim_ascii() == b"*"
    }

    /// `#rust` may be a key, so a comment needs the space.
    pub(super) fn is_comment(&self) -> bool {
        self.flaw.is_none() && matches!(self.text.trim_ascii(), [b'#'] | [b'#', b' ' | b'\t', ..])
    }
}

pub(super) struct Lines<'a> {
    input: BufReader<Text<'a>>,
    from_utf16: bool,
    may_be_long: fn(&[u8]) -> bool,
    count: u64,
    after_carriage_return: bool,
    put_back: VecDeque<Line>,
}

impl<'a> Lines<'a> {
    pub(super) fn empty() -> Self {
        Self::new(Text::empty(), |_| false)
    }

    /// `may_be_long` tells from a line's start whether it may hold a cache's value.
    pub(super) fn new(text: Text<'a>, may_be_long: fn(&[u8]) -> bool) -> Self {
        Self {
            may_be_long,
            from_utf16: text.is_from_utf16(),
            input: BufReader::new(text),
            count: 0,
            after_carriage_return: false,
            put_back: VecDeque::new(),
        }
    }

    /// The first lines after `skipped` that are not blank, of which there is at least one. With
    /// `has_comments`, only the end of an opening comment is kept.
    pub(super) fn sample(&mut self, skipped: u64, has_comments: bool) -> Result<Vec<Line>> {
        let (mut sample, mut line) = (Vec::<Line>::new(), Line::default());
        let mut bytes = 0;
        while sample.len() < SAMPLE_LINES && bytes < SAMPLE_BYTES && self.next(&mut line)? {
            if line.number > skipped && !line.is_blank() {
                if has_comments
                    && line.is_comment()
                    && matches!(&sample[..], [only] if only.is_comment())
                {
                    sample.clear();
                    bytes = 0;
                }
                bytes += line.text.len();
                sample.push(line.clone());
            }
        }
        ensure!(
            !sample.is_empty(),
            "there are no requests: the file is empty"
        );
        Ok(sample)
    }

    /// Makes `next` yield these lines before it reads on.
    pub(super) fn put_back(&mut self, lines: impl IntoIterator<Item = Line>) {
        self.put_back.extend(lines);
    }

    /// Overwrites `line` with the next one, or returns false at the end.
    pub(super) fn next(&mut self, line: &mut Line) -> Result<bool> {
        if let Some(earlier) = self.put_back.pop_front() {
            *line = earlier;
            return Ok(true);
        }
        self.count += 1;
        line.number = self.count;
        let found = self.read(&mut line.text);
        line.flaw = self.flaw_of(&line.text);
        // Files that were joined keep their marks, so any line can have one.
        while line.text.starts_with(BYTE_ORDER_MARK) {
            line.text.drain(..BYTE_ORDER_MARK.len());
        }
        found.with_context(|| format!("line {}", self.count))
    }

    fn read(&mut self, text: &mut Vec<u8>) -> Result<bool> {
        text.clear();
        let mut skipped = 0;
        loop {
            let has_room = self.excess_of(text).is_none();
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!text.is_empty());
            }
            if std::mem::take(&mut self.after_carriage_return) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            if has_room {
                text.extend_from_slice(&buffer[..length]);
            } else {
                skipped += length;
            }
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
            ensure!(
                skipped < LONGEST_SKIP,
                self.flaw_of(text).unwrap_or(TOO_LONG)
            );
        }
    }

    fn excess_of(&self, text: &[u8]) -> Option<&'static str> {
        if text.len() <= LONGEST_LINE {
            None
        } else if (self.may_be_long)(&text[..LONGEST_LINE]) {
            (text.len() > LONGEST_VALUE_LINE).then_some("the line is too long: over 16 MiB")
        } else {
            Some(TOO_LONG)
        }
    }

    fn flaw_of(&self, text: &[u8]) -> Option<&'static str> {
        if text
            .iter()
            .copied()
            .min()
            .is_some_and(|least| least < b'\t')
        {
            Some("binary data: the file is damaged, or is none of UTF-8, UTF-16 and oracleGeneral")
        } else if let Some(excess) = self.excess_of(text) {
            Some(excess)
        } else if self.from_utf16 && memchr::memmem::find(text, "\u{fffd}".as_bytes()).is_some() {
            Some("the UTF-16 text is truncated or damaged")
        } else {
            None
        }
    }
}

/// A file's text for a message: quoted, short, and harmless on a terminal.
pub(super) fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 80;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{shown:?}{}", if text.len() > SHOWN { "..." } else { "" })
}
