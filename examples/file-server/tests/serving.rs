//! The server on a loopback port, over a temporary folder.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};

const CAPACITY: u64 = 100_000;
const ANY_PORT: &str = "127.0.0.1:0";
/// Only ever turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(60);

struct Server {
    /// It has one thread for file access, which a test can keep busy.
    runtime: Runtime,
    address: SocketAddr,
    /// The folder that is served, inside `outside`.
    root: PathBuf,
    outside: TempDir,
}

impl Server {
    fn start() -> Self {
        let outside = TempDir::new().unwrap();
        let root = outside.path().join("public");
        fs::create_dir_all(root.join("sub")).unwrap();
        let runtime = runtime::Builder::new_multi_thread()
            .max_blocking_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind(ANY_PORT)).unwrap();
        let address = listener.local_addr().unwrap();
        let service = larder_file_server::service(&root, CAPACITY).unwrap();
        runtime.spawn(axum::serve(listener, service).into_future());
        Self {
            runtime,
            address,
            root,
            outside,
        }
    }

    fn write(&self, path: &str, contents: &str) {
        fs::write(self.root.join(path), contents).unwrap();
    }

    fn get(&self, path: &str) -> (u16, String) {
        let (head, body) = request(self.address, &format!("/files/{path}"));
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body)
    }

    fn stat(&self, name: &str) -> u64 {
        let (_, body) = request(self.address, "/stats");
        let mut figures = body.lines().filter_map(|line| line.split_once(' '));
        let (_, figure) = figures.find(|figure| figure.0 == name).unwrap();
        figure.parse().unwrap()
    }
}

/// The head and the body of the response. An HTTP client would tidy the path before sending it.
fn request(address: SocketAddr, path: &str) -> (String, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let request = format!("GET {path} HTTP/1.0\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.to_owned(), body.to_owned())
}

#[test]
fn concurrent_requests_for_one_file_read_it_once() {
    const CLIENTS: u64 = 16;
    let server = Server::start();
    server.write("page.txt", "hello");
    thread::scope(|scope| {
        // No file can be read until every request has missed.
        let (release, released) = mpsc::channel::<()>();
        server.runtime.spawn_blocking(move || released.recv());
        for _ in 0..CLIENTS {
            scope.spawn(|| assert_eq!(server.get("page.txt"), (200, "hello".into())));
        }
        let start = Instant::now();
        while server.stat("misses") < CLIENTS {
            assert!(start.elapsed() < PATIENCE, "the requests did not arrive");
            thread::yield_now();
        }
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

fn program() -> Command {
    Command::new(env!("CARGO_BIN_EXE_larder-file-server"))
}

#[test]
fn the_program_serves_at_the_address_that_it_prints() {
    let root = TempDir::new().unwrap();
    fs::write(root.path().join("page"), "hello").unwrap();
    let mut command = program();
    command
        .arg(root.path())
        .arg(ANY_PORT)
        .stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let output = BufReader::new(child.stdout.take().unwrap());
    let client = thread::spawn(move || {
        let line = output.lines().next().unwrap().unwrap();
        let (_, url) = line.split_once("http://").unwrap();
        let (address, _) = url.split_once('/').unwrap();
        request(address.parse().unwrap(), "/files/page").1
    });
    let body = client.join();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(body.unwrap(), "hello");
}

#[test]
fn the_program_names_the_argument_that_is_wrong() {
    let root = TempDir::new().unwrap();
    let cases: [(&[&str], &str); 4] = [
        (&[], "usage"),
        (&["missing", ANY_PORT], "cannot open the folder missing"),
        (&[".", "no-port"], "cannot listen on no-port"),
        (&[".", ANY_PORT, "lots"], "the capacity \"lots\""),
    ];
    for (arguments, complaint) in cases {
        let output = program().current_dir(&root).args(arguments).output();
        let output = output.unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && message.contains(complaint),
            "{message}"
        );
    }
}
