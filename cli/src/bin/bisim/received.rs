//! What external locations got, kept in constant memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bisim_ir::Output;
use bisim_trace::Schema;
use serde::Serialize;

use crate::outcome::Failure;
use crate::terminal::{self, shown};

/// How many different outputs the table shows.
const ROWS: usize = 40;
const CHUNK: usize = 64 << 10;

pub enum Received {
    Streamed(JsonStream),
    Tallied(Tally),
}

/// The first different outputs, each with its senders and its count.
#[derive(Default)]
pub struct Tally {
    rows: BTreeMap<Output, (BTreeSet<Arc<str>>, u64)>,
    others: u64,
}

/// A JSON object whose first field, `outputs`, is still open. Nothing is printed before it is large.
pub struct JsonStream {
    pending: String,
    separator: &'static str,
}

impl JsonStream {
    fn push(&mut self, output: &str) -> Result<(), Failure> {
        self.pending
            .extend([std::mem::replace(&mut self.separator, ","), output]);
        if self.pending.len() > CHUNK {
            terminal::write(std::mem::take(&mut self.pending))?;
        }
        Ok(())
    }

    /// Ends the object with the fields of `rest`.
    pub fn close(self, rest: &impl Serialize) -> Result<(), Failure> {
        terminal::print(format_args!(
            "{}],{}",
            self.pending,
            &terminal::to_json(rest)[1..]
        ))
    }
}

impl Received {
    pub fn new(json: bool) -> Self {
        match json {
            true => Self::Streamed(JsonStream {
                pending: r#"{"outputs":["#.to_owned(),
                separator: "",
            }),
            false => Self::Tallied(Tally::default()),
        }
    }

    pub fn add(&mut self, schema: &Schema, from: &Arc<str>, output: Output) -> Result<(), Failure> {
        match self {
            Self::Streamed(stream) => stream.push(&schema.output_json(&output))?,
            Self::Tallied(tally) if tally.rows.len() < ROWS || tally.rows.contains_key(&output) => {
                let (senders, times) = tally.rows.entry(output).or_default();
                senders.insert(from.clone());
                *times += 1;
            }
            Self::Tallied(tally) => tally.others += 1,
        }
        Ok(())
    }
}

impl Tally {
    pub fn table(&self, schema: &Schema) -> String {
        if self.rows.is_empty() {
            return "No external location got a message.".to_owned();
        }
        let rows = self.rows.iter().map(|(output, (senders, times))| {
            let body = schema.body_json(&output.header, output.body.as_ref());
            let from = senders
                .iter()
                .map(|sender| shown(sender))
                .collect::<Vec<_>>()
                .join(" ");
            [
                output.to.to_string(),
                shown(&output.header),
                shown(&body),
                from,
                times.to_string(),
            ]
        });
        let table = terminal::table(["to", "message", "body", "from", "times"], rows);
        match self.others {
            0 => table,
            others => format!("{table}\n  and {others} more, which --json lists"),
        }
    }
}
