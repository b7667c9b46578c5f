//! Connections that close or go silent.

use std::time::Instant;

use larder_redis::{ErrorKind, NearCache};
use tokio::time::sleep;

use crate::support::*;

/// A cache that gives up quickly, with a copy of "key".
async fn watchful(server: &Server, url: &str) -> NearCache {
    server.run(&["SET", "key", "old"]);
    let builder = patient().heartbeat(millis(50)).timeout(millis(250));
    let near = builder.connect(url).await.unwrap();
    until_reads(&near, "key", Some("old")).await;
    near
}

#[needs_server]
#[tokio::test]
async fn a_killed_connection_takes_the_copies_and_comes_back_with_tracking() {
    let server = server!();
    let near = replica(&server.url()).await;
    let mut old = None;
    for (kills, value) in (1..).zip(["1", "2", "3"]) {
        assert_eq!(read(&near, "key").await.as_deref(), old);
        server.run(&["CLIENT", "KILL", "TYPE", "normal"]);
        server.run(&["SET", "key", "unheard"]);
        until_reads(&near, "key", Some("unheard")).await;
        assert_eq!(near.stats().disconnections, kills);

        server.run(&["SET", "key", value]);
        until_reads(&near, "key", Some(value)).await;
        old = Some(value);
    }
}

#[needs_server]
#[tokio::test]
async fn while_the_server_is_down_reads_fail_and_loaders_serve() {
    let mut server = server!();
    let near = replica(&server.url()).await;
    near.set("key", "old", HOUR).await.unwrap();
    read(&near, "key").await;
    server.stop();
    until(async || !near.is_connected()).await;

    for error in [
        near.get("key").await.unwrap_err(),
        near.set("key", "1", HOUR).await.unwrap_err(),
        near.delete("key").await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().contains("not connected"), "{error}");
    }
    // Callers share a load, but its value is not kept.
    let load = SlowLoad::start(&near, "key").await;
    let waiter = near.get_with("key", HOUR, async { "own" });
    assert_eq!(tokio::join!(waiter, load.finish()).0.unwrap(), "loaded");
    let next = near.get_with("key", HOUR, async { "next" }).await;
    assert_eq!(next.unwrap(), "next");

    server.restart();
    until(async || near.is_connected()).await;
    assert_eq!(read(&near, "key").await, None);
    server.run(&["SET", "key", "new"]);
    until_reads(&near, "key", Some("new")).await;
}

#[needs_server]
#[tokio::test]
async fn a_load_that_spans_an_outage_is_neither_stored_nor_joined() {
    let mut server = server!();
    let near = replica(&server.url()).await;
    let before = SlowLoad::start(&near, "before").await;
    server.stop();
    until(async || !near.is_connected()).await;
    let during = SlowLoad::start(&near, "during").await;
    server.restart();
    until(async || near.is_connected()).await;

    let later = near.get_with("during", HOUR, async { "later" }).await;
    assert_eq!(later.unwrap(), "later");
    near.delete("during").await.unwrap();
    assert_eq!(
        [before.finish().await, during.finish().await],
        ["loaded"; 2]
    );
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 0);
}

#[needs_server]
#[tokio::test]
async fn a_frozen_server_is_noticed_within_the_bound() {
    let server = server!();
    let near = watchful(&server, &server.url()).await;
    server.signal("STOP");
    sleep(near.max_staleness() + millis(50)).await;
    until(async || !near.is_connected()).await;

    let error = near.get("key").await.unwrap_err();
    assert!(error.to_string().contains("did not answer"), "{error}");
    assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");

    server.signal("CONT");
    until_reads(&near, "key", Some("old")).await;
    server.run(&["SET", "key", "new"]);
    until_reads(&near, "key", Some("new")).await;
}

#[needs_server]
#[tokio::test]
async fn calls_time_out_before_the_heartbeat_notices() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let builder = patient().timeout(millis(500));
    let near = builder.connect(&*proxy.url).await.unwrap();
    proxy.replies.hold_from("");
    let (get, set, load) = tokio::join!(
        near.get("a"),
        near.set("b", "1", HOUR),
        near.get_with("c", HOUR, async { "loaded" }),
    );
    assert_eq!(get.unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(set.unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(load.unwrap(), "loaded");

    // The late replies do not go to the wrong callers.
    proxy.replies.release();
    until_reads(&near, "b", Some("1")).await;
    until_reads(&near, "c", None).await;
}

#[needs_server]
#[tokio::test]
async fn no_copy_is_served_past_the_bound_on_a_silent_network() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = watchful(&server, &proxy.url).await;
    proxy.replies.hold_from("");
    server.run(&["SET", "key", "new"]);
    let written = Instant::now();
    until(async || {
        let age = written.elapsed();
        let served = near.get("key").await.is_ok();
        assert!(!served || age <= near.max_staleness());
        !served
    })
    .await;
    proxy.replies.release();
    until_reads(&near, "key", Some("new")).await;
}

#[needs_server]
#[tokio::test]
async fn the_bound_holds_while_the_runtime_is_blocked() {
    let server = server!();
    let near = watchful(&server, &server.url()).await;
    server.run(&["SET", "key", "new"]);
    std::thread::sleep(near.max_staleness());
    let late = tokio::task::unconstrained(near.get("key")).await;
    assert_ne!(late.ok().flatten(), Some("old".into()));
}

#[needs_server]
#[tokio::test]
async fn heartbeats_keep_copies_past_the_bound() {
    let server = server!();
    let near = watchful(&server, &server.url()).await;
    // A stall of this machine costs a copy, rightly. Then it tries again.
    until(async || {
        until_reads(&near, "key", Some("old")).await;
        let hits = near.stats().hits;
        sleep(near.max_staleness() * 2).await;
        near.get("key").await.is_ok() && near.stats().hits > hits
    })
    .await;
}

#[needs_server]
#[tokio::test]
async fn dropping_the_last_handle_closes_the_connection() {
    let server = server!();
    let clients = || server.query::<String>(&["CLIENT", "LIST"]).lines().count();
    let near = replica(&server.url()).await;
    let clone = near.clone();
    drop(near);
    SlowLoad::start(&clone, "key").await.finish().await;
    assert!(clone.is_connected());
    drop(clone);
    until(async || clients() == 1).await;
}
