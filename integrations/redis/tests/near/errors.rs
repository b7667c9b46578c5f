//! Errors name their cause, and never a password.

use std::time::Duration;

use larder_redis::{Error, ErrorKind, NearCache};

use crate::support::*;

const PASSWORD: &str = "hunter2";

fn with_password(server: &Server, password: &str) -> String {
    format!("redis://:{password}@127.0.0.1:{}", server.port())
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, Error>, kind: ErrorKind, cause: &str) {
    let error = result.unwrap_err();
    let shown = format!("{error} {error:?}");
    assert_eq!(error.kind(), kind, "{shown}");
    assert!(error.to_string().contains(cause), "{shown}");
    assert!(!shown.contains(PASSWORD), "{shown}");
}

#[needs_server]
#[tokio::test]
async fn a_password_must_be_right_and_is_never_shown() {
    let server = server!("--requirepass", PASSWORD);
    let missing = patient().connect(server.url()).await;
    assert_fails(missing, ErrorKind::Authentication, "requires a password");
    let wrong = patient().connect(with_password(&server, "hunter22")).await;
    assert_fails(wrong, ErrorKind::Authentication, "WRONGPASS");

    let near = replica(&with_password(&server, PASSWORD)).await;
    assert_eq!(read(&near, "key").await, None);
    assert!(!format!("{near:?}").contains(PASSWORD));
}

#[needs_server]
#[tokio::test]
async fn a_password_that_is_revoked_is_named_as_the_cause_of_the_outage() {
    let server = server!();
    server.run(&["ACL", "SETUSER", "app", "on", ">hunter2", "~app:*", "+@all"]);
    let near = replica(&format!(
        "redis://app:hunter2@127.0.0.1:{}/3",
        server.port()
    ))
    .await;
    assert_fails(near.get("other").await, ErrorKind::Refused, "NOPERM");
    near.set("app:key", "1", HOUR).await.unwrap();
    assert!(
        server
            .query::<String>(&["INFO", "keyspace"])
            .contains("db3:keys=1")
    );

    server.run(&["ACL", "DELUSER", "app"]);
    until(async || format!("{:?}", near.get("app:key").await).contains("WRONGPASS")).await;
    assert_fails(
        near.get("app:key").await,
        ErrorKind::Unavailable,
        "authentication",
    );
}

#[needs_server]
#[tokio::test]
async fn a_server_without_resp3_is_refused_without_the_password_that_it_quotes() {
    let server = server!("--rename-command", "HELLO", "");
    // The server cuts the long one short.
    for password in [PASSWORD.to_owned(), PASSWORD.repeat(50)] {
        let connected = patient().connect(with_password(&server, &password)).await;
        assert_fails(connected, ErrorKind::Unsupported, "RESP3");
    }
}

#[needs_server]
#[tokio::test]
async fn a_server_without_tracking_is_refused() {
    let server = server!("--rename-command", "CLIENT", "");
    let connected = patient().connect(server.url()).await;
    assert_fails(connected, ErrorKind::Unsupported, "client tracking");
}

#[needs_server]
#[tokio::test]
async fn a_cluster_is_refused() {
    let server = server!("--cluster-enabled", "yes");
    let connected = patient().connect(server.url()).await;
    assert_fails(connected, ErrorKind::Unsupported, "cluster");
}

#[needs_server]
#[tokio::test]
async fn a_key_of_another_type_is_an_error_until_it_is_replaced() {
    let server = server!();
    let near = replica(&server.url()).await;
    server.run(&["RPUSH", "key", "item"]);
    assert_fails(near.get("key").await, ErrorKind::WrongType, "WRONGTYPE");
    let loaded = near.get_with("key", HOUR, async { "loaded" }).await;
    assert_fails(loaded, ErrorKind::WrongType, "another type");
    assert_eq!(server.query::<u64>(&["LLEN", "key"]), 1);

    server.run(&["SET", "key", "1"]);
    assert_eq!(read(&near, "key").await.unwrap(), "1");
}

#[needs_server]
#[tokio::test]
async fn a_time_to_live_of_zero_is_refused_and_any_other_is_taken() {
    let server = server!();
    let near = replica(&server.url()).await;
    for ttl in [
        Duration::from_nanos(1),
        millis(1 << 62),
        millis(u64::MAX),
        HOUR,
    ] {
        near.set("key", "kept", ttl).await.unwrap();
        read(&near, "key").await;
    }
    let set = near.set("key", "1", Duration::ZERO).await;
    assert_fails(set, ErrorKind::InvalidInput, "time to live");
    let loaded = near.get_with("key", Duration::ZERO, async { "1" }).await;
    assert_fails(loaded, ErrorKind::InvalidInput, "time to live");
    assert_eq!(read(&near, "key").await.unwrap(), "kept");
}

#[needs_server]
#[tokio::test]
async fn settings_may_be_endless_but_not_zero() {
    let server = server!();
    let zero = patient()
        .heartbeat(Duration::ZERO)
        .connect(server.url())
        .await;
    assert_fails(zero, ErrorKind::InvalidInput, "heartbeat");
    let endless = NearCache::builder(0)
        .heartbeat(Duration::MAX)
        .timeout(Duration::MAX);
    let near = endless
        .connect_timeout(Duration::MAX)
        .connect(server.url())
        .await
        .unwrap();
    assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");
}

#[needs_server]
#[tokio::test]
async fn connecting_fails_clearly_if_the_server_is_frozen_or_gone() {
    let mut server = server!();
    let url = with_password(&server, PASSWORD);
    server.signal("STOP");
    let frozen = patient().connect_timeout(millis(100)).connect(&*url).await;
    assert_fails(frozen, ErrorKind::Unavailable, "timed out");
    server.stop();
    assert_fails(
        patient().connect(url).await,
        ErrorKind::Unavailable,
        "refused",
    );
}

#[tokio::test]
async fn an_address_that_is_not_valid_is_not_quoted() {
    for url in [
        "hunter2",
        "redis://:hunter2@",
        "redis://:hunter2@127.0.0.1:port",
    ] {
        assert_fails(
            NearCache::connect(url, 1).await,
            ErrorKind::InvalidInput,
            "address",
        );
    }
}

#[needs_server]
#[tokio::test]
async fn the_documented_permissions_are_enough() {
    let server = server!();
    let rules = "ACL SETUSER app on >hunter2 ~* \
        +hello +ping +client|tracking +get +pttl +set +del +watch +multi +exec";
    server.run(&rules.split_whitespace().collect::<Vec<_>>());
    let near = replica(&format!("redis://app:hunter2@127.0.0.1:{}", server.port())).await;
    near.set("key", "1", HOUR).await.unwrap();
    near.delete("key").await.unwrap();
    SlowLoad::start(&near, "key").await.finish().await;
    assert_eq!(server.query::<String>(&["GET", "key"]), "loaded");
}
