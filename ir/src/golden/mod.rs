//! Runs an evaluator on the golden vectors in `ir/golden`. Each file there explains its own format.
//! The vectors are part of this crate, so a malformed one is a bug and panics.

mod expressions;
mod processes;
mod values;

use std::sync::Arc;

pub use values::{Encoding, encodings};

use crate::text::sexp::{self, Sexp};
use crate::{
    Evaluator, Event, Executable, Limits, Options, Output, Process, Program, Stop, Value, text,
};

/// Tight enough that the vectors which reach a limit do so quickly.
const LIMITS: Limits = Limits {
    work: 2_000_000,
    depth: 5_000,
    memory: 64 << 20,
};

/// Where the processes of the vectors run, and who sends them their messages.
const HERE: &str = "here";
const SENDER: &str = "peer";

/// Runs every vector, with limits of its own, and describes each failure.
pub fn run(evaluator: &dyn Evaluator, options: Options) -> Vec<String> {
    let mut subject = Subject {
        evaluator,
        options: Options {
            limits: LIMITS,
            ..options
        },
        failures: Vec::new(),
    };
    values::run(&mut subject);
    expressions::run(&mut subject);
    processes::run(&mut subject);
    subject.failures
}

/// An evaluator under test.
struct Subject<'e> {
    evaluator: &'e dyn Evaluator,
    options: Options,
    failures: Vec<String>,
}

impl Subject<'_> {
    fn compile(&mut self, name: &str, forms: &str) -> Option<Arc<dyn Executable>> {
        let program: Program = format!("(bisim-ir 1)\n{forms}")
            .parse()
            .unwrap_or_else(|error| panic!("{name} is malformed: {error}"));
        let compiled = self.evaluator.compile(&program, self.options);
        self.expect_ok(name, compiled)
    }

    fn expect_ok<T>(&mut self, name: &str, result: Result<T, impl std::fmt::Display>) -> Option<T> {
        result
            .map_err(|error| self.failures.push(format!("{name}: {error}")))
            .ok()
    }

    fn expect<T: PartialEq + std::fmt::Debug>(&mut self, name: &str, expected: &T, found: &T) {
        if expected != found {
            self.failures
                .push(format!("{name}: expected {expected:?}, found {found:?}"));
        }
    }
}

/// What a step gave, without the diagnostics.
#[derive(Clone, Debug, PartialEq)]
enum Outcome {
    /// The bodies of the outputs, ascending.
    Bodies(Vec<Value>),
    Fault,
    Limit,
    Malformed(String),
}

impl Outcome {
    fn of_step(process: &mut dyn Process, header: &str, body: &Value) -> Self {
        // What the buffer holds already must stay.
        const EARLIER: &[u8] = b"earlier";
        let mut buffer = EARLIER.to_vec();
        let event = Event {
            sender: SENDER,
            header,
            body: body.as_ref(),
        };
        match (
            process.step(event, &mut buffer),
            buffer.strip_prefix(EARLIER),
        ) {
            (Ok(()), Some(appended)) => match Output::read_sorted(appended) {
                Ok(outputs) => {
                    Self::Bodies(outputs.into_iter().map(|output| output.body).collect())
                }
                Err(error) => Self::Malformed(error.to_string()),
            },
            (Err(Stop::Fault(_)), Some([])) => Self::Fault,
            (Err(Stop::Limit(_)), Some([])) => Self::Limit,
            _ => Self::Malformed("the caller's buffer was disturbed".to_owned()),
        }
    }

    /// Reads `fault`, `limit`, or what `bodies` makes of anything else.
    fn parse(sexp: &Sexp<'_>, bodies: impl FnOnce() -> Vec<Value>) -> Self {
        match sexp.word() {
            Some("fault") => Self::Fault,
            Some("limit") => Self::Limit,
            _ => {
                let mut bodies = bodies();
                bodies.sort_unstable();
                Self::Bodies(bodies)
            }
        }
    }
}

/// One file of vectors.
#[derive(Clone, Copy)]
struct File {
    name: &'static str,
    text: &'static str,
}

impl File {
    fn forms(self) -> Vec<Sexp<'static>> {
        sexp::read(self.text).unwrap_or_else(|error| panic!("{}: {error}", self.name))
    }

    fn source(self, sexp: &Sexp<'_>) -> &'static str {
        &self.text[sexp.span.clone()]
    }

    fn place(self, sexp: &Sexp<'_>) -> String {
        let line = self.text[..sexp.span.start].matches('\n').count() + 1;
        format!("{}:{line}", self.name)
    }

    fn malformed(self, sexp: &Sexp<'_>) -> ! {
        panic!("{} is malformed", self.place(sexp))
    }

    fn value(self, sexp: &Sexp<'_>) -> Value {
        text::value::parse(sexp).unwrap_or_else(|_| self.malformed(sexp))
    }

    fn values(self, sexps: &[Sexp<'_>]) -> Vec<Value> {
        sexps.iter().map(|sexp| self.value(sexp)).collect()
    }

    fn list<'s, 't>(self, sexp: &'s Sexp<'t>) -> &'s [Sexp<'t>] {
        sexp.list().unwrap_or_else(|_| self.malformed(sexp))
    }

    fn string<'s>(self, sexp: &'s Sexp<'_>) -> &'s str {
        sexp.string().unwrap_or_else(|_| self.malformed(sexp))
    }
}

/// A fused program that answers each message with `result`, which may mention `header` and `body`,
/// and keeps the latest answer as its state.
fn answering(result: &str) -> String {
    format!(
        r#"(main (machine
  (fn (here) (inl unit))
  (fn (here state sender header body)
    (let ((answer {result}))
      (pair (inl answer) (pair (pair 0 (pair here (pair "answer" answer))) unit))))
  (fn (state) state)
  (fn (here saved) saved)))"#
    )
}
