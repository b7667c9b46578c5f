//! What a `LoadingCache` promises. Most tests run on a paused clock, with both kinds of loader.

mod support;

mod batches;
mod failures;
mod lifecycle;
mod loads;
mod refreshes;
mod threads;
