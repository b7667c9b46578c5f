//! The near cache against real servers, which each test starts for itself on loopback.

#![cfg(unix)]

/// Starts a server with these arguments, or says that the test is left out and returns from it.
macro_rules! server {
    ($($argument:expr),*) => {
        match crate::support::Server::start(&[$($argument),*]) {
            Some(server) => server,
            None => return,
        }
    };
}

mod errors;
mod loads;
mod outages;
mod reads;
mod support;
#[cfg(feature = "tls")]
mod tls;
