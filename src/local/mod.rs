//! What each thread has for itself in each cache that it uses: its *stripe*.
//!
//! | part | its thread | a pass |
//! |---|---|---|
//! | ring of reads, lossy | pushes hits, and misses that no insertion follows | shows them to the policy |
//! | ring of writes | pushes the tickets of new entries | gives them to the policy |
//! | ring of garbage | pushes the nodes that it unlinks | batches them for a grace period |
//! | ledger | counts what it links and unlinks | adds the ledgers up to see what must be evicted |
//! | reader | announces its guards | sees when a grace period is over |
//! | supplies | takes free cells, and old nodes to drop | refills them, or takes them away |
//!
//! With one producer per ring a push is two plain stores, and a thread that is frozen in mid-push
//! holds up nobody else.
//!
//! Two tokens make this safe. A [`Local`] is the calling thread's proof that a stripe is its own.
//! The one [`Roster`] is the right to consume from all of them. It lists only the threads that have
//! used the cache lately, so a pass costs no more for hundreds of idle ones. A thread changes its
//! stripe only under a guard, and taking one is what puts it back on the roster.

#![allow(unsafe_code)]

mod handle;
mod ledger;
mod ring;
mod roster;
mod stripe;
mod stripes;
mod supply;
mod thread;

pub(crate) use handle::{Local, Place};
#[cfg(feature = "_validate")]
pub(crate) use ledger::Totals;
pub(crate) use roster::{Drained, Roster, Sink};
pub(crate) use stripe::{Drain, GARBAGE_RING, Miss, Retired, WRITE_RING, Write};
pub(crate) use stripes::{LocalHandle, Stripes};
pub(crate) use supply::Taken;
#[cfg(larder_loom)]
pub use thread::exit_thread;
pub(crate) use thread::is_in_any_callback;
