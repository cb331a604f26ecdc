//! Tests of the JIT, through the evaluator traits.

mod golden;
