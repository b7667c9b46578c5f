//! One module for each table or picture.

mod chart;
pub mod code_size;
pub mod latency;
pub mod memory;
pub mod saturation;
pub mod sizes;
pub mod throughput;
