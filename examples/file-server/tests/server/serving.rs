//! Which files are served, and what is counted.

use std::{fs, thread};

use crate::support::*;

#[test]
fn concurrent_requests_for_one_file_read_it_once() {
    const CLIENTS: u64 = 16;
    let server = Server::start();
    server.write("page.txt", "hello");
    thread::scope(|scope| {
        // No file can be read until every request has missed.
        let release = server.stall_the_disk();
        for _ in 0..CLIENTS {
            scope.spawn(|| assert_eq!(server.get("page.txt"), (200, "hello".into())));
        }
        wait_until(|| server.stat("misses") == CLIENTS);
        drop(release);
    });
    assert_eq!((server.stat("loads"), server.stat("hits")), (1, 0));

    fs::remove_file(server.root.join("page.txt")).unwrap();
    assert_eq!(server.get("page.txt"), (200, "hello".into()));
    assert_eq!((server.stat("loads"), server.stat("hits")), (1, 1));
}

#[test]
fn files_are_served_by_their_decoded_names_with_their_media_types() {
    let server = Server::start();
    server.write("sub/a b..é.html", "<p>");
    server.write("empty", "");
    let (head, body) = request(server.address, "/files/sub/a%20b..%C3%A9.html");
    assert!(head.contains("content-type: text/html"), "{head}");
    assert_eq!(body, "<p>");
    assert_eq!(server.get("empty"), (200, String::new()));
}

#[test]
fn what_is_not_a_file_gets_an_error_that_is_not_cached() {
    let server = Server::start();
    server.write("file", "");
    for path in ["late", "sub", "sub/", "file/below", ""] {
        assert_eq!(server.get(path).0, 404, "{path}");
    }
    for path in ["a%00b", "%ff", &"x".repeat(5_000)] {
        assert_eq!(server.get(path).0, 400, "{path}");
    }
    server.write("late", "here");
    assert_eq!(server.get("late"), (200, "here".into()));
}

#[test]
fn the_cache_stays_within_its_bytes_and_large_files_pass_it_by() {
    let server = Server::start();
    let large = "x".repeat(3 * CAPACITY as usize);
    server.write("large", &large);
    assert!(server.get("large") == (200, large));
    assert!(server.stat("bytes") < 1_000);

    for name in 'a'..='z' {
        let (name, contents) = (name.to_string(), name.to_string().repeat(10_000));
        server.write(&name, &contents);
        assert!(server.get(&name) == (200, contents));
    }
    assert!((CAPACITY / 2..=CAPACITY).contains(&server.stat("bytes")));
}

#[test]
fn no_path_leads_out_of_the_folder() {
    let server = Server::start();
    let private = server.outside.path().join("private");
    fs::write(&private, "private").unwrap();
    let absolute = private.to_str().unwrap();
    for path in [
        "../private",
        "sub/../../private",
        "%2e%2e/private",
        "%2E%2E%2Fprivate",
        "..%2fprivate",
        "%252e%252e%252fprivate",
        "..%5cprivate",
        absolute,
        &absolute.replace('/', "%2f"),
    ] {
        let (status, body) = server.get(path);
        assert!([403, 404].contains(&status), "{path}: {status}");
        assert_eq!(body, "");
    }
}

#[cfg(unix)]
#[test]
fn links_are_followed_only_inside_the_folder() {
    let server = Server::start();
    let private = server.outside.path().join("private");
    fs::write(&private, "private").unwrap();
    server.write("page", "public");
    for (link, target) in [
        ("sub/inside", "../page"),
        ("relative", "../private"),
        ("absolute", private.to_str().unwrap()),
        ("up", ".."),
    ] {
        std::os::unix::fs::symlink(target, server.root.join(link)).unwrap();
    }
    assert_eq!(server.get("sub/inside"), (200, "public".into()));
    for path in ["relative", "absolute", "up/private"] {
        assert_eq!(server.get(path), (403, String::new()), "{path}");
    }
}

#[test]
fn metrics_are_in_the_text_format_of_prometheus() {
    let server = Server::start();
    server.write("page", "hello");
    for hits in 0..3 {
        server.get("page");
        let (head, body) = request(server.address, "/metrics");
        assert!(head.contains("text/plain; version=0.0.4"), "{head}");
        for line in [
            "# TYPE larder_hits_total counter",
            &format!("larder_hits_total{{cache=\"files\"}} {hits}"),
            "larder_misses_total{cache=\"files\"} 1",
            "larder_removals_total{cache=\"files\",cause=\"size\"} 0",
            "# TYPE larder_entries gauge",
            "larder_entries{cache=\"files\"} 1",
            "larder_capacity{cache=\"files\"} 100000",
        ] {
            assert!(body.lines().any(|found| found == line), "{line}\n{body}");
        }
    }
}
