//! What the command, the library and the benchmarks have in common: loading a program from its files, and timing it.

mod error;
mod files;
pub mod measure;
mod origin;
mod system;

pub use error::LoadError;
pub use files::read_text;
pub use origin::{Checked, Origin};
pub use system::{MOST_LIMITS, System};
