//! The native-code evaluator of Bisim, built on Cranelift.
