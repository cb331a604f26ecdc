//! A deterministic simulator of a whole system. A run depends on its seed, and never on its variants.

mod network;
mod report;
mod scenario;
mod simulation;

pub use network::MAX_IN_FLIGHT;
pub use report::{End, Fault, Finding, Observer, Recording, Replica, Report, Status};
pub use scenario::{Probability, Scenario};
pub use simulation::{SimError, simulate};
