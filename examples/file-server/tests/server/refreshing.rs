//! When a change on disk shows.

use std::fs;

use larder_file_server::{REFRESH_AFTER, TIME_TO_LIVE};

use crate::support::*;

fn with_page() -> Server {
    let server = Server::start();
    server.write("page", "old");
    assert_eq!(server.get("page"), (200, "old".into()));
    server
}

#[test]
fn no_request_waits_for_a_refresh_and_all_share_one() {
    let server = with_page();
    server.write("page", "new");
    server.clock.advance(REFRESH_AFTER);
    let release = server.stall_the_disk();
    (0..5).for_each(|_| assert_eq!(server.get("page"), (200, "old".into())));
    drop(release);
    wait_until(|| server.get("page") == (200, "new".into()));
    assert_eq!((server.stat("loads"), server.stat("misses")), (2, 1));
}

#[test]
fn a_refresh_removes_a_file_that_was_deleted() {
    let server = with_page();
    fs::remove_file(server.root.join("page")).unwrap();
    server.clock.advance(REFRESH_AFTER);
    assert_eq!(server.get("page"), (200, "old".into()));
    wait_until(|| server.get("page").0 == 404);
    assert_eq!(server.stat("entries"), 0);
}

#[test]
fn a_file_that_has_grown_too_large_is_streamed() {
    let (server, large) = (with_page(), "x".repeat(CAPACITY as usize / 2));
    server.write("page", &large);
    server.clock.advance(REFRESH_AFTER);
    wait_until(|| server.get("page").1 == large);
    assert!(server.stat("bytes") < 1_000);
}

#[test]
fn expired_contents_are_never_served() {
    let server = with_page();
    server.write("page", "new");
    server.clock.advance(TIME_TO_LIVE);
    assert_eq!(server.get("page"), (200, "new".into()));
}
