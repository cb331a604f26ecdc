//! The front ends of Bisim: EventML, its configurations and Nuprl programs.

mod check;
pub mod config;
pub mod diagnostic;
pub mod limits;
mod link;
mod lower;
mod primitive;
pub mod prog;
pub mod source;
mod spec;
mod syntax;
pub mod typed;
mod types;

pub use config::Config;
pub use diagnostic::{Diagnostic, Error};
pub use link::Configured;
pub use source::{FileId, Source, Sources, Span};
pub use spec::{Dependencies, Includes, NoIncludes, Parameter, Spec};
