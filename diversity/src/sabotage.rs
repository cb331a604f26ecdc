//! Corrupts an output on purpose, to show the cross-check at work.

use std::sync::Arc;

use bisim_ir::value::{Token, Writer};
use bisim_ir::{Event, Executable, Output, Process, Stop, Value, ValueRef};

use crate::Build;

/// The same build, but one output of every step is corrupted.
pub(crate) fn sabotaged(build: Build) -> Build {
    Build {
        executable: Arc::new(Sabotaged(build.executable)),
        ..build
    }
}

struct Sabotaged<T>(T);

impl Executable for Sabotaged<Arc<dyn Executable>> {
    fn start(&self, location: &str) -> Result<Box<dyn Process>, Stop> {
        Ok(Box::new(Sabotaged(self.0.start(location)?)))
    }

    fn restore(&self, location: &str, snapshot: ValueRef<'_>) -> Result<Box<dyn Process>, Stop> {
        Ok(Box::new(Sabotaged(self.0.restore(location, snapshot)?)))
    }
}

impl Process for Sabotaged<Box<dyn Process>> {
    fn step(&mut self, event: Event<'_>, outputs: &mut Vec<u8>) -> Result<(), Stop> {
        let mut own = Vec::new();
        self.0.step(event, &mut own)?;
        corrupt(&mut own);
        outputs.append(&mut own);
        Ok(())
    }

    fn is_halted(&self) -> bool {
        self.0.is_halted()
    }

    fn snapshot(&mut self) -> Result<Vec<u8>, Stop> {
        self.0.snapshot()
    }
}

/// Changes one of the outputs in `buffer`, and keeps its type. Says whether there was one.
pub(crate) fn corrupt(buffer: &mut Vec<u8>) -> bool {
    let mut outputs = Output::read_sorted(buffer).unwrap_or_default();
    let Some(victim) = outputs.first_mut() else {
        return false;
    };
    match altered(&victim.body) {
        Some(body) => victim.body = body,
        None => victim.delay += 1,
    }
    buffer.clear();
    for output in outputs {
        buffer.extend_from_slice(output.to_value().bytes());
    }
    true
}

/// `body` with its first number, Boolean or token changed, unless that upsets the order of a container.
fn altered(body: &Value) -> Option<Value> {
    let mut writer = Writer::default();
    let mut changed = false;
    for token in body.as_ref().tokens() {
        let replacement = match token {
            _ if changed => None,
            Token::Bool(value) => Some(Value::bool(!value)),
            Token::Int(value) => Some(Value::big_int(&(value.to_big() + 1))),
            Token::Tok(name) => Some(Value::tok(&format!("{name}!"))),
            _ => None,
        };
        changed |= replacement.is_some();
        match replacement {
            Some(value) => writer.value(value.as_ref()),
            None => writer.token(token),
        }
    }
    writer.finish().ok().filter(|_| changed)
}
