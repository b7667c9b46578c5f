//! Undoes compression and UTF-16. Both are told by content, so standard input needs no name.

use std::io::{self, Read};

use anyhow::{Result, bail};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

const HEAD_BYTES: u64 = 4096;

/// A file may be compressed twice by accident, but a file that unpacks to itself must end.
const MOST_LAYERS: usize = 3;

/// A stream whose first bytes can be looked at before they are read.
pub(super) struct Input<'a> {
    head: io::Cursor<Vec<u8>>,
    /// An error met while filling `head`. It waits its turn, so it is reported at the right line.
    error: Option<io::Error>,
    rest: Box<dyn Read + 'a>,
}

impl<'a> Input<'a> {
    fn new(mut rest: Box<dyn Read + 'a>) -> Self {
        let mut head = Vec::new();
        let error = rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head).err();
        Self {
            head: io::Cursor::new(head),
            error,
            rest,
        }
    }

    pub(super) fn head(&self) -> &[u8] {
        self.head.get_ref()
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self
                .error
                .take()
                .map_or_else(|| self.rest.read(buffer), Err),
            count => Ok(count),
        }
    }
}

/// Names the archive in its decoder's errors, which are as terse as "incomplete frame".
struct Archive<R>(&'static str, R);

impl<R: Read> Read for Archive<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| {
            let cause = format!("the {} archive is truncated or damaged ({error})", self.0);
            io::Error::new(error.kind(), cause)
        })
    }
}

pub(super) fn decompress<'a>(source: Box<dyn Read + 'a>) -> Result<Input<'a>> {
    let mut input = Input::new(source);
    for _ in 0..=MOST_LAYERS {
        let decoder: Box<dyn Read> = match input.head() {
            [0x1f, 0x8b, 0x08, ..] => {
                Box::new(Archive("gzip", flate2::read::MultiGzDecoder::new(input)))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Box::new(Archive(
                "xz",
                liblzma::read::XzDecoder::new_multi_decoder(input),
            )),
            // The second pattern is a skippable frame, which `pzstd` writes first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(input)?;
                // The window of `zstd --long=31`.
                decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                Box::new(Archive("zstd", decoder))
            }
            head => match other_container(head) {
                Some(kind) => bail!("this is {kind}; unpack it, or pipe the trace in as `-`"),
                None => return Ok(input),
            },
        };
        input = Input::new(decoder);
    }
    bail!("the file is compressed more than {MOST_LAYERS} times over")
}

fn other_container(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a workbook"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("a bzip2 archive"),
        [0x04, 0x22, 0x4d, 0x18, ..] => Some("an lz4 archive"),
        [b'7', b'z', 0xbc, 0xaf, ..] => Some("a 7z archive"),
        _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) => Some("a tar archive"),
        _ => None,
    }
}

/// Text whose ASCII characters are single bytes.
pub(super) struct Text<'a> {
    bytes: Box<dyn Read + 'a>,
    from_utf16: bool,
}

impl Text<'_> {
    pub(super) fn empty() -> Self {
        Self {
            bytes: Box::new(io::empty()),
            from_utf16: false,
        }
    }

    /// If so, U+FFFD stands for input that could not be decoded.
    pub(super) fn is_from_utf16(&self) -> bool {
        self.from_utf16
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

/// Transcodes UTF-16. Other text passes unchanged: keys are bytes, so its code page is no matter.
pub(super) fn decode(input: Input<'_>) -> Text<'_> {
    let head = input.head();
    let zeros = |parity| {
        head.iter()
            .skip(parity)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let is_high_byte =
        |parity| zeros(parity) > head.len() / 4 && zeros(1 - parity) <= head.len() / 64;
    let encoding = match head {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if is_high_byte(1) => Some(UTF_16LE),
        _ if is_high_byte(0) => Some(UTF_16BE),
        _ => None,
    };
    let bytes: Box<dyn Read> = match encoding {
        Some(_) => Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .build(input),
        ),
        None => Box::new(input),
    };
    Text {
        bytes,
        from_utf16: encoding.is_some(),
    }
}
