//! More calls at once than the server, the network or the runtime can serve within the timeout.

use std::time::Duration;

use larder_redis::{ErrorKind, NearCache};
use tokio::task::JoinSet;

use crate::support::*;

const TIMEOUT: Duration = Duration::from_secs(2);

async fn hasty(url: &str) -> NearCache {
    let builder = patient().heartbeat(millis(50)).timeout(TIMEOUT);
    builder.connect(url).await.unwrap()
}

/// Makes `count` calls at once, each with a key of its own.
async fn burst<F>(near: &NearCache, count: u64, call: impl Fn(NearCache, String) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let calls = (0..count).map(|key| call(near.clone(), key.to_string()));
    calls.collect::<JoinSet<()>>().join_all().await;
}

#[track_caller]
fn assert_untroubled(near: &NearCache) {
    let stats = near.stats();
    let troubles = [
        stats.failed_stores,
        stats.discarded_loads,
        stats.disconnections,
    ];
    assert_eq!(troubles, [0; 3]);
}

#[needs_server]
#[tokio::test]
async fn a_burst_of_loads_over_a_slow_network_is_stored() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = hasty(&proxy.url).await;
    // About 800 KiB of requests, which take twice the timeout.
    proxy.requests.throttle(millis(4));
    burst(&near, 2_000, async |near, key| {
        let loader = async { vec![7; 200] };
        near.get_with(key, HOUR, loader).await.unwrap();
    })
    .await;
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 2_000);
    assert_untroubled(&near);
}

#[needs_server]
#[tokio::test]
async fn a_burst_of_writes_and_deletions_over_a_slow_network_succeeds() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = hasty(&proxy.url).await;
    proxy.requests.throttle(millis(4));
    burst(&near, 1_200, async |near, key| {
        near.set(&key, [7; 500], HOUR).await.unwrap();
        near.delete(format!("absent {key}")).await.unwrap();
    })
    .await;
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 1_200);
    assert_untroubled(&near);
}

#[needs_server]
#[tokio::test]
async fn a_busy_runtime_is_not_taken_for_a_silent_server() {
    let server = server!();
    let near = hasty(&server.url()).await;
    burst(&near, 100, async |near, key| {
        if key == "99" {
            std::thread::sleep(TIMEOUT + millis(100));
        }
        near.set(key, "1", HOUR).await.unwrap();
    })
    .await;
    assert_untroubled(&near);
}

#[needs_server]
#[tokio::test]
async fn a_frozen_server_fails_the_queued_calls_too() {
    let server = server!();
    let near = patient().timeout(millis(200));
    let near = near.connect(server.url()).await.unwrap();
    server.signal("STOP");
    let calls = burst(&near, 3_000, async |near, key| {
        let error = near.set(key, "1", HOUR).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unavailable);
    });
    tokio::time::timeout(PATIENCE, calls).await.unwrap();

    // Those that were still queued are never sent.
    server.signal("CONT");
    until_reads(&near, "absent", None).await;
    assert!(server.query::<u64>(&["DBSIZE"]) <= 1_024);
}
