//! Cuts text into numbered lines of bounded length, ended by LF, CRLF or CR.

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader, Read},
};

use anyhow::{Context, Result, ensure};

use super::input::Text;

/// Far above any URL, and small enough that a file with no line ends fails at once.
pub(super) const LONGEST_LINE: usize = 64 << 10;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) text: Vec<u8>,
}

impl Line {
    /// Spreadsheets save an empty row as its separators.
    pub(super) fn is_blank(&self) -> bool {
        self.text
            .iter()
            .all(|byte| b" \t,;|\"\x0c\x1a".contains(byte))
    }

    /// The LIRS traces have a lone `*` here and there among their block numbers.
    pub(super) fn is_checkpoint(&self) -> bool {
        self.text.trim_ascii() == b"*"
    }

    /// `#rust` may be a key, so a comment needs the space.
    pub(super) fn is_comment(&self) -> bool {
        matches!(self.text.trim_ascii(), [b'#'] | [b'#', b' ' | b'\t', ..])
    }
}

pub(super) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    from_utf16: bool,
    count: u64,
    after_carriage_return: bool,
    put_back: VecDeque<Line>,
}

impl<'a> Lines<'a> {
    pub(super) fn new(text: Text<'a>) -> Self {
        Self {
            input: BufReader::with_capacity(32 << 10, text.bytes),
            from_utf16: text.from_utf16,
            count: 0,
            after_carriage_return: false,
            put_back: VecDeque::new(),
        }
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
        let found = self.read(&mut line.text).and_then(|found| {
            self.check(&line.text)?;
            Ok(found)
        });
        // Files that were joined keep their marks, so any line can have one.
        while line.text.starts_with(BYTE_ORDER_MARK) {
            line.text.drain(..BYTE_ORDER_MARK.len());
        }
        found.with_context(|| format!("line {}", self.count))
    }

    fn read(&mut self, text: &mut Vec<u8>) -> Result<bool> {
        text.clear();
        loop {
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
            text.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() || text.len() > LONGEST_LINE {
                return Ok(true);
            }
        }
    }

    fn check(&self, text: &[u8]) -> Result<()> {
        ensure!(
            !text.iter().any(|&byte| byte < 9),
            "binary data: the file is damaged, or is none of UTF-8, UTF-16 and oracleGeneral"
        );
        ensure!(
            text.len() <= LONGEST_LINE,
            "the line is too long: over {LONGEST_LINE} bytes"
        );
        ensure!(
            !self.from_utf16 || memchr::memmem::find(text, "\u{fffd}".as_bytes()).is_none(),
            "the UTF-16 text is truncated or damaged"
        );
        Ok(())
    }
}
