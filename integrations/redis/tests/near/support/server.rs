//! A `redis-server` or `valkey-server` of one's own.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, process, thread};

use redis::FromRedisValue;
use tempfile::TempDir;

pub struct Server {
    command: Command,
    child: Child,
    port: u16,
    folder: TempDir,
}

impl Server {
    /// Returns `None` if none is installed. In `arguments`, `{port}` is the server's.
    pub fn start(arguments: &[&str]) -> Option<Self> {
        let program = program()?;
        let mut log = String::new();
        // Another process may take the port first.
        for _ in 0..5 {
            let (port, folder) = (free_port(), TempDir::new().unwrap());
            let mut command = Command::new(&program);
            command
                .args(["--bind", "127.0.0.1", "--port", &port.to_string()])
                .args(["--save", "", "--logfile", "log"])
                .args((arguments.iter()).map(|word| word.replace("{port}", &port.to_string())))
                .current_dir(&folder)
                .stdin(Stdio::null());
            let mut server = Self {
                child: command.spawn().unwrap(),
                command,
                port,
                folder,
            };
            match server.await_ready() {
                Ok(()) => return Some(server),
                Err(failure) => log = failure,
            }
        }
        panic!("the server does not start:\n{log}");
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Runs a command as another client would.
    pub fn query<T: FromRedisValue>(&self, words: &[&str]) -> T {
        let client = redis::Client::open(self.url()).unwrap();
        let mut connection = client.get_connection().unwrap();
        let mut command = redis::cmd(words[0]);
        command.arg(&words[1..]).query(&mut connection).unwrap()
    }

    pub fn run(&self, words: &[&str]) {
        self.query(words)
    }

    /// Runs a command whose words have no spaces.
    pub fn run_line(&self, line: &str) {
        self.run(&line.split_whitespace().collect::<Vec<&str>>());
    }

    /// How often the server has run a command, named in lower case.
    pub fn calls(&self, command: &str) -> u64 {
        let stats: String = self.query(&["INFO", "commandstats"]);
        let found = stats.split_once(&format!("cmdstat_{command}:calls="));
        found.map_or(0, |(_, rest)| {
            rest.split(',').next().unwrap().parse().unwrap()
        })
    }

    /// Sends `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &kill]).status();
        assert!(status.unwrap().success());
    }

    pub fn stop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    /// Starts a stopped server on the same port, with no keys.
    pub fn restart(&mut self) {
        fs::remove_file(self.folder.path().join("log")).unwrap();
        self.child = self.command.spawn().unwrap();
        self.await_ready().unwrap();
    }

    /// Reads the log, so that nothing connects before the port is known to be this server's.
    fn await_ready(&mut self) -> Result<(), String> {
        let began = Instant::now();
        loop {
            let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
            if log.contains("Ready to accept connections") {
                return Ok(());
            }
            if self.child.try_wait().unwrap().is_some() || began.elapsed().as_secs() > 60 {
                return Err(log);
            }
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

fn program() -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?)
        .flat_map(|folder| ["redis-server", "valkey-server"].map(|name| folder.join(name)))
        .find(|path| path.is_file())
}

/// A port that neither this process nor the kernel hands out again, so that it stays free while its
/// server is stopped.
fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = process::id() % 50 * 100 + NEXT.fetch_add(1, Ordering::Relaxed);
        let port = 12_000 + (offset % 5_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}
