//! Tests of the sandboxed evaluator.

mod golden;
