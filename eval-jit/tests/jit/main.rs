//! Tests of the JIT, through the evaluator traits.

mod code;
mod codec;
mod containers;
mod functions;
mod golden;
mod limits;
mod memory;
mod promises;
mod support;
mod values;
