//! The front ends of Bisim: EventML, its configurations and Nuprl programs.

pub mod config;
pub mod diagnostic;
pub mod prog;
pub mod source;

pub use config::Config;
pub use diagnostic::{Diagnostic, Error};
pub use source::{FileId, Source, Sources, Span};
