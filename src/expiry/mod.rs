//! When entries expire, and when they are due for a refresh.
//!
//! 1. A write asks the builder's [`Rules`] for the value's [`Lifespan`].
//! 2. The node keeps that in its [`Times`], and the entry's ticket has a copy of the deadline.
//! 3. A read compares the node's times with the [`Clock`]. So expiry is exact, whatever maintenance
//!    has or has not done.
//! 4. A pass finds the tickets that are due, and unlinks their entries. That only frees memory.
//!
//! A deadline may be put off without telling anybody, since a ticket that is due early is checked
//! against its node. Whoever brings a deadline forward sends a second ticket, as a timer.

mod clock;
mod rules;
mod times;

pub use clock::ManualClock;
pub(crate) use clock::{Clock, NEVER, nanoseconds, system_time};
pub(crate) use rules::{Lifetime, Rule, Rules};
pub(crate) use times::{Lifespan, Times, Timing};
