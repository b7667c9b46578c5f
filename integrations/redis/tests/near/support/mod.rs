//! What the tests share. No test counts on anything being quick: they wait for it.

mod proxy;
mod server;

use std::time::{Duration, Instant};

use larder_redis::{Bytes, Error, NearCache};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

pub use needs_server::needs_server;
pub use proxy::Proxy;
pub use server::Server;

pub const HOUR: Duration = Duration::from_secs(3600);
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A cache whose lease outlasts the test, so that only an invalidation can remove a copy.
pub async fn replica(url: &str) -> NearCache {
    patient().connect(url).await.unwrap()
}

pub fn patient() -> larder_redis::Builder {
    let builder = NearCache::builder(1 << 20).heartbeat(HOUR);
    builder.timeout(PATIENCE).connect_timeout(PATIENCE)
}

pub async fn until(mut condition: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !condition().await {
        assert!(began.elapsed() < PATIENCE, "waited in vain");
        tokio::time::sleep(millis(2)).await;
    }
}

pub async fn until_reads(near: &NearCache, key: &str, expected: Option<&'static str>) {
    let expected = expected.map(Bytes::from);
    until(async || near.get(key).await.is_ok_and(|value| value == expected)).await;
}

pub async fn read(near: &NearCache, key: &str) -> Option<String> {
    let value = near.get(key).await.unwrap()?;
    Some(String::from_utf8(value.into()).unwrap())
}

/// A `get_with` whose loader has started, and returns "loaded" when it is told to.
pub struct SlowLoad {
    proceed: oneshot::Sender<()>,
    task: JoinHandle<Result<Bytes, Error>>,
}

impl SlowLoad {
    pub async fn start(near: &NearCache, key: &str) -> Self {
        let (near, key) = (near.clone(), key.to_owned());
        let (started, has_started) = oneshot::channel();
        let (proceed, may_proceed) = oneshot::channel();
        let loader = async {
            started.send(()).unwrap();
            may_proceed.await.unwrap();
            "loaded"
        };
        let task = tokio::spawn(async move { near.get_with(key, HOUR, loader).await });
        has_started.await.unwrap();
        Self { proceed, task }
    }

    /// Lets the loader return, without waiting for the future to be polled.
    pub fn finish(self) -> impl Future<Output = Bytes> {
        self.proceed.send(()).unwrap();
        async { self.task.await.unwrap().unwrap() }
    }

    pub async fn cancel(self) {
        self.task.abort();
        assert!(self.task.await.unwrap_err().is_cancelled());
    }

    pub async fn panic(self) {
        drop(self.proceed);
        assert!(self.task.await.unwrap_err().is_panic());
    }
}
