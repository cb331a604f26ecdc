//! Configuration files (`.emlc`): where a protocol runs, its parameters and its first messages.

mod scanner;
mod sections;
mod syntax;
mod terms;
mod values;

use std::collections::HashMap;

pub use syntax::{Extent, Term, TermKind, Type, TypeKind};
pub use values::InitialMessage;
pub(crate) use values::nuprl_bool;

use crate::diagnostic::Error;
use crate::source::Source;

/// How deeply a value or a type may nest. Each further part of a tuple is one level.
pub const MAX_NESTING: usize = 1000;
/// How many digits an integer may have.
pub const MAX_DIGITS: usize = 10_000;

/// A parsed `.emlc` file. The default is an empty one.
#[derive(Clone, Debug, Default)]
pub struct Config {
    source: Source,
    locations: Vec<Location>,
    connections: Vec<Connection>,
    parameters: Vec<Parameter>,
    parameter_index: HashMap<String, usize>,
    messages: Vec<Message>,
}

/// An entry of `%locations`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    /// The name by which programs know it.
    pub name: String,
    /// A host name or an IP address.
    pub host: String,
    /// A TCP port.
    pub port: u16,
    /// Whether it only receives messages, without running the program.
    pub external: bool,
    /// The name of its `%locations` section, if that has one.
    pub group: Option<String>,
    /// Where its name is written.
    pub at: Extent,
}

/// An entry of `%connections`: the members of one group dial those of another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Connection {
    /// The group that dials.
    pub from: String,
    /// The group that listens.
    pub to: String,
}

/// An entry of `%parameters`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// The name that the program declares.
    pub name: String,
    /// Its value, not yet checked against any type.
    pub value: Term,
    /// Where its name is written.
    pub at: Extent,
}

/// An entry of `%messages`, as written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The destination.
    pub to: String,
    /// The words of the header, joined by single spaces. It is empty in `to : ()`.
    pub header: String,
    /// The body, not yet checked against any type.
    pub body: Term,
    /// Where the destination is written.
    pub at: Extent,
}

impl Config {
    /// Reads either generation of the format.
    pub fn parse(source: Source) -> Result<Config, Error> {
        let config = sections::parse(&source)?;
        Ok(Config { source, ..config })
    }

    /// The text that every [`Extent`] refers to.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The locations, in file order.
    pub fn locations(&self) -> &[Location] {
        &self.locations
    }

    /// The links between groups. A file without any links everything to everything.
    pub fn connections(&self) -> &[Connection] {
        &self.connections
    }

    /// The parameters, in file order.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The parameter of this name.
    pub fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameter_index
            .get(name)
            .map(|&index| &self.parameters[index])
    }

    /// The messages in transit at the start, in file order.
    pub fn messages(&self) -> &[Message] {
        &self.messages
    }
}
