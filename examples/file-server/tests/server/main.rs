//! The server on a loopback port, over a temporary folder.

mod support;

mod program;
mod refreshing;
mod restarting;
mod serving;
