//! The tree-walking interpreter of Bisim, its reference evaluator.
