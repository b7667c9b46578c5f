//! The command line.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::*;

fn program() -> Command {
    Command::new(env!("CARGO_BIN_EXE_larder-file-server"))
}

/// The program, serving `public` in a temporary folder.
struct Running(Child, SocketAddr);

impl Running {
    fn start(home: &TempDir, options: &[&str]) -> Self {
        let mut command = program();
        command
            .current_dir(home)
            .args(["public", ANY_PORT])
            .args(options);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        let line = output.next().unwrap().unwrap();
        let (_, url) = line.split_once("http://").unwrap();
        let (address, _) = url.split_once('/').unwrap();
        Self(child, address.parse().unwrap())
    }

    fn page(&self) -> String {
        request(self.1, "/files/page").1
    }

    /// Returns whether the program succeeded, and its messages.
    #[cfg(unix)]
    fn stop(mut self, signal: libc::c_int) -> (bool, String) {
        // SAFETY: the call takes two integers. The child has not been waited for, so the id is its.
        assert_eq!(unsafe { libc::kill(self.0.id() as libc::pid_t, signal) }, 0);
        wait_until(|| self.0.try_wait().unwrap().is_some());
        let messages = std::io::read_to_string(self.0.stderr.take().unwrap());
        (self.0.wait().unwrap().success(), messages.unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

fn home() -> TempDir {
    let home = TempDir::new().unwrap();
    fs::create_dir(home.path().join("public")).unwrap();
    fs::write(home.path().join("public/page"), "hello").unwrap();
    home
}

#[test]
fn the_program_serves_at_the_address_that_it_prints() {
    let home = home();
    assert_eq!(Running::start(&home, &[]).page(), "hello");
}

#[cfg(unix)]
#[test]
fn either_signal_saves_and_the_next_start_is_warm() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let home = home();
        let first = Running::start(&home, &["1", "saved"]);
        assert_eq!(first.page(), "hello");
        let cold = "starting cold: the snapshot saved does not exist yet\n";
        assert_eq!(first.stop(signal), (true, cold.into()));

        fs::remove_file(home.path().join("public/page")).unwrap();
        let second = Running::start(&home, &["1", "saved"]);
        assert_eq!(second.page(), "hello");
        let warm = "starting warm: 1 restored from saved\n";
        assert_eq!(second.stop(signal), (true, warm.into()));
    }
}

#[cfg(unix)]
#[test]
fn a_damaged_snapshot_means_a_cold_start_and_a_message() {
    let home = home();
    fs::write(home.path().join("saved"), "not a snapshot").unwrap();
    let running = Running::start(&home, &["1", "saved"]);
    assert_eq!(running.page(), "hello");
    let message = "starting cold: the snapshot saved is damaged, and is kept as saved.refused-1\n";
    assert_eq!(running.stop(libc::SIGTERM), (true, message.into()));
    let kept = fs::read(home.path().join("saved.refused-1"));
    assert_eq!(kept.unwrap(), b"not a snapshot");
}

#[cfg(unix)]
#[test]
fn a_final_save_that_fails_is_a_failure() {
    let home = home();
    let (has_succeeded, messages) = Running::start(&home, &["1", "no/saved"]).stop(libc::SIGTERM);
    assert!(
        !has_succeeded && messages.contains("cannot save the snapshot no/saved"),
        "{messages}"
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_save_that_is_cut_off_halfway_leaves_the_last_snapshot() {
    let home = home();
    fs::write(home.path().join("public/large"), [b'x'; 100_000]).unwrap();
    let first = Running::start(&home, &["1", "saved"]);
    first.page();
    assert!(first.stop(libc::SIGTERM).0);
    let good = fs::read(home.path().join("saved")).unwrap();

    let second = Running::start(&home, &["1", "saved"]);
    assert_eq!(request(second.1, "/files/large").1.len(), 100_000);
    for (resource, bytes) in [(libc::RLIMIT_CORE, 0), (libc::RLIMIT_FSIZE, 50_000)] {
        let limit = libc::rlimit {
            rlim_cur: bytes,
            rlim_max: bytes,
        };
        let child = second.0.id() as libc::pid_t;
        // SAFETY: the call reads `limit`, and writes nothing.
        let status = unsafe { libc::prlimit(child, resource, &limit, std::ptr::null_mut()) };
        assert_eq!(status, 0);
    }
    assert!(!second.stop(libc::SIGTERM).0);
    assert_eq!(fs::read(home.path().join("saved")).unwrap(), good);
}

#[test]
fn the_program_names_the_argument_that_is_wrong() {
    let root = TempDir::new().unwrap();
    let cases: [(&[&str], &str); 5] = [
        (&[], "usage"),
        (&["missing", ANY_PORT], "cannot open the folder missing"),
        (&[".", "no-port"], "cannot listen on no-port"),
        (&[".", ANY_PORT, "lots"], "the capacity \"lots\""),
        (&[".", ANY_PORT, "1", "."], "the snapshot . cannot be used"),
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
