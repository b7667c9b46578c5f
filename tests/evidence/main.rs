//! The evidence that the cache can be trusted: models, races, faults and misuse.

mod harness;
mod ledger;
mod model;
mod parts;
mod storm;

mod callbacks;
mod cancellation;
mod lifetimes;
mod lifetimes_of_guards;
mod linearizability;
mod losses;
mod misuse;
mod properties;
mod stress;
mod users_code;
