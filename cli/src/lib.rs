//! Runs EventML protocols on three independent evaluators, cross-checked.
