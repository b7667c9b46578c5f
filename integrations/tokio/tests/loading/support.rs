//! A backend that the tests control.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use larder::{Cache, CacheBuilder};
use larder_tokio::{LoadError, LoadingCache, LoadingCacheBuilder};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

pub type Users = LoadingCache<u64, u64, &'static str>;
pub type Builder = LoadingCacheBuilder<u64, u64, &'static str>;
pub type Outcome = Result<u64, LoadError<&'static str>>;

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn down() -> Outcome {
    Err(LoadError::Failed(Arc::new("down")))
}

/// A cache on tokio's clock, with statistics.
pub fn cache() -> CacheBuilder<u64, u64> {
    let builder = Cache::builder().record_stats();
    builder.time_source(|| Instant::now().into_std())
}

#[derive(Clone, Copy, Debug)]
pub enum Mood {
    /// Every key has this value.
    Gives(u64),
    Fails,
    Panics,
    Hangs,
    /// For batches only.
    FindsNothing,
}

/// Answers after 100 ms, in the mood that it had when it was called.
#[derive(Clone)]
pub struct Backend {
    pub is_batched: bool,
    state: Arc<Mutex<(Mood, Vec<Vec<u64>>)>>,
    running: Arc<()>,
    calls_under_way: Arc<Mutex<usize>>,
}

struct UnderWay(Arc<Mutex<usize>>);

impl Drop for UnderWay {
    fn drop(&mut self) {
        *self.0.lock().unwrap() -= 1;
    }
}

impl Backend {
    pub fn both() -> [Self; 2] {
        [false, true].map(Self::new)
    }

    pub fn new(is_batched: bool) -> Self {
        Self {
            is_batched,
            state: Arc::new(Mutex::new((Mood::Gives(1), Vec::new()))),
            running: Arc::default(),
            calls_under_way: Arc::default(),
        }
    }

    /// Batches take up to 100 keys, and gather for 5 ms.
    pub fn serve(&self, builder: Builder) -> Users {
        let backend = self.clone();
        if self.is_batched {
            return builder.build_batched(100, ms(5), move |keys| backend.clone().answer(keys));
        }
        builder.build(move |key| {
            let answer = backend.clone().answer(vec![key]);
            async move { Ok(answer.await?[&key]) }
        })
    }

    pub async fn answer(self, keys: Vec<u64>) -> Result<HashMap<u64, u64>, &'static str> {
        *self.calls_under_way.lock().unwrap() += 1;
        let _under_way = UnderWay(Arc::clone(&self.calls_under_way));
        let mood = {
            let mut state = self.state.lock().unwrap();
            state.1.push(keys.clone());
            state.0
        };
        sleep(ms(100)).await;
        match mood {
            Mood::Gives(value) => Ok(keys.into_iter().map(|key| (key, value)).collect()),
            Mood::Fails => Err("down"),
            Mood::Panics => panic!("the loader panics"),
            Mood::Hangs => std::future::pending().await,
            Mood::FindsNothing => Ok(HashMap::new()),
        }
    }

    pub fn set(&self, mood: Mood) {
        self.state.lock().unwrap().0 = mood;
    }

    /// The keys of each call so far.
    pub fn calls(&self) -> Vec<Vec<u64>> {
        self.state.lock().unwrap().1.clone()
    }

    pub fn keys_asked(&self) -> usize {
        self.calls().iter().map(Vec::len).sum()
    }

    pub fn under_way(&self) -> usize {
        *self.calls_under_way.lock().unwrap()
    }

    /// Whether a loader or a load still has a clone of this.
    pub fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.running) > 1
    }

    /// Each way for a load to go wrong under a timeout, with its error.
    pub fn failures(&self) -> Vec<(Mood, Outcome)> {
        let mut all = vec![
            (Mood::Fails, down()),
            (Mood::Panics, Err(LoadError::Panicked)),
            (Mood::Hangs, Err(LoadError::TimedOut)),
        ];
        all.extend((self.is_batched).then_some((Mood::FindsNothing, Err(LoadError::Missing))));
        all
    }
}

pub fn spawn_get(users: &Users, key: u64) -> JoinHandle<Outcome> {
    let users = users.clone();
    tokio::spawn(async move { users.get(&key).await })
}

/// What `get` returns, which must take no time.
pub async fn at_once(users: &Users, key: u64) -> Outcome {
    let start = Instant::now();
    let outcome = users.get(&key).await;
    assert_eq!(start.elapsed(), Duration::ZERO);
    outcome
}
