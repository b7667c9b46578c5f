//! The real traces that some reports replay.

use std::error::Error;
use std::fs::{self, File};
use std::path::PathBuf;

use larder::{Cache, CacheBuilder};

/// An object's number and size.
pub type Request = (u32, u64);

pub struct Trace {
    pub name: String,
    pub requests: Vec<Request>,
    pub unique_bytes: u64,
}

/// The traces in the folder `LARDER_TRACES` whose names begin with `sized-` or `unit-`.
pub fn open() -> Result<Vec<Trace>, Box<dyn Error>> {
    let folder = std::env::var_os("LARDER_TRACES");
    let folder = PathBuf::from(folder.ok_or("set LARDER_TRACES to a folder of traces")?);
    let mut traces: Vec<Trace> = Vec::new();
    for entry in fs::read_dir(&folder).map_err(|error| format!("{}: {error}", folder.display()))? {
        let file = entry?.file_name().to_string_lossy().into_owned();
        let name = file.split('.').next().unwrap_or_default().to_owned();
        if name.starts_with("sized-") || name.starts_with("unit-") {
            let source = File::open(folder.join(&file))?;
            let trace = larder_sim::trace::Trace::read(&name, source, &Default::default())?;
            let mut requests: Vec<Request> = Vec::new();
            for block in trace.blocks() {
                requests.extend(block?.iter().map(|request| (request.id, request.size)));
            }
            let unique_bytes = trace.unique_bytes();
            traces.push(Trace {
                name,
                requests,
                unique_bytes,
            });
        }
    }
    traces.sort_by(|a, b| a.name.cmp(&b.name));
    match traces.is_empty() {
        true => Err(format!("{} has no sized-* or unit-* trace", folder.display()).into()),
        false => Ok(traces),
    }
}

pub fn builder(capacity: u64) -> CacheBuilder<u32, u64> {
    let builder = Cache::builder().max_capacity(capacity);
    builder.weigher(|_, size: &u64| *size)
}

/// Reads, inserts on a miss, and tells whether it was a hit.
pub fn serve(cache: &Cache<u32, u64>, (id, size): Request) -> bool {
    let is_hit = cache.get(&id).is_some();
    if !is_hit {
        cache.insert(id, size);
    }
    is_hit
}
