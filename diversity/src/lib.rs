//! Variants of a program, and the ways in which they check each other.

mod assignment;
mod builds;
mod diff;
pub mod fuzz;
mod panel;
mod playback;
mod recommend;
mod replay;
mod sabotage;
mod samples;
mod stage;
mod unanimity;
mod variant;
mod verdict;
mod wording;

pub use assignment::{Choices, Seating};
pub use builds::{Build, Builds};
pub use diff::{Bounds, Conclusion, Difference, Search, Side, diff};
pub use panel::{Crash, Divergence, Incident, Panel, Recovery};
pub use playback::{Playback, Tape};
pub use recommend::recommend;
pub use replay::{Abstention, Mismatch, Replay, replay, replay_moving};
pub use samples::sample_messages;
pub use stage::{Sharing, Stage, shared_by_majority, shared_by_replicas};
pub use variant::{Engine, Level, Variant, VariantError};
pub use verdict::Verdict;
pub use wording::{difference, shown};
