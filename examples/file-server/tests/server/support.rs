//! A server in this process, and a client.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{fs, thread};

use larder::ManualClock;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};

pub const CAPACITY: u64 = 100_000;
pub const ANY_PORT: &str = "127.0.0.1:0";
/// Only ever turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Server {
    /// It has one thread for file access, which a test can keep busy.
    pub runtime: Runtime,
    pub address: SocketAddr,
    /// The folder that is served, inside `outside`.
    pub root: PathBuf,
    pub outside: Arc<TempDir>,
    pub clock: ManualClock,
    pub inner: larder_file_server::Server,
}

impl Server {
    pub fn start() -> Self {
        Self::start_in(TempDir::new().unwrap().into(), CAPACITY)
    }

    pub fn start_in(outside: Arc<TempDir>, capacity: u64) -> Self {
        let root = outside.path().join("public");
        fs::create_dir_all(root.join("sub")).unwrap();
        let runtime = runtime::Builder::new_multi_thread()
            .max_blocking_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind(ANY_PORT)).unwrap();
        let address = listener.local_addr().unwrap();
        let clock = ManualClock::new();
        let inner = larder_file_server::Server::with_clock(&root, capacity, clock.clone()).unwrap();
        runtime.spawn(axum::serve(listener, inner.router()).into_future());
        Self {
            runtime,
            address,
            root,
            outside,
            clock,
            inner,
        }
    }

    /// No file can be read until the result is dropped.
    pub fn stall_the_disk(&self) -> mpsc::Sender<()> {
        let (release, released) = mpsc::channel();
        self.runtime.spawn_blocking(move || released.recv());
        release
    }

    pub fn write(&self, path: &str, contents: &str) {
        fs::write(self.root.join(path), contents).unwrap();
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        let (head, body) = request(self.address, &format!("/files/{path}"));
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body)
    }

    pub fn stat(&self, name: &str) -> u64 {
        let (_, body) = request(self.address, "/stats");
        let mut figures = body.lines().filter_map(|line| line.split_once(' '));
        let (_, figure) = figures.find(|figure| figure.0 == name).unwrap();
        figure.parse().unwrap()
    }
}

/// The head and the body of the response. An HTTP client would tidy the path before sending it.
pub fn request(address: SocketAddr, path: &str) -> (String, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let request = format!("GET {path} HTTP/1.0\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.to_owned(), body.to_owned())
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        thread::sleep(Duration::from_millis(1));
    }
}
