//! The near cache against real servers, which each test starts for itself on loopback.

#![cfg(unix)]

/// Starts a server with these arguments, in a test that is marked `#[needs_server]`.
macro_rules! server {
    ($($argument:expr),*) => {
        crate::support::Server::start(&[$($argument),*]).expect("a server is needed")
    };
}

mod addresses;
mod bursts;
mod errors;
mod failover;
mod loads;
mod outages;
mod reads;
mod refusals;
mod support;
#[cfg(feature = "tls")]
mod tls;
