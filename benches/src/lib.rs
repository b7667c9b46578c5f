//! The workloads and contenders that larder's benchmarks share.

pub mod contender;
pub mod items;
pub mod race;
pub mod subject;
pub mod table;
pub mod workload;
