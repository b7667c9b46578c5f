//! The snapshot file: a line that names the format, the folder's path and the entries in postcard,
//! and a CRC-32 of all that.
//!
//! Most damage to a file's contents would still parse, so only the checksum keeps it from clients.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use bytes::Bytes;
use tempfile::NamedTempFile;

const FIRST_LINE: &[u8] = b"larder-file-server snapshot 1\n";

type Saved = larder::Saved<PathBuf, Option<Bytes>>;

/// Why a snapshot was not restored. Its text completes the words "the snapshot".
#[derive(Debug)]
pub enum RestoreError {
    /// There is none yet.
    Missing,
    /// The file is of no use. It was renamed, so that saving does not destroy it.
    Refused {
        /// What is wrong with it.
        reason: String,
        /// Where it is kept.
        kept_at: PathBuf,
    },
    /// The file could not be read, or not renamed.
    Io(io::Error),
}

impl fmt::Display for RestoreError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => write!(formatter, "does not exist yet"),
            Self::Refused { reason, kept_at } => {
                write!(formatter, "{reason}, and is kept as {}", kept_at.display())
            }
            Self::Io(error) => write!(formatter, "cannot be used: {error}"),
        }
    }
}

impl std::error::Error for RestoreError {}

/// Writes a new file beside `path` and renames it once it is on the disk, so `path` is always one
/// whole snapshot.
pub(crate) fn write(path: &Path, folder: &Path, entries: &[Saved]) -> io::Result<()> {
    let contents = (folder.as_os_str().as_encoded_bytes(), entries);
    let bytes = postcard::to_extend(&contents, FIRST_LINE.to_vec()).map_err(io::Error::other)?;
    let mut file = NamedTempFile::new_in(path.parent().ok_or(ErrorKind::InvalidInput)?)?;
    file.write_all(&bytes)?;
    file.write_all(&crc32fast::hash(&bytes).to_le_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

pub(crate) fn read(path: &Path, folder: &Path) -> Result<Vec<Saved>, RestoreError> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => {}
        Ok(_) => return Err(RestoreError::Io(io::Error::other("it is no regular file"))),
        Err(error) if error.kind() == ErrorKind::NotFound => return Err(RestoreError::Missing),
        Err(error) => return Err(RestoreError::Io(error)),
    }
    let bytes = fs::read(path).map_err(RestoreError::Io)?;
    decode(&bytes, folder).map_err(|reason| match set_aside(path) {
        Ok(kept_at) => RestoreError::Refused { reason, kept_at },
        Err(error) => RestoreError::Io(error),
    })
}

fn decode(bytes: &[u8], folder: &Path) -> Result<Vec<Saved>, String> {
    let (checked, _) = bytes
        .split_last_chunk::<4>()
        .filter(|(checked, sum)| crc32fast::hash(checked).to_le_bytes() == **sum)
        .ok_or("is damaged")?;
    let contents = checked.strip_prefix(FIRST_LINE);
    let (origin, entries): (&[u8], Vec<Saved>) = contents
        .and_then(|contents| postcard::from_bytes(contents).ok())
        .ok_or("is from another version")?;
    if origin != folder.as_os_str().as_encoded_bytes() {
        return Err(format!(
            "is of the folder {}",
            String::from_utf8_lossy(origin)
        ));
    }
    Ok(entries)
}

/// Renames the file to the first of `PATH.refused-1`, `PATH.refused-2` and so on that is free.
fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let mut number = 0_u64;
    loop {
        number += 1;
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".refused-{number}"));
        if !fs::exists(&name)? {
            return fs::rename(path, &name).map(|()| name.into());
        }
    }
}
