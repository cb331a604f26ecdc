//! Tests of the front ends.

mod config;
mod initial_messages;
mod language;
mod prog;
