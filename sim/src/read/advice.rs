//! Suggests options for a file with bad lines. Each is tried on the file's first lines beforehand.

use std::fmt;

use anyhow::{Error, anyhow};

use super::options::{LogOptions, Options};

/// An error that is about some of a file's lines, and not about its format.
#[derive(Debug)]
pub(super) struct BadLines(pub(super) String);

impl fmt::Display for BadLines {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for BadLines {}

/// Adds to `error` the options that get past it. `works` tries options on the first lines.
pub(super) fn add(
    error: Error,
    options: &Options,
    logs: &LogOptions,
    works: impl Fn(&Options, &LogOptions) -> bool,
) -> Error {
    if !error.is::<BadLines>() {
        return error;
    }
    let mut message = format!("{error:#}");
    let lenient = LogOptions {
        max_damaged: Some(100.0),
        ..logs.clone()
    };
    if works(options, &lenient) {
        message.push_str("; --max-damaged 100 skips the damaged lines");
    }
    let sizeless = Options {
        unit_size: true,
        size_column: None,
        ..options.clone()
    };
    // The first lines show nothing about a bad line that is further down.
    if !works(options, logs) && works(&sizeless, logs) {
        message.push_str(match options.size_column {
            Some(_) => "; --unit-size, in place of --size-column, counts entries",
            None => "; --unit-size counts entries, and needs no sizes",
        });
    }
    anyhow!(message)
}
