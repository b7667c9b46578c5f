//! A server that refuses commands: when the cache connects, later, or inside a transaction.

use larder_redis::{ErrorKind, NearCache};

use crate::support::*;

const DOCUMENTED: &str = "+hello +ping +client|tracking +get +pttl +set +del +watch +multi +exec";

/// Gives the user "app" these rules alone, and returns its URL for the server at `url`.
fn user(server: &Server, url: &str, rules: &str) -> String {
    server.run_line(&format!("ACL SETUSER app reset on >secret {rules}"));
    url.replace("//", "//app:secret@")
}

/// The documented permissions but one.
fn without(permission: &str) -> String {
    DOCUMENTED.replace(permission, "")
}

/// Leaves the user "app" with the documented permissions but one.
fn revoke(server: &Server, permission: &str) {
    server.run_line(&format!("ACL SETUSER app -@all {}", without(permission)));
}

/// Checks that `near` hears of another client's writes to "key".
async fn assert_tracks(server: &Server, near: &NearCache) {
    for value in ["1", "2"] {
        server.run(&["SET", "key", value]);
        until_reads(near, "key", Some(value)).await;
    }
}

#[needs_server]
#[tokio::test]
async fn connecting_names_each_missing_permission() {
    let server = server!();
    // The server lets anyone say `HELLO`.
    for permission in DOCUMENTED.split(' ').skip(1) {
        for keys in ["~*", "~app:*"] {
            let url = user(
                &server,
                &server.url(),
                &format!("{keys} {}", without(permission)),
            );
            let error = patient().connect(url).await.unwrap_err();
            assert!(
                error.to_string().contains(permission),
                "{permission}: {error}"
            );
        }
    }
    let url = user(&server, &server.url(), &format!("~app:* {DOCUMENTED}"));
    let error = patient().connect(format!("{url}/1")).await.unwrap_err();
    assert!(error.to_string().contains("select"), "{error}");
    replica(&url).await;
    assert_eq!(server.query::<u64>(&["DBSIZE"]), 0);
}

#[needs_server]
#[tokio::test]
async fn connecting_names_a_command_that_the_server_lacks() {
    for command in ["watch", "multi", "exec", "del"] {
        let server = server!("--rename-command", command, "");
        let error = patient().connect(server.url()).await.unwrap_err();
        assert!(
            error.to_string().ends_with(&format!("grant +{command}")),
            "{error}"
        );
    }
}

#[needs_server]
#[tokio::test]
async fn a_reader_and_the_user_of_a_full_server_can_connect() {
    let server = server!();
    let url = user(
        &server,
        &server.url(),
        "~* +ping +client|tracking +get +pttl",
    );
    let reader = replica(&url).await;
    assert_eq!(
        SlowLoad::start(&reader, "key").await.finish().await,
        "loaded"
    );
    assert_tracks(&server, &reader).await;
    assert_eq!(
        (reader.stats().failed_stores, reader.stats().disconnections),
        (1, 0)
    );

    server.run_line("CONFIG SET maxmemory 1");
    assert_eq!(
        read(&replica(&server.url()).await, "key").await.unwrap(),
        "2"
    );
}

#[needs_server]
#[tokio::test]
async fn a_permission_that_is_taken_away_leaves_nothing_stale() {
    for permission in ["+watch", "+multi", "+exec", "+set", "+client|tracking"] {
        let server = server!();
        let near = replica(&user(&server, &server.url(), &format!("~* {DOCUMENTED}"))).await;
        revoke(&server, permission);
        if permission != "+watch" {
            let error = near.delete("key").await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Refused, "{permission}: {error}");
            assert!(
                error.to_string().contains("NOPERM"),
                "{permission}: {error}"
            );
        }
        assert_eq!(SlowLoad::start(&near, "key").await.finish().await, "loaded");
        assert_eq!(near.stats().failed_stores, 1, "{permission}");
        assert_eq!(server.query::<u64>(&["DBSIZE"]), 0, "{permission}");
        assert_tracks(&server, &near).await;

        server.run_line("ACL SETUSER app +@all");
        SlowLoad::start(&near, "other").await.finish().await;
        assert_eq!(server.query::<String>(&["GET", "other"]), "loaded");
    }
}

#[needs_server]
#[tokio::test]
async fn no_value_is_stored_outside_a_transaction() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&user(&server, &proxy.url, "~* +@all")).await;
    let load = SlowLoad::start(&near, "key").await;
    proxy.requests.hold_from("MULTI");
    let load = load.finish();
    proxy.requests.until_holding().await;
    server.run_line("ACL SETUSER app -multi");
    proxy.requests.release();
    assert_eq!(load.await, "loaded");
    until(async || server.calls("unwatch") == 1).await;
    assert_eq!(server.calls("set"), 0);
    assert_tracks(&server, &near).await;
    assert_eq!(near.stats().disconnections, 0);
}

#[needs_server]
#[tokio::test]
async fn a_forbidden_key_spares_the_stores_that_share_its_transaction() {
    for step in ["WATCH", "NOLOOP"] {
        let server = server!();
        let proxy = Proxy::to(&server).await;
        let near = replica(&user(&server, &proxy.url, "~* +@all")).await;
        let forbidden = SlowLoad::start(&near, "forbidden").await;
        let spared = SlowLoad::start(&near, "spared").await;
        proxy.requests.hold_from(step);
        let (forbidden, spared) = (forbidden.finish(), spared.finish());
        proxy.requests.until_holding().await;
        server.run_line("ACL SETUSER app resetkeys ~spared");
        proxy.requests.release();

        assert_eq!([forbidden.await, spared.await], ["loaded"; 2]);
        assert_eq!(server.query::<Vec<String>>(&["KEYS", "*"]), ["spared"]);
        assert_eq!(near.stats().failed_stores, 1, "{step}");
        assert_eq!(read(&near, "spared").await.unwrap(), "loaded");
    }
}

#[needs_server]
#[tokio::test]
async fn a_deletion_fails_if_exec_refuses_any_part_of_it() {
    for (change, cause) in [
        ("ACL SETUSER app -set", "NOPERM"),
        ("ACL SETUSER app -del", "NOPERM"),
        ("ACL SETUSER app -exec", "NOPERM"),
        ("CONFIG SET maxmemory 1", "OOM"),
        ("CONFIG SET min-replicas-to-write 1", "NOREPLICAS"),
    ] {
        let server = server!();
        let proxy = Proxy::to(&server).await;
        let near = replica(&user(&server, &proxy.url, "~* +@all")).await;
        proxy.requests.hold_from("EXEC");
        let interfere = async {
            until(async || {
                server
                    .query::<String>(&["CLIENT", "LIST"])
                    .contains("multi=4")
            })
            .await;
            server.run_line(change);
            proxy.requests.release();
        };
        let error = tokio::join!(near.delete("key"), interfere).0.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused, "{change}: {error}");
        assert!(error.to_string().contains(cause), "{change}: {error}");
        until_reads(&near, "key", None).await;
        assert_eq!(near.stats().disconnections, 0);
    }
}

#[needs_server]
#[tokio::test]
async fn a_connection_whose_tracking_is_in_doubt_is_replaced() {
    let server = server!();
    let proxy = Proxy::to(&server).await;
    let near = replica(&user(&server, &proxy.url, "~* +@all")).await;
    let load = SlowLoad::start(&near, "key").await;
    proxy.requests.hold_from("EXEC");
    let load = load.finish();
    until(async || {
        server
            .query::<String>(&["CLIENT", "LIST"])
            .contains("multi=3")
    })
    .await;
    server.run_line("ACL SETUSER app -client");
    proxy.requests.release();
    assert_eq!(load.await, "loaded");
    until(async || near.stats().disconnections == 1).await;
    server.run_line("ACL SETUSER app +client");
    assert_tracks(&server, &near).await;
}

#[needs_server]
#[tokio::test]
async fn a_server_that_is_busy_with_a_script_is_unavailable() {
    let server = server!("--lua-time-limit", "1");
    let near = replica(&server.url()).await;
    let load = SlowLoad::start(&near, "key").await;
    let mut script = redis::Client::open(server.url())
        .unwrap()
        .get_connection()
        .unwrap();
    let endless = redis::cmd("EVAL")
        .arg("while true do end")
        .arg(0)
        .get_packed_command();
    script.send_packed_command(&endless).unwrap();
    until(async || near.set("other", "1", HOUR).await.is_err()).await;

    for error in [
        near.get("other").await.unwrap_err(),
        near.delete("absent").await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().contains("BUSY"), "{error}");
    }
    assert_eq!(load.finish().await, "loaded");
    assert_eq!(near.stats().failed_stores, 1);
    server.run_line("SCRIPT KILL");
    script.recv_response().unwrap();
    assert_tracks(&server, &near).await;
}
