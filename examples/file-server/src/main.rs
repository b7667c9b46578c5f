//! The command line of the file server.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use larder_file_server::{RestoreError, Server};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

const USAGE: &str = "usage: larder-file-server FOLDER [ADDRESS] [CAPACITY_IN_MIB] [SNAPSHOT_FILE]";

/// Half the time to live, so that a restart after a crash still finds entries that have time left.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let runtime = Runtime::new().expect("cannot start the runtime");
    match runtime.block_on(serve(&arguments)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::FAILURE
        }
    }
}

async fn serve(arguments: &[OsString]) -> Result<(), String> {
    if !(1..=4).contains(&arguments.len()) || arguments[0] == "--help" {
        return Err(USAGE.to_owned());
    }
    let root = Path::new(&arguments[0]);
    let optional = |position: usize| arguments.get(position).map(|text| text.to_string_lossy());
    let address = optional(1).unwrap_or("127.0.0.1:3000".into());
    let capacity = optional(2).unwrap_or("64".into());
    let mebibytes: u32 = capacity
        .parse()
        .map_err(|error| format!("the capacity {capacity:?} is not a number of MiB: {error}"))?;
    let snapshot = arguments.get(3).map(Path::new);

    let server = Server::new(root, u64::from(mebibytes) << 20)
        .map_err(|error| format!("cannot open the folder {}: {error}", root.display()))?;
    let cannot_listen = |error| format!("cannot listen on {address}: {error}");
    let listener = TcpListener::bind(&*address).await.map_err(cannot_listen)?;
    let bound = listener.local_addr().map_err(cannot_listen)?;
    snapshot.map_or(Ok(()), |path| restore(&server, path))?;
    let stop = stop_signal().map_err(|error| format!("cannot listen for signals: {error}"))?;
    println!("serving {} at http://{bound}/files/", root.display());
    tokio::spawn(axum::serve(listener, server.router()).into_future());

    // This is the main thread and no worker, so saving holds up no request.
    let save = || snapshot.map_or(Ok(()), |path| save(&server, path));
    let mut stop = pin!(stop);
    while tokio::time::timeout(SAVE_INTERVAL, &mut stop)
        .await
        .is_err()
    {
        save().unwrap_or_else(|message| eprintln!("{message}"));
    }
    save()
}

fn restore(server: &Server, path: &Path) -> Result<(), String> {
    let name = path.display();
    match server.restore(path) {
        Ok(files) => eprintln!("starting warm: {files} restored from {name}"),
        // Saving would replace a file that may be a good snapshot.
        Err(error @ RestoreError::Io(_)) => return Err(format!("the snapshot {name} {error}")),
        Err(error) => eprintln!("starting cold: the snapshot {name} {error}"),
    }
    Ok(())
}

fn save(server: &Server, path: &Path) -> Result<(), String> {
    server
        .save(path)
        .map_err(|error| format!("cannot save the snapshot {}: {error}", path.display()))
}

/// Starts to listen for Ctrl-C, and for the signal of a service manager.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Starts to listen for Ctrl-C.
#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
