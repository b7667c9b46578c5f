//! A trace that has been read once and can be replayed any number of times, also at once.
//!
//! Objects get dense numbers and their sizes and costs stay in memory. The requests go to a
//! temporary file, four bytes each. So memory follows the objects, and standard input serves many runs.

use std::{
    fs::File,
    hash::BuildHasher,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use anyhow::{Context, Result, ensure};
use hashbrown::{HashTable, hash_table::Entry};
use indicatif::ProgressBar;
use tempfile::SpooledTempFile;

use crate::{
    costs::{Collector, Costs},
    parallel,
    read::{self, Event, LogOptions, Record, Size},
};

/// The requests that are read or written at a time.
const BLOCK: usize = 8192;

/// A spool this short needs no file.
const SPOOL_BYTES_IN_MEMORY: usize = 256 << 10;

/// An object's number, counted from 0 in the order of first requests.
pub type Id = u32;

/// One request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// The object.
    pub id: Id,
    /// Its size, which is at least 1 and the same in all of its requests.
    pub size: u64,
}

/// A sequence of at least one request.
#[derive(Debug)]
pub struct Trace {
    /// What reports call it.
    pub name: String,
    /// Where it comes from, and what was decided on the user's behalf.
    pub notes: Vec<String>,
    sizes: Vec<u64>,
    costs: Option<Costs>,
    unique_bytes: u64,
    requests: u64,
    spool: Mutex<SpooledTempFile>,
}

impl Trace {
    /// Reads a trace in any of the formats.
    pub fn read(name: &str, source: impl Read, options: &read::Options) -> Result<Self> {
        Self::read_with(name, source, options, &LogOptions::default())
    }

    /// Like [`read`](Self::read), with a say in which lines of a web log are requests.
    pub fn read_with(
        name: &str,
        source: impl Read,
        options: &read::Options,
        logs: &LogOptions,
    ) -> Result<Self> {
        let mut builder = Builder::default();
        let reading = read::events(source, options, logs, &mut |event| match event {
            Event::Request(record) => builder.push(record),
            Event::Store(record) => builder.store(record),
            Event::Cost(cost) => {
                builder.costs.state(builder.latest, cost);
                Ok(())
            }
        })?;
        let mut trace = builder.finish(name)?;
        ensure!(
            trace.costs.is_some() || logs.costs.cost_column.is_none(),
            "--cost-column names no field with a cost above 0; a cost is like 12, 0.25 or 21ms"
        );
        let origin = format!("read as {}", reading.format);
        trace
            .notes
            .splice(..0, [origin].into_iter().chain(reading.notes));
        Ok(trace)
    }

    /// Reads files on all cores, `-` being standard input. `progress` counts their bytes.
    pub fn open_all(
        paths: &[PathBuf],
        options: &read::Options,
        progress: &ProgressBar,
    ) -> Result<Vec<Self>> {
        Self::open_all_with(paths, options, &LogOptions::default(), progress)
    }

    /// Like [`open_all`](Self::open_all), with a say in which lines of a web log are requests.
    pub fn open_all_with(
        paths: &[PathBuf],
        options: &read::Options,
        logs: &LogOptions,
        progress: &ProgressBar,
    ) -> Result<Vec<Self>> {
        let is_input = |path: &Path| path == Path::new("-");
        let inputs = paths.iter().filter(|path| is_input(path)).count();
        ensure!(inputs < 2, "standard input (`-`) can be read only once");
        // A mistyped name fails now, and not after the files before it have been read.
        for path in paths.iter().filter(|path| !is_input(path)) {
            let metadata = path
                .metadata()
                .with_context(|| path.display().to_string())?;
            ensure!(
                !metadata.is_dir(),
                "{}: this is a folder; name its files",
                path.display()
            );
            progress.inc_length(metadata.len());
        }
        parallel::map(paths, parallel::cores(), |path| {
            if is_input(path) {
                let source = progress.wrap_read(io::stdin().lock());
                return Self::read_with("stdin", source, options, logs).context("standard input");
            }
            let (mut name, full) = (short_name(path), path.display().to_string());
            if paths
                .iter()
                .any(|other| other != path && short_name(other) == name)
            {
                name.clone_from(&full);
            }
            let file = File::open(path).with_context(|| full.clone())?;
            Self::read_with(&name, progress.wrap_read(file), options, logs).context(full)
        })
    }

    /// The number of requests.
    pub fn requests(&self) -> u64 {
        self.requests
    }

    /// Each object's size, by [`Id`].
    pub fn sizes(&self) -> &[u64] {
        &self.sizes
    }

    /// What each object's miss costs, by [`Id`], if the trace tells. Costs that had fractions are
    /// scaled to whole numbers.
    pub fn costs(&self) -> Option<&Arc<[u64]>> {
        Some(&self.costs.as_ref()?.each)
    }

    /// The seconds that a cost of 1 stands for, if the costs are times in a known unit.
    pub fn seconds_per_cost(&self) -> Option<f64> {
        self.costs.as_ref()?.seconds
    }

    /// Gives each object a cost, in the place of any that it had.
    pub fn set_costs(&mut self, cost: impl FnMut(Id) -> u64) {
        self.costs = Some(Costs {
            each: (0..self.sizes.len() as Id).map(cost).collect(),
            seconds: None,
        });
    }

    /// The sum of the objects' sizes: the capacity that holds everything.
    pub fn unique_bytes(&self) -> u64 {
        self.unique_bytes
    }

    /// The requests from the start, some thousands at a time.
    pub fn blocks(&self) -> impl Iterator<Item = Result<Vec<Request>>> + Send + '_ {
        (0..self.requests).step_by(BLOCK).map(|start| {
            let count = (self.requests - start).min(BLOCK as u64) as usize;
            let mut bytes = vec![0; count * size_of::<Id>()];
            let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
            spool.seek(SeekFrom::Start(start * size_of::<Id>() as u64))?;
            spool
                .read_exact(&mut bytes)
                .context("cannot read the temporary file")?;
            drop(spool);
            let request = |bytes: &[u8]| {
                let id = Id::from_ne_bytes(bytes.try_into().expect("a chunk is one id"));
                Request {
                    id,
                    size: self.sizes[id as usize],
                }
            };
            Ok(bytes.chunks_exact(size_of::<Id>()).map(request).collect())
        })
    }
}

/// The file's name without the endings of its compression and its type.
fn short_name(path: &Path) -> String {
    let mut name = path
        .file_name()
        .unwrap_or(path.as_os_str())
        .to_string_lossy()
        .into_owned();
    for endings in [
        &["gz", "xz", "zst"][..],
        &["txt", "csv", "tsv", "bin", "tr", "lis", "lirs"],
    ] {
        if let Some((stem, ending)) = name.rsplit_once('.')
            && !stem.is_empty()
            && endings.contains(&ending)
        {
            name.truncate(stem.len());
        }
    }
    name
}

/// Gives each distinct key the next number. The keys lie end to end in one allocation.
#[derive(Default)]
struct Numbering {
    ids: HashTable<Id>,
    hasher: foldhash::fast::RandomState,
    keys: Vec<u8>,
    ends: Vec<usize>,
}

impl Numbering {
    fn get(&self, key: &[u8]) -> Option<Id> {
        let is_key = |&id: &Id| key_of(&self.keys, &self.ends, id) == key;
        self.ids.find(self.hasher.hash_one(key), is_key).copied()
    }

    fn id(&mut self, key: &[u8]) -> Result<Id> {
        let key_of = |&id: &Id| key_of(&self.keys, &self.ends, id);
        let rehash = |id: &Id| self.hasher.hash_one(key_of(id));
        match self
            .ids
            .entry(self.hasher.hash_one(key), |id| key_of(id) == key, rehash)
        {
            Entry::Occupied(entry) => Ok(*entry.get()),
            Entry::Vacant(entry) => {
                // The policies keep the last number to mean "none".
                ensure!(
                    self.ends.len() < Id::MAX as usize,
                    "over {} distinct objects",
                    Id::MAX
                );
                let id = self.ends.len() as Id;
                entry.insert(id);
                self.keys.extend_from_slice(key);
                self.ends.push(self.keys.len());
                Ok(id)
            }
        }
    }
}

fn key_of<'a>(keys: &'a [u8], ends: &[usize], id: Id) -> &'a [u8] {
    let start = id.checked_sub(1).map_or(0, |before| ends[before as usize]);
    &keys[start..ends[id as usize]]
}

/// What told an object's size.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Nothing,
    Store,
    Request,
}

/// Makes a [`Trace`] of records. An object keeps the first size that a request states for it.
/// Failing that, it has the size that was stored last before its first request, or first after it.
pub(crate) struct Builder {
    numbering: Numbering,
    sizes: Vec<u64>,
    sources: Vec<Source>,
    /// The keys that were stored before any request for them, and their latest sizes.
    stored: Numbering,
    stored_sizes: Vec<u64>,
    costs: Collector,
    /// The object of the latest request.
    latest: Id,
    unique_bytes: u64,
    requests: u64,
    resized: u64,
    block: Vec<u8>,
    spool: SpooledTempFile,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            numbering: Numbering::default(),
            sizes: Vec::new(),
            sources: Vec::new(),
            stored: Numbering::default(),
            stored_sizes: Vec::new(),
            costs: Collector::default(),
            latest: 0,
            unique_bytes: 0,
            requests: 0,
            resized: 0,
            block: Vec::new(),
            spool: SpooledTempFile::new(SPOOL_BYTES_IN_MEMORY),
        }
    }
}

impl Builder {
    pub(crate) fn push(&mut self, record: Record<'_>) -> Result<()> {
        let id = self.numbering.id(record.key)?;
        let index = id as usize;
        let is_new = index == self.sizes.len();
        if is_new {
            self.sizes.push(0);
            self.sources.push(Source::Nothing);
        }
        match record.size {
            Size::Stated(size) if self.sources[index] == Source::Request => {
                self.resized += u64::from(size != self.sizes[index]);
            }
            Size::Stated(size) => self.set_size(index, size, Source::Request)?,
            Size::Unstated(weight) if is_new => match self.stored.get(record.key) {
                Some(id) => self.set_size(index, self.stored_sizes[id as usize], Source::Store)?,
                None => self.set_size(index, weight, Source::Nothing)?,
            },
            Size::Unstated(_) => {}
        }
        self.latest = id;
        self.requests += 1;
        self.block.extend_from_slice(&id.to_ne_bytes());
        if self.block.len() == BLOCK * size_of::<Id>() {
            self.flush()?;
        }
        Ok(())
    }

    /// Takes note of a write that is no request.
    fn store(&mut self, record: Record<'_>) -> Result<()> {
        let Size::Stated(size) = record.size else {
            return Ok(());
        };
        match self.numbering.get(record.key).map(|id| id as usize) {
            Some(index) if self.sources[index] == Source::Nothing => {
                self.set_size(index, size, Source::Store)?;
            }
            Some(_) => {}
            None => {
                let index = self.stored.id(record.key)? as usize;
                self.stored_sizes.resize(self.stored.ends.len(), 0);
                self.stored_sizes[index] = size;
            }
        }
        Ok(())
    }

    /// Since the total fits a `u64`, no policy's sum of distinct objects can overflow.
    fn set_size(&mut self, index: usize, size: u64, source: Source) -> Result<()> {
        self.sources[index] = source;
        let others = self.unique_bytes - std::mem::replace(&mut self.sizes[index], size);
        self.unique_bytes = others
            .checked_add(size)
            .context("the sizes add up to over 16 EiB")?;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.spool.write_all(&self.block).with_context(|| {
            let folder = std::env::temp_dir();
            format!(
                "cannot write a temporary file in {} (TMPDIR moves it)",
                folder.display()
            )
        })?;
        self.block.clear();
        Ok(())
    }

    pub(crate) fn finish(mut self, name: &str) -> Result<Trace> {
        ensure!(self.requests > 0, "there are no requests");
        self.flush()?;
        let mut notes = Vec::new();
        if self.resized > 0 {
            let count = self.resized;
            notes.push(format!(
                "requests that change a size: {count} (the first size stands)"
            ));
        }
        let unstated = self
            .sources
            .iter()
            .filter(|&&source| source == Source::Nothing)
            .count();
        if unstated as u64 == self.unique_bytes && unstated == self.sizes.len() {
            notes.push("no size above 0 is known, so a capacity counts entries".into());
        } else if unstated > 0 {
            notes.push(format!(
                "objects only seen with size 0: {unstated} (each weighs at least 1)"
            ));
        }
        if self.requests == self.sizes.len() as u64 {
            notes.push("no object is requested twice: is the key's column right?".into());
        }
        let costs = self.costs.finish(self.sizes.len(), &mut notes);
        self.sizes.shrink_to_fit();
        Ok(Trace {
            name: name.into(),
            notes,
            sizes: self.sizes,
            costs,
            unique_bytes: self.unique_bytes,
            requests: self.requests,
            spool: Mutex::new(self.spool),
        })
    }
}
