//! Runs distributed protocols, written in EventML, on three independent evaluators, and checks them against each other.
//!
//! | To | Use |
//! |---|---|
//! | Load a protocol | [`Spec`] |
//! | Choose the code that runs it | [`Variant`], [`Panel`], [`Assignment`] |
//! | Embed one replica in your own program | [`Spec::start`], [`Replica`], [`Message`], [`Snapshot`] |
//! | Simulate the whole system | [`Spec::simulation`], [`Run`] |
//! | Test variants against each other | [`Spec::replay`], [`Spec::diff`] |
//! | Choose variants by their speed | [`Spec::measure`], [`Spec::recommend`] |
//!
//! ```
//! use bisim::{Panel, Spec, Variant};
//!
//! let spec = Spec::load("two-thirds")?;
//! let mut replica = spec.start("r1", Panel::around(Variant::jit()))?;
//!
//! let sent = replica.step("client", "propose", &(1, "red"))?;
//! let voters: Vec<_> = sent.iter().map(|vote| vote.to()).collect();
//! assert_eq!(voters, ["r1", "r2", "r3", "r4"]);
//!
//! // The state is data, so the replica can go on with another evaluator.
//! let mut moved = spec.restore(&replica.snapshot()?, Variant::wasm())?;
//! assert_eq!(moved.step("client", "propose", &(1, "blue"))?, []);
//! # Ok::<(), bisim::Error>(())
//! ```
//!
//! The `bisim-*` crates on which this one is built are internal, and change without notice.

#![warn(missing_docs)]

mod comparison;
mod error;
mod message;
mod replica;
mod simulation;
mod snapshot;
mod spec;
mod timing;
mod traces;
mod variant;

pub use comparison::{Divergence, Verdict};
pub use error::{Error, ErrorKind, Result};
pub use message::Message;
pub use replica::Replica;
pub use simulation::{Run, Simulation};
pub use snapshot::Snapshot;
pub use spec::{Loader, Spec};
pub use timing::Timing;
pub use traces::Trace;
pub use variant::{Assignment, Panel, Variant};

/// The manual's example is compiled and run with the others.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
