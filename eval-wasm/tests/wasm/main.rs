//! Tests of the sandboxed evaluator.

mod calls;
mod containers;
mod deep_values;
mod golden;
mod integers;
mod large_programs;
mod limits;
mod memory;
mod module;
mod names;
mod outputs;
mod support;
