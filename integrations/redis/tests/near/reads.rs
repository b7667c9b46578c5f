//! Copies, and the writes that end them.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::{Duration, Instant};

use larder_redis::NearCache;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::support::*;

/// Polls a call once, which queues its request.
async fn begin(mut call: Pin<&mut impl Future>) {
    let poll = poll_fn(|context| Poll::Ready(call.as_mut().poll(context)));
    assert!(tokio::task::unconstrained(poll).await.is_pending());
}

#[needs_server]
#[tokio::test]
async fn values_and_absence_are_read_once() {
    let server = server!();
    let near = replica(&server.url()).await;
    near.set("here", "1", HOUR).await.unwrap();
    near.set("empty", "", Duration::MAX).await.unwrap();
    for _ in 0..10 {
        assert_eq!(read(&near, "here").await.unwrap(), "1");
        assert_eq!(read(&near, "empty").await.unwrap(), "");
        assert_eq!(read(&near, "absent").await, None);
    }
    assert_eq!(server.calls("get"), 3);
    let stats = near.stats();
    assert_eq!((stats.hits, stats.misses, stats.entries), (27, 3, 3));
    assert_eq!(server.query::<i64>(&["PTTL", "empty"]), -1);
}

#[needs_server]
#[tokio::test]
async fn a_write_by_any_client_reaches_every_replica() {
    let server = server!();
    let replicas = [replica(&server.url()).await, replica(&server.url()).await];
    let all_read = async |expected| {
        for near in &replicas {
            until_reads(near, "key", expected).await;
        }
    };
    all_read(None).await;
    replicas[0].set("key", "1", HOUR).await.unwrap();
    all_read(Some("1")).await;
    replicas[1].delete("key").await.unwrap();
    all_read(None).await;
    for (command, expected) in [
        (&["MSET", "key", "2", "other", "3"][..], Some("2")),
        (&["APPEND", "key", "0"], Some("20")),
        (&["RENAME", "other", "key"], Some("3")),
        (&["PEXPIRE", "key", "20"], None),
        (&["INCR", "key"], Some("1")),
        (&["FLUSHALL"], None),
        (&["SET", "key", "4"], Some("4")),
        (&["FLUSHDB", "ASYNC"], None),
    ] {
        server.run(command);
        all_read(expected).await;
    }
}

#[needs_server]
#[tokio::test]
async fn a_flush_frees_the_copies() {
    let server = server!();
    let near = replica(&server.url()).await;
    near.set("key", "1", HOUR).await.unwrap();
    read(&near, "key").await;
    assert_eq!(near.stats().bytes, 3 + 1 + 160);
    server.run(&["FLUSHALL"]);
    until(async || near.stats().bytes == 0).await;
}

#[needs_server]
#[tokio::test]
async fn keys_and_values_are_any_bytes() {
    let server = server!();
    let (writer, reader) = (replica(&server.url()).await, replica(&server.url()).await);
    for key in [&b""[..], b"\xff\x00", b"a b\r\nFLUSHALL\r\n", b"*", b"{}"] {
        assert_eq!(reader.get(key).await.unwrap(), None);
        writer.set(key, key, HOUR).await.unwrap();
        until(async || reader.get(key).await.unwrap().as_deref() == Some(key)).await;
    }
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 5);
}

#[needs_server]
#[tokio::test]
async fn local_memory_is_bounded_also_for_absent_keys_and_large_values() {
    let server = server!();
    let near = NearCache::builder(10_000).timeout(PATIENCE);
    let near = near.connect(server.url()).await.unwrap();
    near.set("large", [7; 100_000], HOUR).await.unwrap();
    assert_eq!(near.get("large").await.unwrap().unwrap(), [7; 100_000][..]);
    for key in 0..300 {
        assert_eq!(read(&near, &key.to_string()).await, None);
    }
    assert!((5_000..=10_000).contains(&near.stats().bytes));
}

#[needs_server]
#[tokio::test]
async fn callers_who_miss_together_share_a_round_trip() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&proxy.url).await;
    server.run(&["SET", "key", "1"]);
    proxy.replies.hold_from("");
    let mut callers = JoinSet::new();
    for near in vec![near.clone(); 50] {
        callers.spawn(async move { read(&near, "key").await.unwrap() });
    }
    until(async || near.stats().misses == 50).await;
    proxy.replies.release();
    assert_eq!(callers.join_all().await, ["1"; 50]);
    assert_eq!(server.calls("get"), 1);
}

#[needs_server]
#[tokio::test]
async fn an_invalidation_that_overtakes_a_reply_wins() {
    let server = server!();
    let near = replica(&server.url()).await;
    for (write, expected) in [
        (&["SET", "key", "new"][..], Some("new")),
        (&["FLUSHALL"], None),
    ] {
        near.set("key", "old", HOUR).await.unwrap();
        // The read is sent, and then not polled until the invalidation has been applied.
        let gets = server.calls("get");
        let mut overtaken = pin!(read(&near, "key"));
        begin(overtaken.as_mut()).await;
        until(async || server.calls("get") > gets).await;
        server.run(write);
        near.set("barrier", "", HOUR).await.unwrap();

        assert_eq!(overtaken.await.unwrap(), "old");
        assert_eq!(read(&near, "key").await.as_deref(), expected);
    }
}

#[needs_server]
#[tokio::test]
async fn a_read_after_a_write_does_not_join_one_from_before() {
    let server = server!();
    let near = replica(&server.url()).await;
    server.run(&["SET", "key", "old"]);
    let mut earlier = pin!(read(&near, "key"));
    begin(earlier.as_mut()).await;
    near.set("key", "new", HOUR).await.unwrap();
    let (later, earlier) = tokio::join!(read(&near, "key"), earlier);
    assert_eq!([earlier.unwrap(), later.unwrap()], ["old", "new"]);
    assert_eq!(read(&near, "key").await.unwrap(), "new");
}

#[needs_server]
#[tokio::test]
async fn a_write_that_is_dropped_takes_the_copy_with_it() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&proxy.url).await;
    assert_eq!(read(&near, "key").await, None);
    proxy.replies.hold_from("OK");
    tokio::select! {
        _ = near.set("key", "1", HOUR) => unreachable!("the reply is held"),
        () = proxy.replies.until_holding() => {}
    }
    proxy.replies.release();
    assert_eq!(read(&near, "key").await.unwrap(), "1");
}

#[needs_server]
#[tokio::test]
async fn a_copy_expires_with_its_key_though_the_server_is_not_heard() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&proxy.url).await;
    near.set("key", "1", millis(300)).await.unwrap();
    let written = Instant::now();
    read(&near, "key").await;
    proxy.replies.hold_from("");
    sleep(millis(302).saturating_sub(written.elapsed())).await;
    let late = timeout(millis(50), read(&near, "key")).await;
    assert_ne!(late, Ok(Some("1".to_owned())));
}

#[needs_server]
#[tokio::test]
async fn a_slow_reply_that_has_expired_is_not_shared_with_a_later_caller() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&proxy.url).await;
    near.set("key", "1", millis(300)).await.unwrap();
    proxy.replies.hold_from("");
    let later = async {
        sleep(millis(302)).await;
        proxy.replies.release();
        read(&near, "key").await
    };
    assert_eq!(tokio::join!(read(&near, "key"), later).1, None);
}

#[needs_server]
#[tokio::test]
async fn a_loop_of_hits_lets_invalidations_in() {
    let server = server!();
    let near = replica(&server.url()).await;
    assert_eq!(read(&near, "key").await, None);
    server.run(&["SET", "key", "1"]);
    let began = Instant::now();
    while read(&near, "key").await.is_none() {
        assert!(began.elapsed() < PATIENCE);
    }
}

#[needs_server]
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn replicas_read_their_own_writes_and_agree_after_writers_race() {
    let server = server!();
    let replicas = [replica(&server.url()).await, replica(&server.url()).await];
    let mut tasks = JoinSet::new();
    for seed in 0..8 {
        let near = replicas[seed % 2].clone();
        tasks.spawn(async move {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            let own = format!("own {seed}");
            for round in 0..200 {
                let value = format!("{seed} {round}");
                near.set(&own, &value, HOUR).await.unwrap();
                assert_eq!(read(&near, &own).await.unwrap(), value);
                // Another task of this replica has reads of that key under way.
                read(&near, &format!("own {}", (seed + 2) % 8)).await;

                let key = random.u8(..4).to_string();
                match random.u8(..4) {
                    0 => near.set(key, value, HOUR).await.unwrap(),
                    1 => near.delete(key).await.unwrap(),
                    2 => drop(near.get_with(key, HOUR, async { value }).await.unwrap()),
                    _ => drop(read(&near, &key).await),
                }
            }
        });
    }
    tasks.join_all().await;
    for near in &replicas {
        // Its reply follows every invalidation.
        near.set("barrier", "", HOUR).await.unwrap();
        for key in ["0", "1", "2", "3", "own 0", "own 1"] {
            let stored: Option<String> = server.query(&["GET", key]);
            assert_eq!(read(near, key).await, stored);
        }
    }
}

#[needs_server]
#[tokio::test]
async fn a_read_that_is_never_polled_again_holds_up_no_other() {
    let server = server!();
    let near = patient().timeout(millis(200));
    let near = near.connect(server.url()).await.unwrap();
    server.run(&["SET", "key", "1"]);
    let mut abandoned = pin!(near.get("key"));
    begin(abandoned.as_mut()).await;
    let other = until_reads(&near, "key", Some("1"));
    timeout(PATIENCE, other).await.unwrap();
}

#[needs_server]
#[tokio::test]
async fn a_reply_older_than_the_bound_is_not_shared_with_a_later_caller() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = patient().heartbeat(millis(100)).timeout(millis(900));
    let near = near.connect(&proxy.url).await.unwrap();
    server.run(&["SET", "key", "old"]);
    // The reply for "key", and its invalidation, come after 2 s of other replies.
    for index in 0..20 {
        server.run(&["SET", &index.to_string(), &"x".repeat(2_000)]);
    }
    proxy.replies.throttle(millis(50));
    let mut earlier = JoinSet::new();
    for key in (0..20).map(|index| index.to_string()).chain(["key".into()]) {
        let near = near.clone();
        earlier.spawn(async move { near.get(key).await });
    }
    until(async || server.calls("get") == 21).await;
    server.run(&["SET", "key", "new"]);
    sleep(near.max_staleness() + millis(400)).await;
    assert_ne!(near.get("key").await.ok().flatten(), Some("old".into()));
}
