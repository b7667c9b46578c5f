//! Serves a folder at `/files/` through a read-through cache, with Prometheus metrics at
//! `/metrics` and a summary at `/stats`.

mod folder;
mod snapshot;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{self, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use larder::{Cache, CacheBuilder, Entry, ManualClock};
use metrics_exporter_prometheus::PrometheusBuilder;

use folder::Folder;
pub use snapshot::RestoreError;

/// How long a change on disk can go unnoticed.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(60);

/// The age at which a request has a file read again, without waiting for that.
pub const REFRESH_AFTER: Duration = Duration::from_secs(10);

/// A rough charge for an entry's bookkeeping, so that empty files count too.
const OVERHEAD: usize = 128;

/// A file's bytes. `None` stands for a file that is too large to keep.
type Contents = Option<Bytes>;

/// A folder and its cache. Clones share both.
#[derive(Clone)]
pub struct Server {
    folder: Folder,
    cache: Cache<PathBuf, Contents>,
    largest_kept: u64,
}

impl Server {
    /// A server for the folder at `root`, with a cache of `capacity` bytes.
    ///
    /// # Errors
    /// If the folder cannot be opened.
    pub fn new(root: &Path, capacity: u64) -> io::Result<Self> {
        Self::build(Cache::builder(), root, capacity)
    }

    /// Like [`new`](Self::new), for tests that move the time themselves.
    ///
    /// # Errors
    /// If the folder cannot be opened.
    pub fn with_clock(root: &Path, capacity: u64, clock: ManualClock) -> io::Result<Self> {
        Self::build(Cache::builder().clock(clock), root, capacity)
    }

    fn build(
        builder: CacheBuilder<PathBuf, Contents>,
        root: &Path,
        capacity: u64,
    ) -> io::Result<Self> {
        let (folder, largest_kept) = (Folder::open(root)?, capacity / 4);
        let source = folder.clone();
        let cache = builder
            .name("files")
            .max_capacity(capacity)
            .weigher(|path, bytes| {
                (OVERHEAD + path.as_os_str().len() + bytes.as_ref().map_or(0, Bytes::len)) as u64
            })
            .time_to_live(TIME_TO_LIVE)
            .refresh_after(REFRESH_AFTER)
            .refresh_in_background(move |entry| {
                tokio::spawn(refresh(entry, source.clone(), largest_kept));
            })
            .background_maintenance(Duration::from_secs(1))
            .record_stats()
            .build();
        Ok(Self {
            folder,
            cache,
            largest_kept,
        })
    }

    /// The routes.
    pub fn router(&self) -> Router {
        Router::new()
            .route("/files/{*path}", get(file))
            .route("/metrics", get(metrics))
            .route("/stats", get(stats))
            .with_state(self.clone())
    }

    /// Writes the cache to the file at `path`. This blocks.
    ///
    /// # Errors
    /// If that fails, which leaves an earlier file as it was.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let entries = Vec::from_iter(self.cache.snapshot());
        snapshot::write(path, self.folder.path(), &entries)
    }

    /// Fills the cache from what [`save`](Self::save) wrote, and returns how many files it then
    /// has. This blocks.
    ///
    /// # Errors
    /// If the file is missing or of no use, which leaves the cache as it was.
    pub fn restore(&self, path: &Path) -> Result<u64, RestoreError> {
        let mut entries = snapshot::read(path, self.folder.path())?;
        // The snapshot may be from a larger cache.
        entries.retain(|saved| {
            saved.value().as_ref().map_or(0, Bytes::len) as u64 <= self.largest_kept
        });
        self.cache.restore(entries);
        Ok(self.cache.entry_count())
    }
}

/// The routes of a [`Server::new`].
///
/// # Errors
/// If the folder cannot be opened.
pub fn service(root: &Path, capacity: u64) -> io::Result<Router> {
    Ok(Server::new(root, capacity)?.router())
}

async fn refresh(entry: Entry<PathBuf, Contents>, folder: Folder, largest_kept: u64) {
    match folder.read(entry.key(), largest_kept).await {
        Ok(contents) => _ = entry.insert(contents),
        // The file is gone, or may not be read.
        Err(error) if status(&error).is_client_error() => entry.remove(),
        // Dropping the entry keeps the old contents, and a later request tries again.
        Err(error) => eprintln!("cannot refresh {:?}: {error}", entry.key()),
    }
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

/// A service with metrics of its own would install one global recorder, and render that.
async fn metrics(State(Server { cache, .. }): State<Server>) -> impl IntoResponse {
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || cache.publish_metrics());
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    (
        [(header::CONTENT_TYPE, media_type)],
        recorder.handle().render(),
    )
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
