//! The command line of the file server.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;

const USAGE: &str = "usage: larder-file-server FOLDER [ADDRESS] [CAPACITY_IN_MIB]";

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
    if !(1..=3).contains(&arguments.len()) || arguments[0] == "--help" {
        return Err(USAGE.to_owned());
    }
    let root = Path::new(&arguments[0]);
    let optional = |position: usize| arguments.get(position).map(|text| text.to_string_lossy());
    let address = optional(1).unwrap_or("127.0.0.1:3000".into());
    let capacity = optional(2).unwrap_or("64".into());
    let mebibytes: u32 = capacity
        .parse()
        .map_err(|error| format!("the capacity {capacity:?} is not a number of MiB: {error}"))?;

    let service = larder_file_server::service(root, u64::from(mebibytes) << 20)
        .map_err(|error| format!("cannot open the folder {}: {error}", root.display()))?;
    let cannot_listen = |error| format!("cannot listen on {address}: {error}");
    let listener = TcpListener::bind(&*address).await.map_err(cannot_listen)?;
    let bound = listener.local_addr().map_err(cannot_listen)?;
    println!("serving {} at http://{bound}/files/", root.display());
    axum::serve(listener, service).await.map_err(cannot_listen)
}
