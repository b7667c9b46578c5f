//! The typed face of the engine: a safe interface over untyped nodes.
//!
//! Every node in a `Store<K, V>`'s table is made by its `draft`, so it holds a `K` and, once live,
//! a `V`. All `unsafe` in this module rests on that, and on the ownership rules in
//! [`node`](crate::node). The store takes hashes; the cache above it owns the hasher.

#![allow(unsafe_code)]

mod compute;
mod load;
mod read;
mod rules;
mod stopwatch;
mod turn;
mod typed;
mod walk;
mod write;

pub use compute::Op;
pub(crate) use load::Load;
pub(crate) use rules::{Lifetime, Rules};
pub(crate) use stopwatch::Stopwatch;
pub(crate) use turn::{Purpose, Turn};
pub(crate) use typed::{EntryRef, Store, TypedListener};
