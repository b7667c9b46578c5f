//! Reading files without leaving a folder.
//!
//! `cap_std` resolves each path beneath the folder's handle as it opens the file. Checking a path
//! first and opening it afterwards would let a link that changes in between lead outside.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use cap_std::fs::Dir;
use tokio::fs::File;
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

#[derive(Clone)]
pub(crate) struct Folder {
    handle: Arc<Dir>,
    path: Arc<Path>,
}

impl Folder {
    pub(crate) fn open(root: &Path) -> io::Result<Self> {
        let path = root.canonicalize()?;
        Ok(Self {
            handle: Dir::open_ambient_dir(&path, cap_std::ambient_authority())?.into(),
            path: path.into(),
        })
    }

    /// The folder's absolute path, without links.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// A file's contents, or `None` if it has more than `limit` bytes.
    pub(crate) async fn read(&self, path: &Path, limit: u64) -> io::Result<Option<Bytes>> {
        let file = self.file(path).await?;
        let length = file.metadata().await?.len();
        if length > limit {
            return Ok(None);
        }
        let mut contents = Vec::with_capacity(length as usize);
        file.take(length).read_to_end(&mut contents).await?;
        Ok(Some(contents.into()))
    }

    pub(crate) async fn stream(&self, path: &Path) -> io::Result<Body> {
        let file = self.file(path).await?;
        Ok(Body::from_stream(ReaderStream::with_capacity(
            file,
            1 << 16,
        )))
    }

    async fn file(&self, path: &Path) -> io::Result<File> {
        let (root, path) = (Arc::clone(&self.handle), path.to_owned());
        let open = move || {
            // Opening a pipe or a device could block for ever.
            if !root.metadata(&path)?.is_file() {
                return Err(ErrorKind::NotFound.into());
            }
            Ok(File::from_std(root.open(&path)?.into_std()))
        };
        tokio::task::spawn_blocking(open).await?
    }
}
