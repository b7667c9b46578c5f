//! Saving the cache, and starting from what was saved.

use std::fs;
use std::path::{Path, PathBuf};

use larder_file_server::{RestoreError, TIME_TO_LIVE};

use crate::support::*;

/// A server that has served and saved `page`, which has changed since.
fn saved(contents: &str) -> (Server, PathBuf) {
    let server = Server::start();
    server.write("page", contents);
    server.get("page");
    let path = server.outside.path().join("saved");
    server.inner.save(&path).unwrap();
    server.write("page", "new");
    (server, path)
}

/// Expects a cold start, and the file to be kept. Returns the reason.
#[track_caller]
fn refusal(server: &Server, path: &Path) -> String {
    let before = fs::read(path).unwrap();
    let Err(RestoreError::Refused { reason, kept_at }) = server.inner.restore(path) else {
        panic!("the snapshot was not refused");
    };
    assert_eq!((fs::read(kept_at).unwrap(), path.exists()), (before, false));
    assert_eq!(server.stat("entries"), 0);
    reason
}

#[test]
fn a_restart_serves_from_the_cache_for_the_time_that_was_left() {
    let (old, path) = saved("old");
    old.clock.advance(TIME_TO_LIVE / 12);
    old.inner.save(&path).unwrap();
    let new = Server::start_in(old.outside.clone(), CAPACITY);
    assert_eq!(new.inner.restore(&path).unwrap(), 1);
    let release = new.stall_the_disk();
    assert_eq!(new.get("page"), (200, "old".into()));
    assert_eq!((new.stat("hits"), new.stat("misses")), (1, 0));
    drop(release);
    new.clock.advance(TIME_TO_LIVE * 11 / 12);
    assert_eq!(new.get("page"), (200, "new".into()));
}

#[test]
fn a_smaller_cache_leaves_out_files_that_are_too_large_for_it() {
    let (old, path) = saved(&"x".repeat(5_000));
    let new = Server::start_in(old.outside.clone(), 10_000);
    assert_eq!(new.inner.restore(&path).unwrap(), 0);
    assert_eq!(new.get("page"), (200, "new".into()));
}

#[test]
fn a_change_to_any_byte_or_a_cut_at_any_length_is_noticed() {
    let (old, path) = saved("old");
    let new = Server::start_in(old.outside.clone(), CAPACITY);
    let good = fs::read(&path).unwrap();
    for position in 0..good.len() {
        let mut changed = good.clone();
        changed[position] ^= 1;
        for damaged in [&changed, &good[..position]] {
            fs::write(&path, damaged).unwrap();
            assert_eq!(refusal(&new, &path), "is damaged");
        }
    }
    // No refused file has replaced another.
    assert_eq!(
        fs::read_dir(old.outside.path()).unwrap().count(),
        1 + 2 * good.len()
    );
    assert_eq!(new.get("page"), (200, "new".into()));
}

#[test]
fn a_snapshot_of_another_folder_or_version_is_refused() {
    let (old, path) = saved("private");
    let other = Server::start();
    assert!(refusal(&other, &path).starts_with("is of the folder"));
    assert_eq!(other.get("page").0, 404);

    let later = b"larder-file-server snapshot 2\n";
    fs::write(
        &path,
        [later, &crc32fast::hash(later).to_le_bytes()[..]].concat(),
    )
    .unwrap();
    let new = Server::start_in(old.outside.clone(), CAPACITY);
    assert_eq!(refusal(&new, &path), "is from another version");
}

#[test]
fn a_save_leaves_no_temporary_file_even_if_it_fails() {
    let (server, path) = saved("old");
    server.inner.save(&path).unwrap();
    assert!(server.inner.save(&server.root).is_err());
    assert_eq!(fs::read_dir(server.outside.path()).unwrap().count(), 2);
}
