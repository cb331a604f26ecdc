//! Small programs that answer each message, and ways to ask them.

use bisim_eval_wasm::Wasm;
use bisim_ir::{
    Containers, Evaluator, Event, Limits, Options, Output, Process, Program, Stop, Value,
};

pub const COMPILERS: [Wasm; 2] = [Wasm::Cranelift, Wasm::Winch];

pub fn value(text: &str) -> Value {
    text.parse().unwrap()
}

/// After `globals`, a machine whose `step` gives `[state answer]` from `state`, `header` and `body`.
pub fn machine(globals: &str, first: &str, step: &str) -> Program {
    let text = format!(
        r#"(bisim-ir 1) {globals}
        (main (machine
          (fn (here) (inl {first}))
          (fn (here state sender header body)
            (let ((result {step}))
              (pair (inl (fst result)) (pair (pair 0 (pair here (pair "answer" (snd result)))) unit))))
          (fn (state) state)
          (fn (here saved) saved)))"#
    );
    text.parse().unwrap()
}

/// A machine whose state is its latest answer.
pub fn answering(globals: &str, answer: &str) -> Program {
    let step = format!("(let ((answer {answer})) (pair answer answer))");
    machine(globals, "unit", &step)
}

pub fn with_containers(containers: Containers) -> Options {
    Options {
        containers,
        ..Options::default()
    }
}

pub fn with_limits(limits: Limits) -> Options {
    Options {
        limits,
        ..Options::default()
    }
}

pub struct Subject(pub Box<dyn Process>);

impl Subject {
    pub fn start(compiler: Wasm, program: &Program, options: Options) -> Self {
        let executable = compiler.compile(program, options).unwrap();
        Self(executable.start("here").unwrap())
    }

    /// The body of the one output.
    pub fn send(&mut self, header: &str, body: &Value) -> Result<Value, Stop> {
        let event = Event {
            sender: "peer",
            header,
            body: body.as_ref(),
        };
        let mut bytes = Vec::new();
        let stepped = self.0.step(event, &mut bytes);
        assert!(stepped.is_ok() || bytes.is_empty());
        stepped?;
        let [output] = <[Output; 1]>::try_from(Output::read_sorted(&bytes).unwrap()).unwrap();
        Ok(output.body)
    }

    pub fn ask(&mut self, body: &Value) -> Result<Value, Stop> {
        self.send("ask", body)
    }

    pub fn ask_int(&mut self, body: i64) -> Result<Value, Stop> {
        self.ask(&Value::int(body))
    }
}
