//! One module for each table or picture.

pub mod budget;
mod chart;
pub mod code_size;
pub mod curve;
pub mod curve_cost;
pub mod latency;
pub mod max_bytes;
pub mod memory;
pub mod saturation;
pub mod sizes;
pub mod throughput;
mod traces;
