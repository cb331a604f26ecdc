//! A recorded run.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bisim_trace::{Line, Schema};

use crate::{Error, Message, Result, Spec};

/// The messages that replicas took, in order, with what each step sent.
///
/// It prints as JSON Lines, which [`Spec::read_trace`] and `bisim replay` read.
#[derive(Clone)]
pub struct Trace {
    pub(crate) lines: Vec<Line>,
    pub(crate) schema: Arc<Schema>,
}

impl Spec {
    /// Reads a trace, or a file of inputs.
    pub fn read_trace(&self, path: impl AsRef<Path>) -> Result<Trace> {
        let entries = self.system.read_trace(path.as_ref()).map_err(Error::load)?;
        Ok(self.trace(entries.into_iter().map(|entry| entry.line).collect()))
    }

    pub(crate) fn trace(&self, lines: Vec<Line>) -> Trace {
        let schema = self.schema.clone();
        Trace { lines, schema }
    }
}

impl Trace {
    /// The number of steps.
    pub fn len(&self) -> usize {
        self.lines.len()
    }

    /// Whether it has no step.
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// The message of each step.
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        let message = |line: &Line| Message::new(&self.schema, line.message.clone());
        self.lines.iter().map(message)
    }

    /// The lines as `spec` takes them, which may be another protocol than the one that made them.
    pub(crate) fn lines_for(&self, spec: &Spec) -> Result<Vec<Line>> {
        let admit = |line: &Line| {
            Ok(Line {
                message: spec.admitted(&line.message)?,
                ..line.clone()
            })
        };
        self.lines.iter().map(admit).collect()
    }
}

impl PartialEq for Trace {
    fn eq(&self, other: &Self) -> bool {
        self.lines == other.lines
    }
}

impl Eq for Trace {}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.lines.iter();
        lines.try_for_each(|line| writeln!(f, "{}", self.schema.line_json(line)))
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.messages()).finish()
    }
}
