//! The simulator as its users meet it. One binary holds these tests, since each costs a link.

mod advice;
mod command;
mod costs;
mod formats;
mod logs;
#[cfg(feature = "lrb")]
mod lrb;
mod operations;
mod policies;
mod reference;
mod refusals;
mod saved_files;
mod tables;

use larder_sim::{
    read::{LogOptions, Options},
    trace::Trace,
};

#[derive(clap::Parser)]
struct Arguments {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    logs: LogOptions,
}

/// Parses reading options as the command line does.
fn parse(arguments: &str) -> Arguments {
    let words = ["test"].into_iter().chain(arguments.split_whitespace());
    clap::Parser::try_parse_from(words).unwrap()
}

fn options(arguments: &str) -> Options {
    parse(arguments).options
}

fn read(file: impl AsRef<[u8]>, arguments: &str) -> anyhow::Result<Trace> {
    let Arguments { options, logs } = parse(arguments);
    Trace::read_with("test", file.as_ref(), &options, &logs)
}

/// Each request's object number and size.
fn listing(trace: &Trace) -> Vec<(u32, u64)> {
    let requests = trace.blocks().flat_map(Result::unwrap);
    requests.map(|request| (request.id, request.size)).collect()
}

#[track_caller]
fn requests(file: impl AsRef<[u8]>, arguments: &str) -> Vec<(u32, u64)> {
    match read(&file, arguments) {
        Ok(trace) => listing(&trace),
        Err(error) => panic!("{:?}: {error:#}", String::from_utf8_lossy(file.as_ref())),
    }
}

/// The bytes as gzip, xz and zstd.
fn archives(bytes: &[u8]) -> [(&'static str, Vec<u8>); 3] {
    use std::io::Read;
    let mut gzip = Vec::new();
    flate2::read::GzEncoder::new(bytes, Default::default())
        .read_to_end(&mut gzip)
        .unwrap();
    let (xz, zstd) = (liblzma::encode_all(bytes, 1), zstd::encode_all(bytes, 1));
    [("gzip", gzip), ("xz", xz.unwrap()), ("zstd", zstd.unwrap())]
}

/// oracleGeneral records of id, size and next request.
fn oracle_general(records: &[(u64, u32, i64)]) -> Vec<u8> {
    // The time's first bytes are those of a UTF-16 byte-order mark.
    let time = 0xfeff_u32.to_le_bytes();
    let record = |(id, size, next): &(u64, u32, i64)| {
        [
            &time[..],
            &id.to_le_bytes(),
            &size.to_le_bytes(),
            &next.to_le_bytes(),
        ]
        .concat()
    };
    records.iter().flat_map(record).collect()
}
