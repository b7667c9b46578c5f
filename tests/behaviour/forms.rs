//! Every form of a load, a write, a removal and a read, so that a test can go through all of them.

use std::collections::HashMap;
use std::pin::Pin;

use futures_executor::block_on;
use larder::{Cache, Entry, Op};

use crate::support::{later, no_load, seconds};

pub trait Value: Clone + Send + Sync + 'static {}

impl<V: Clone + Send + Sync + 'static> Value for V {}

/// A loader's error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Down;

/// What a loader finds, and what a loading call returns.
pub type Answer<V> = Result<Option<V>, Down>;

pub type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Call {
    Plain,
    PlainByRef,
    Try,
    TryByRef,
    Optional,
    OptionalByRef,
    Bulk,
    TryBulk,
    /// Takes an `Entry`, and loads if that has no value.
    Entry,
}

/// One way to get a key's value or else load it.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    call: Call,
    pub is_async: bool,
}

impl Load {
    pub fn all() -> impl Iterator<Item = Self> {
        use Call::*;
        let calls = [
            Plain,
            PlainByRef,
            Try,
            TryByRef,
            Optional,
            OptionalByRef,
            Bulk,
            TryBulk,
            Entry,
        ];
        calls
            .into_iter()
            .flat_map(|call| [false, true].map(|is_async| Self { call, is_async }))
    }

    /// The forms that take a loader, and so can refresh.
    pub fn with_loaders() -> impl Iterator<Item = Self> {
        Self::all().filter(Self::has_loader)
    }

    pub fn has_loader(&self) -> bool {
        self.call != Call::Entry
    }

    pub fn can_fail(&self) -> bool {
        matches!(self.call, Call::Try | Call::TryByRef | Call::TryBulk)
    }

    pub fn can_find_nothing(&self) -> bool {
        matches!(
            self.call,
            Call::Optional | Call::OptionalByRef | Call::Bulk | Call::TryBulk
        )
    }

    /// Loads a value that is there to be found.
    pub fn get<V: Value>(
        self,
        cache: &Cache<u64, V>,
        key: u64,
        load: &(dyn Fn() -> V + Sync),
    ) -> V {
        found(self.run(cache, key, &|| Ok(Some(load()))))
    }

    pub fn run<V: Value>(
        self,
        cache: &Cache<u64, V>,
        key: u64,
        load: &(dyn Fn() -> Answer<V> + Sync),
    ) -> Answer<V> {
        if self.is_async {
            return block_on(self.future(cache, key, Box::pin(async { (later(load).await)() })));
        }
        let fallible = || load().map(Option::unwrap);
        match self.call {
            Call::Plain => Ok(Some(cache.get_with(key, || found(load())))),
            Call::PlainByRef => Ok(Some(cache.get_with_by_ref(&key, || found(load())))),
            Call::Try => cache.try_get_with(key, fallible).map(Some).map_err(|e| *e),
            Call::TryByRef => cache
                .try_get_with_by_ref(&key, fallible)
                .map(Some)
                .map_err(|e| *e),
            Call::Optional => Ok(cache.optionally_get_with(key, || load().unwrap())),
            Call::OptionalByRef => Ok(cache.optionally_get_with_by_ref(&key, || load().unwrap())),
            Call::Bulk => Ok(only(
                cache.get_all_with([key], |_| pair(key, load()).unwrap()),
            )),
            Call::TryBulk => cache
                .try_get_all_with([key], |_| pair(key, load()))
                .map(only)
                .map_err(|e| *e),
            Call::Entry => {
                let entry = cache.entry(key);
                entry
                    .get()
                    .map_or_else(|| fill(entry, load()), |value| Ok(Some(value)))
            }
        }
    }

    /// The async form of the call.
    pub fn future<'a, V: Value>(
        self,
        cache: &'a Cache<u64, V>,
        key: u64,
        load: Boxed<'a, Answer<V>>,
    ) -> Boxed<'a, Answer<V>> {
        let mut load = Some(load);
        let mut load = move || load.take().expect("a loader runs once");
        let plain = |load: Boxed<'a, Answer<V>>| async { found(load.await) };
        let fallible = |load: Boxed<'a, Answer<V>>| async { load.await.map(Option::unwrap) };
        let optional = |load: Boxed<'a, Answer<V>>| async { load.await.unwrap() };
        Box::pin(async move {
            match self.call {
                Call::Plain => Ok(Some(cache.get_with_async(key, plain(load())).await)),
                Call::PlainByRef => {
                    Ok(Some(cache.get_with_by_ref_async(&key, plain(load())).await))
                }
                Call::Try => {
                    let result = cache.try_get_with_async(key, fallible(load())).await;
                    result.map(Some).map_err(|e| *e)
                }
                Call::TryByRef => {
                    let result = cache
                        .try_get_with_by_ref_async(&key, fallible(load()))
                        .await;
                    result.map(Some).map_err(|e| *e)
                }
                Call::Optional => Ok(cache.optionally_get_with_async(key, optional(load())).await),
                Call::OptionalByRef => Ok(cache
                    .optionally_get_with_by_ref_async(&key, optional(load()))
                    .await),
                Call::Bulk => {
                    let values = cache.get_all_with_async([key], |_| {
                        let load = load();
                        async move { pair(key, load.await).unwrap() }
                    });
                    Ok(only(values.await))
                }
                Call::TryBulk => {
                    let values = cache.try_get_all_with_async([key], |_| {
                        let load = load();
                        async move { pair(key, load.await) }
                    });
                    values.await.map(only).map_err(|e| *e)
                }
                Call::Entry => {
                    let entry = cache.entry_async(key).await;
                    match entry.get() {
                        Some(value) => Ok(Some(value)),
                        None => fill(entry, load().await),
                    }
                }
            }
        })
    }
}

fn found<V>(answer: Answer<V>) -> V {
    answer.unwrap().unwrap()
}

fn pair<V>(key: u64, answer: Answer<V>) -> Result<Option<(u64, V)>, Down> {
    Ok(answer?.map(|value| (key, value)))
}

fn only<V>(values: HashMap<u64, V>) -> Option<V> {
    values.into_values().next()
}

fn fill<V: Value>(entry: Entry<u64, V>, answer: Answer<V>) -> Answer<V> {
    if let Ok(Some(value)) = &answer {
        entry.insert(value.clone());
    }
    answer
}

/// One way to give a key a value.
#[derive(Clone, Copy, Debug)]
pub enum Write {
    Insert,
    InsertWithTtl,
    Put,
    PutWithTtl,
    Update,
    Entry,
    EntryWithTtl,
    Load(Load),
}

impl Write {
    /// Those that wait for no load.
    pub const PLAIN: [Self; 5] = [
        Self::Insert,
        Self::InsertWithTtl,
        Self::Put,
        Self::PutWithTtl,
        Self::Update,
    ];

    /// Those that also replace a value.
    pub fn replacing() -> impl Iterator<Item = Self> {
        Self::PLAIN
            .into_iter()
            .chain([Self::Entry, Self::EntryWithTtl])
    }

    pub fn all() -> impl Iterator<Item = Self> {
        Self::replacing().chain(Load::all().map(Self::Load))
    }

    pub fn run<V: Value>(self, cache: &Cache<u64, V>, key: u64, value: V) {
        let ttl = seconds(1_000_000);
        match self {
            Self::Insert => cache.insert(key, value),
            Self::InsertWithTtl => cache.insert_with_ttl(key, value, ttl),
            Self::Put => _ = cache.compute(key, |_| Op::Put(value.clone())),
            Self::PutWithTtl => _ = cache.compute(key, |_| Op::PutWithTtl(value.clone(), ttl)),
            Self::Update => _ = cache.compute(key, |_| Op::Update(value.clone())),
            Self::Entry => _ = cache.entry(key).insert(value),
            Self::EntryWithTtl => _ = cache.entry(key).insert_with_ttl(value, ttl),
            Self::Load(form) => _ = form.get(cache, key, &|| value.clone()),
        }
    }
}

/// One way to take a key's value out.
#[derive(Clone, Copy, Debug)]
pub enum Remove {
    Invalidate,
    Returning,
    Compute,
    Retain,
    All,
    Entry,
}

impl Remove {
    /// Those that wait for no load.
    pub const PLAIN: [Self; 5] = [
        Self::Invalidate,
        Self::Returning,
        Self::Compute,
        Self::Retain,
        Self::All,
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::PLAIN.into_iter().chain([Self::Entry])
    }

    pub fn run<V: Value>(self, cache: &Cache<u64, V>, key: u64) {
        match self {
            Self::Invalidate => cache.invalidate(&key),
            Self::Returning => _ = cache.remove(&key),
            Self::Compute => _ = cache.compute(key, |_| Op::Remove),
            Self::Retain => cache.retain(|other, _| *other != key),
            Self::All => cache.invalidate_all(),
            Self::Entry => cache.entry(key).remove(),
        }
    }
}

/// One way to look a key up that counts as a read.
#[derive(Clone, Copy, Debug)]
pub enum Read {
    Get,
    Many,
    Pinned,
    PinnedMany,
}

impl Read {
    pub const ALL: [Self; 4] = [Self::Get, Self::Many, Self::Pinned, Self::PinnedMany];

    pub fn run<V: Value>(self, cache: &Cache<u64, V>, key: u64) -> Option<V> {
        match self {
            Self::Get => cache.get(&key),
            Self::Many => cache.get_many([&key]).next().unwrap(),
            Self::Pinned => cache.pin().get(&key).cloned(),
            Self::PinnedMany => cache.pin().get_many([&key]).next().unwrap().cloned(),
        }
    }
}

/// What each call that finds a key without writing says of whether it has a value.
pub fn sightings<V: Value>(cache: &Cache<u64, V>, key: u64) -> Vec<bool> {
    let mut seen = Vec::from(Read::ALL.map(|read| read.run(cache, key).is_some()));
    seen.extend([
        cache.peek(&key).is_some(),
        cache.contains_key(&key),
        cache.remaining_ttl(&key).is_some(),
        cache.compute(key, |_| Op::Keep).is_some(),
    ]);
    seen
}

/// Expects every form of a load to find the key.
pub fn assert_needs_no_load(cache: &Cache<u64, u64>, key: u64, value: u64) {
    Load::all().for_each(|form| assert_eq!(form.get(cache, key, &no_load), value, "{form:?}"));
}
