//! The buffers between operations and maintenance, striped by thread.
//!
//! Each thread has a stripe in each cache that it uses: a lossy ring of hits, a lossless ring of
//! writes, its guards, its counters and its spare nodes. With one producer per ring a push is two
//! plain stores, and a thread frozen in mid-push holds up nobody else.
//!
//! Two tokens make the rings safe. A [`Local`] is the calling thread's proof that a stripe is its
//! own, and the one [`Drainer`] is the right to consume from all of them.

#![allow(unsafe_code)]

mod event;
mod ring;
mod stripe;
mod stripes;
mod writer;

pub(crate) use event::{Hit, Write};
pub(crate) use stripe::{Drainer, Local, WRITE_RING};
pub(crate) use stripes::{LocalHandle, Stripes};
pub(crate) use writer::LatestWrite;
