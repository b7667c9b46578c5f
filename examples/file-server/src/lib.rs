//! Serves a folder at `/files/` through a read-through cache, and its statistics at `/stats`.

mod folder;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{self, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use larder::Cache;

use folder::Folder;

/// How long a change on disk can go unnoticed.
const TIME_TO_LIVE: Duration = Duration::from_secs(60);

/// A rough charge for an entry's bookkeeping, so that empty files count too.
const OVERHEAD: usize = 128;

#[derive(Clone)]
struct Server {
    folder: Folder,
    /// `None` stands for a file that is too large to keep.
    cache: Cache<PathBuf, Option<Bytes>>,
    largest_kept: u64,
}

/// The service for the folder at `root`, with a cache of `capacity` bytes.
///
/// # Errors
/// If the folder cannot be opened.
pub fn service(root: &Path, capacity: u64) -> io::Result<Router> {
    let cache = Cache::<PathBuf, Option<Bytes>>::builder()
        .max_capacity(capacity)
        .weigher(|path, bytes| {
            (OVERHEAD + path.as_os_str().len() + bytes.as_ref().map_or(0, Bytes::len)) as u64
        })
        .time_to_live(TIME_TO_LIVE)
        .background_maintenance(Duration::from_secs(1))
        .record_stats()
        .build();
    let server = Server {
        folder: Folder::open(root)?,
        cache,
        largest_kept: capacity / 4,
    };
    Ok(Router::new()
        .route("/files/{*path}", get(file))
        .route("/stats", get(stats))
        .with_state(server))
}

async fn file(
    State(server): State<Server>,
    extract::Path(path): extract::Path<PathBuf>,
) -> Result<impl IntoResponse, StatusCode> {
    // Of all the requests that miss together, only one runs its `read`. If that one's client hangs
    // up, another takes over.
    let read = server.folder.read(&path, server.largest_kept);
    let body = match server.cache.try_get_with_async(path.clone(), read).await {
        Ok(Some(bytes)) => Body::from(bytes),
        Ok(None) => server.folder.stream(&path).await.map_err(|e| status(&e))?,
        Err(error) => return Err(status(&error)),
    };
    let media_type = mime_guess::from_path(&path).first_or_octet_stream();
    Ok(([(header::CONTENT_TYPE, media_type.to_string())], body))
}

fn status(error: &io::Error) -> StatusCode {
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => StatusCode::NOT_FOUND,
        ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
        ErrorKind::InvalidInput | ErrorKind::InvalidFilename => StatusCode::BAD_REQUEST,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

async fn stats(State(Server { cache, .. }): State<Server>) -> String {
    cache.run_pending_tasks();
    let stats = cache.stats();
    let figures = [
        ("entries", cache.entry_count()),
        ("bytes", cache.weighted_size()),
        ("hits", stats.hits),
        ("misses", stats.misses),
        ("bytes_hit", stats.bytes_hit),
        ("loads", stats.loads),
        ("load_failures", stats.load_failures),
        ("load_microseconds", stats.load_time.as_micros() as u64),
        ("evictions", stats.evictions),
        ("rejections", stats.rejections),
        ("expirations", stats.expirations),
    ];
    let lines = figures.map(|(name, figure)| format!("{name} {figure}\n"));
    lines.concat()
}
