//! What the benchmarks run: protocols in plain Rust, and workloads.

pub mod baseline;
pub mod workload;
