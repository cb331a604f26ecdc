//! Criterion benchmarks of Bisim.
