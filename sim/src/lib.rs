//! A deterministic simulator of a whole system, a search of all its schedules, and a page that shows a run.
//! A run depends on its seed, and never on its variants.

pub mod explore;
mod monitoring;
mod network;
pub mod page;
mod report;
mod scenario;
mod shrink;
mod simulation;

pub use monitoring::{check, monitored};
pub use network::MAX_IN_FLIGHT;
pub use report::{End, Fault, Finding, Observer, Recording, Replica, Report, Status};
pub use scenario::{Probability, Scenario};
pub use shrink::{Shrunk, play, shrink};
pub use simulation::{SimError, simulate};
