//! Tests of the front ends.

mod config;
