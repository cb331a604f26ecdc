//! The golden vectors, and what this evaluator promises beyond them.

mod depth;
mod limits;
#[cfg(target_os = "linux")]
mod memory;
mod scopes;
mod values;

use std::sync::Arc;

use bisim_eval_tree::Tree;
use bisim_ir::{
    Containers, Evaluator, Event, Executable, Limits, Options, Output, Process, Program, Stop,
    Value,
};

#[test]
fn golden_vectors_hold() {
    for options in variants(Limits::DEFAULT) {
        let failures = bisim_ir::golden::run(&Tree, options);
        assert!(failures.is_empty(), "{options:?}:\n{}", failures.join("\n"));
    }
}

/// Globals that every test program may use.
const PRELUDE: &str = r#"
(let repeat (fn (times f first)
  (join (loop n x) (jump loop times first)
    (if (le n 0) x (jump loop (sub n 1) (call f n x))))))
(let message (fn (here body) (pair 0 (pair here (pair "out" body)))))
(let report (fn (here body) (bag-add '(bag) (call message here body))))"#;

/// Each representation of containers.
fn variants(limits: Limits) -> [Options; 3] {
    Containers::ALL.map(|containers| Options {
        containers,
        limits,
        seed: 11,
        ..Options::default()
    })
}

fn compile(forms: &str, options: Options) -> Arc<dyn Executable> {
    let program: Program = format!("(bisim-ir 1) {PRELUDE} {forms}").parse().unwrap();
    Tree.compile(&program, options).unwrap()
}

/// A machine whose next state is `next`, which may use `state`, `header` and `body`. It outputs
/// `answer`, which may also use `next`.
fn machine(first: &str, next: &str, answer: &str) -> String {
    format!(
        "(main (machine
           (fn (here) (inl {first}))
           (fn (here state sender header body)
             (let ((next {next})) (pair (inl next) (pair (call message here {answer}) unit))))
           (fn (state) state)
           (fn (here saved) saved)))"
    )
}

fn start(forms: &str, options: Options) -> Box<dyn Process> {
    compile(forms, options).start("here").unwrap()
}

/// The bodies of the outputs, ascending.
fn step(process: &mut dyn Process, header: &str, body: &Value) -> Result<Vec<Value>, Stop> {
    let mut bytes = Vec::new();
    let event = Event {
        sender: "peer",
        header,
        body: body.as_ref(),
    };
    let result = process.step(event, &mut bytes);
    assert!(result.is_ok() || bytes.is_empty());
    let outputs = Output::read_sorted(&bytes).unwrap();
    result.map(|()| outputs.into_iter().map(|output| output.body).collect())
}

/// The value of `expr`, computed in a step.
fn evaluate(expr: &str, options: Options) -> Result<Value, Stop> {
    let mut process = start(&machine("unit", "unit", expr), options);
    Ok(step(&mut *process, "go", &Value::unit())?.remove(0))
}

fn value(text: &str) -> Value {
    text.parse().unwrap()
}
