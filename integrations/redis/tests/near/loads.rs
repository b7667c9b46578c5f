//! Loaders, and the writes that race them.

use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use larder_redis::{Bytes, ErrorKind, NearCache};
use tokio::task::{JoinHandle, JoinSet, yield_now};

use crate::support::*;

async fn never() -> Bytes {
    panic!("the loader must not run")
}

/// A caller who has joined the load of "key", and would itself load "own".
async fn waiter(near: &NearCache) -> JoinHandle<Bytes> {
    let (hits, handle) = (near.stats().hits, near.clone());
    let call = async move { handle.get_with("key", HOUR, async { "own" }).await };
    let task = tokio::spawn(async { call.await.unwrap() });
    until(async || near.stats().hits > hits).await;
    task
}

#[needs_server]
#[tokio::test]
async fn a_loaded_value_is_stored_for_all_with_its_time_to_live() {
    let server = server!();
    let (first, second) = (replica(&server.url()).await, replica(&server.url()).await);
    assert_eq!(read(&second, "key").await, None);
    assert_eq!(
        SlowLoad::start(&first, "key").await.finish().await,
        "loaded"
    );
    assert!((3_000..=3_600).contains(&server.query::<i64>(&["TTL", "key"])));

    let gets = server.calls("get");
    assert_eq!(
        first.get_with("key", HOUR, never()).await.unwrap(),
        "loaded"
    );
    assert_eq!(server.calls("get"), gets);
    until_reads(&second, "key", Some("loaded")).await;

    // The loader's own copy is tracked, and so are its later writes.
    second.set("key", "new", HOUR).await.unwrap();
    until_reads(&first, "key", Some("new")).await;
}

#[needs_server]
#[tokio::test]
async fn a_key_that_has_expired_is_loaded_and_stored_again() {
    let server = server!();
    let near = replica(&server.url()).await;
    for _ in 0..5 {
        near.set("key", "old", millis(10)).await.unwrap();
        read(&near, "key").await;
        tokio::time::sleep(millis(12)).await;
        assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");
        assert_eq!(server.query::<String>(&["GET", "key"]), "loaded");
    }
}

#[needs_server]
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn callers_share_one_load_of_each_key() {
    let server = server!();
    let near = replica(&server.url()).await;
    let loads = Arc::new(AtomicU64::new(0));
    let mut callers = JoinSet::new();
    for caller in 0..3_000 {
        let (near, loads, key) = (near.clone(), loads.clone(), (caller / 5).to_string());
        callers.spawn(async move {
            let loader = async {
                loads.fetch_add(1, SeqCst);
                key.clone()
            };
            assert_eq!(near.get_with(&key, HOUR, loader).await.unwrap(), key);
        });
    }
    callers.join_all().await;
    assert_eq!(loads.load(SeqCst), 600);
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 600);
}

#[needs_server]
#[tokio::test]
async fn a_slow_loader_does_not_overwrite_a_newer_set() {
    let server = server!();
    let (near, other) = (replica(&server.url()).await, replica(&server.url()).await);
    for (key, writer) in [("own", &near), ("other", &other)] {
        let load = SlowLoad::start(&near, key).await;
        writer.set(key, "newer", HOUR).await.unwrap();
        assert_eq!(load.finish().await, "newer");
        assert_eq!(server.query::<String>(&["GET", key]), "newer");
        assert_eq!(read(&near, key).await.unwrap(), "newer");
    }
}

#[needs_server]
#[tokio::test]
async fn a_slow_loader_does_not_undo_a_delete() {
    let server = server!();
    let (near, other) = (replica(&server.url()).await, replica(&server.url()).await);
    for case in 0..4 {
        let load = SlowLoad::start(&near, "key").await;
        match case {
            0 => near.delete("key").await.unwrap(),
            1 => other.delete("key").await.unwrap(),
            2 => server.run(&["FLUSHALL"]),
            _ => {
                server.run(&["SET", "key", "brief"]);
                server.run(&["DEL", "key"]);
            }
        }
        assert_eq!(load.finish().await, "loaded");
        assert_eq!(server.query::<u64>(&["DBSIZE"]), 0, "case {case}");
        assert_eq!(read(&near, "key").await, None);
    }
}

#[needs_server]
#[tokio::test]
async fn a_delete_wins_at_each_step_of_a_store_and_spares_other_stores() {
    for step in ["WATCH", "MULTI"] {
        let server = server!();
        let proxy = Proxy::to(&server).await;
        let (near, other) = (replica(&proxy.url).await, replica(&server.url()).await);
        let deleted = SlowLoad::start(&near, "deleted").await;
        let spared = SlowLoad::start(&near, "spared").await;
        proxy.requests.hold_from(step);
        let (deleted, spared) = (deleted.finish(), spared.finish());
        proxy.requests.until_holding().await;
        other.delete("deleted").await.unwrap();
        proxy.requests.release();

        assert_eq!([deleted.await, spared.await], ["loaded"; 2]);
        assert_eq!(server.query::<Vec<String>>(&["KEYS", "*"]), ["spared"]);
    }
}

#[needs_server]
#[tokio::test]
async fn a_caller_after_a_delete_starts_its_own_load() {
    let server = server!();
    let near = replica(&server.url()).await;
    let stale = SlowLoad::start(&near, "key").await;
    near.delete("key").await.unwrap();
    let fresh = near.get_with("key", HOUR, async { "fresh" }).await;
    assert_eq!(fresh.unwrap(), "fresh");
    assert_eq!(stale.finish().await, "fresh");
}

#[needs_server]
#[tokio::test]
async fn a_get_does_not_wait_for_a_load() {
    let server = server!();
    let near = replica(&server.url()).await;
    let load = SlowLoad::start(&near, "key").await;
    let waiter = waiter(&near).await;
    assert_eq!(read(&near, "key").await, None);
    assert_eq!([load.finish().await, waiter.await.unwrap()], ["loaded"; 2]);
}

#[needs_server]
#[tokio::test]
async fn a_waiter_takes_over_from_a_loader_that_is_dropped_or_panics() {
    let server = server!();
    let near = replica(&server.url()).await;
    for panics in [false, true] {
        let load = SlowLoad::start(&near, "key").await;
        let waiter = waiter(&near).await;
        if panics {
            load.panic().await;
        } else {
            load.cancel().await;
        }
        assert_eq!(waiter.await.unwrap(), "own");
        assert_eq!(server.query::<String>(&["GET", "key"]), "own");
        near.delete("key").await.unwrap();
    }
}

#[needs_server]
#[tokio::test]
async fn a_loaders_error_reaches_its_waiters_and_is_not_cached() {
    let server = server!();
    let near = replica(&server.url()).await;
    read(&near, "key").await;
    let fail = || {
        near.try_get_with("key", HOUR, async {
            until(async || near.stats().hits == 2).await;
            Err::<Bytes, _>(io::Error::other("no database"))
        })
    };
    let (first, second) = tokio::join!(fail(), fail());
    let (first, second) = (first.unwrap_err(), second.unwrap_err());
    assert_eq!(first.kind(), ErrorKind::Loader);
    assert_eq!(first.to_string(), "the loader failed: no database");
    assert!(first.source().unwrap().is::<io::Error>());
    assert!(std::ptr::addr_eq(
        first.source().unwrap(),
        second.source().unwrap()
    ));
    assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");
}

#[needs_server]
#[tokio::test]
async fn a_full_server_still_serves_loads_and_deletes() {
    let server = server!();
    let near = replica(&server.url()).await;
    near.set("old", "1", HOUR).await.unwrap();
    server.run(&["CONFIG", "SET", "maxmemory", "1"]);

    assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");
    assert_eq!(
        (read(&near, "key").await, near.stats().failed_stores),
        (None, 1)
    );
    let refused = near.set("key", "1", HOUR).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Refused);
    assert!(refused.to_string().contains("OOM"));
    near.delete("old").await.unwrap();
    // Only a write stops the loads of an absent key.
    let refused = near.delete("absent").await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Refused);
    assert!(refused.to_string().contains("OOM"));
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 0);
}

#[needs_server]
#[tokio::test]
async fn an_eviction_by_the_replicas_own_command_is_reported() {
    let server = server!(
        "--maxmemory",
        "4mb",
        "--maxmemory-policy",
        "volatile-random"
    );
    let near = replica(&server.url()).await;
    SlowLoad::start(&near, "key").await.finish().await;
    let filler = vec![0; 100_000];
    for key in 0..100u8 {
        // The last of these are refused.
        let _ = near.set([key], &filler, std::time::Duration::MAX).await;
    }
    assert_eq!(server.query::<u64>(&["EXISTS", "key"]), 0);
    until_reads(&near, "key", None).await;
}

#[needs_server]
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn changing_the_database_and_then_deleting_never_leaves_a_stale_value() {
    let server = server!();
    let replicas = [replica(&server.url()).await, replica(&server.url()).await];
    let database = Arc::new(AtomicU64::new(0));
    let mut readers = JoinSet::new();
    for index in 0..4 {
        let (near, database) = (replicas[index % 2].clone(), database.clone());
        readers.spawn(async move {
            while database.load(SeqCst) < 300 {
                let loader = async {
                    let version = database.load(SeqCst);
                    yield_now().await;
                    version.to_string()
                };
                near.get_with("key", HOUR, loader).await.unwrap();
                yield_now().await;
            }
        });
    }
    for version in 1..=300 {
        database.store(version, SeqCst);
        let writer = &replicas[version as usize % 2];
        writer.delete("key").await.unwrap();
        let seen = writer.get_with("key", HOUR, async { version.to_string() });
        assert_eq!(seen.await.unwrap(), version.to_string());
    }
    readers.join_all().await;
}

#[needs_server]
#[tokio::test]
async fn a_store_that_shares_a_transaction_with_its_keys_deletion_loses() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&proxy.url).await;
    let first = SlowLoad::start(&near, "first").await;
    let stale = SlowLoad::start(&near, "key").await;
    // While the first store holds the turn, the deletion and then the stale store queue up.
    proxy.replies.hold_from(":0");
    proxy.requests.hold_from("EXEC");
    let race = async {
        proxy.replies.until_holding().await;
        let first = first.finish();
        proxy.replies.release();
        proxy.requests.until_holding().await;
        let stale = stale.finish();
        tokio::time::sleep(millis(20)).await;
        proxy.requests.release();
        (first.await, stale.await)
    };
    tokio::join!(near.delete("key"), race).0.unwrap();
    assert_eq!(server.query::<Vec<String>>(&["KEYS", "*"]), ["first"]);
}

#[needs_server]
#[tokio::test]
async fn loads_that_an_overflow_of_the_tracking_table_voids_are_counted() {
    let server = server!("--tracking-table-max-keys", "1");
    let near = replica(&server.url()).await;
    let mut loads = Vec::new();
    for key in 0..20 {
        loads.push(SlowLoad::start(&near, &key.to_string()).await);
    }
    for load in loads {
        assert_eq!(load.finish().await, "loaded");
    }
    let (stored, stats) = (server.query::<u64>(&["DBSIZE"]), near.stats());
    assert!(stored < 20);
    assert_eq!(
        (stats.discarded_loads, stats.failed_stores),
        (20 - stored, 0)
    );
}
