//! Small machines around an expression.

use std::sync::Arc;

use bisim_eval_jit::Jit;
use bisim_ir::{
    Containers, Evaluator, Event, Executable, Limits, Options, Output, Process, Program, Stop,
    Value,
};

/// `(call repeat n f v)` applies `f` to each number from `n` down to 1 and the value so far.
const PRELUDE: &str =
    "(rec (repeat (n f v) (if (le n 0) v (call repeat (sub n 1) f (call f n v)))))";

/// A machine whose `step` sees `state`, `header` and the body `x`, and gives the pair of the next state
/// and a reply.
pub fn stateful(globals: &str, start: &str, step: &str) -> Program {
    let text = format!(
        "(bisim-ir 1) {PRELUDE} {globals}
         (main (machine
           (fn (here) (inl {start}))
           (fn (here state sender header x)
             (let ((both {step}))
               (pair (inl (fst both))
                     (pair (pair 0 (pair sender (pair \"reply\" (snd both)))) unit))))
           (fn (state) state)
           (fn (here payload) payload)))"
    );
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

/// A machine that replies to the body `x` with `reply`.
pub fn stateless(globals: &str, reply: &str) -> Program {
    stateful(globals, "unit", &format!("(pair unit {reply})"))
}

/// A value, from its text.
pub fn value(text: &str) -> Value {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

/// Default options, but for the limits.
pub fn limited(work: u64, depth: u32, memory: u64) -> Options {
    let limits = Limits {
        work,
        depth,
        memory,
    };
    Options {
        limits,
        ..Options::default()
    }
}

/// Each representation of containers.
pub fn each_container(eager_collection: bool) -> [Options; 3] {
    Containers::ALL.map(|containers| Options {
        containers,
        eager_collection,
        ..Options::default()
    })
}

/// A process of one of these machines.
pub struct Replier {
    executable: Arc<dyn Executable>,
    process: Box<dyn Process>,
}

impl Replier {
    pub fn new(program: &Program, options: Options) -> Self {
        Self::start(Jit.compile(program, options).unwrap())
    }

    pub fn start(executable: Arc<dyn Executable>) -> Self {
        let process = executable.start("here").unwrap();
        Self {
            executable,
            process,
        }
    }

    /// The reply to a message.
    pub fn send(&mut self, header: &str, body: &Value) -> Result<Value, Stop> {
        let event = Event {
            sender: "peer",
            header,
            body: body.as_ref(),
        };
        let mut bytes = Vec::new();
        let stepped = self.process.step(event, &mut bytes);
        assert_eq!(stepped.is_err(), bytes.is_empty());
        stepped.map(|()| Output::read_sorted(&bytes).unwrap().remove(0).body)
    }

    /// The reply to a number.
    pub fn ask(&mut self, body: i64) -> Result<Value, Stop> {
        self.send("ask", &Value::int(body))
    }

    pub fn snapshot(&mut self) -> Value {
        Value::from_bytes(&self.process.snapshot().unwrap()).unwrap()
    }

    /// Replaces the process with one restored from its snapshot.
    pub fn reload(&mut self) {
        let snapshot = self.snapshot();
        self.process = self.executable.restore("here", snapshot.as_ref()).unwrap();
    }
}
