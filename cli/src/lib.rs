//! Bisim runs distributed protocols on three independent evaluators, and checks them against each other.
//!
//! [`System::load`] reads a program. [`diversity`] compiles and compares its variants, and [`sim`] simulates it.

mod error;
mod files;
pub mod measure;
mod system;

pub use bisim_diversity as diversity;
pub use bisim_eventml as eventml;
pub use bisim_ir as ir;
pub use bisim_logic as logic;
pub use bisim_node as node;
pub use bisim_protocols as protocols;
pub use bisim_shadowdb as shadowdb;
pub use bisim_sim as sim;
pub use bisim_trace as trace;
pub use error::LoadError;
#[doc(hidden)]
pub use files::read_text;
pub use system::{Checked, Origin, System};
