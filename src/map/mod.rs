//! The cache as a concurrent map: which node a key has, and the steps that change that.
//!
//! Nothing here is generic, and nothing knows of the policy. Each step is one attempt on the table,
//! and yields the event that maintenance is to hear of.

#![allow(unsafe_code)]

mod flights;
mod notifier;
mod steps;
mod totals;

pub(crate) use flights::Flights;
pub(crate) use notifier::{Listener, Notifier, Pending};
pub(crate) use steps::Map;
pub(crate) use totals::Totals;
