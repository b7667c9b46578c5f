//! A primary that becomes a replica, behind an address that moves.

use larder_redis::ErrorKind;

use crate::support::*;

/// Makes `server` a replica of a primary that never answers, so that it keeps its keys.
fn demote(server: &Server) -> std::net::TcpListener {
    let primary = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = primary.local_addr().unwrap().port();
    server.run_line(&format!("REPLICAOF 127.0.0.1 {port}"));
    primary
}

#[needs_server]
#[tokio::test]
async fn any_refused_call_leads_to_the_new_primary() {
    for call in ["set", "delete", "load", "get"] {
        let (old, new) = (server!(), server!());
        let proxy = Proxy::to(&old).await;
        let near = replica(&proxy.url).await;
        old.run(&["SET", "key", "old"]);
        new.run(&["SET", "key", "new"]);
        assert_eq!(read(&near, "key").await.unwrap(), "old");
        let _primary = demote(&old);
        proxy.point_to(&new);

        match call {
            "set" => drop(near.set("other", "1", HOUR).await.unwrap_err()),
            "delete" => drop(near.delete("other").await.unwrap_err()),
            "load" => drop(SlowLoad::start(&near, "other").await.finish().await),
            _ => {
                old.run_line("CONFIG SET replica-serve-stale-data no");
                let error = near.get("other").await.unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Unavailable);
            }
        }
        until_reads(&near, "key", Some("new")).await;
        near.set("key", "newer", HOUR).await.unwrap();
        assert_eq!(new.query::<String>(&["GET", "key"]), "newer");
        assert_eq!(near.stats().disconnections, 1);
    }
}

#[needs_server]
#[tokio::test]
async fn a_cache_that_only_reads_follows_too() {
    let (old, new) = (server!(), server!());
    let proxy = Proxy::to(&old).await;
    let near = patient().heartbeat(millis(20));
    let near = near.connect(&proxy.url).await.unwrap();
    assert_eq!(read(&near, "key").await, None);
    let _primary = demote(&old);
    // Sentinel does this, and the address may still lead to the old server.
    old.run_line("CLIENT KILL TYPE normal");
    until(async || near.stats().disconnections == 1 && near.is_connected()).await;
    new.run(&["SET", "key", "new"]);
    proxy.point_to(&new);
    until_reads(&near, "key", Some("new")).await;
}

#[needs_server]
#[tokio::test]
async fn a_replica_serves_reads_until_the_address_moves() {
    let (old, new) = (server!(), server!());
    old.run(&["SET", "key", "old"]);
    let _primary = demote(&old);
    let proxy = Proxy::to(&old).await;
    let near = replica(&proxy.url).await;
    let hellos = old.calls("hello");
    until(async || {
        let error = near.set("key", "1", HOUR).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused);
        assert!(error.to_string().contains("READONLY"), "{error}");
        assert_eq!(read(&near, "key").await.unwrap(), "old");
        old.calls("hello") > hellos + 6
    })
    .await;
    assert_eq!(near.stats().disconnections, 0);

    proxy.point_to(&new);
    until_reads(&near, "key", None).await;
    near.set("key", "1", HOUR).await.unwrap();
}
