use std::cell::Cell;
use std::sync::Arc;

use bisim_ir::{CompileError, Evaluator, Executable, MAX_NESTING, Options, Program, golden};

/// Runs nothing, and checks that each program that it is given prints as text that reads back.
#[derive(Default)]
struct Reprinter(Cell<usize>);

impl Evaluator for Reprinter {
    fn compile(&self, program: &Program, _: Options) -> Result<Arc<dyn Executable>, CompileError> {
        let text = program.to_string();
        assert_eq!(text.parse::<Program>().unwrap().to_string(), text);
        self.0.set(self.0.get() + 1);
        Err(CompileError::Backend("not run".to_owned()))
    }
}

#[test]
fn golden_programs_read_back_and_an_evaluator_that_runs_none_fails_all() {
    let reprinter = Reprinter::default();
    let failures = golden::run(&reprinter, Options::default());
    assert!(reprinter.0.get() > 30);
    assert_eq!(failures.len(), reprinter.0.get());
}

#[test]
fn the_example_in_the_manual_is_a_program() {
    let manual = include_str!("../../../docs/ir.md");
    let example = manual
        .split("```text")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert_eq!(example.parse::<Program>().unwrap().globals.len(), 2);
}

#[test]
fn shadowed_names_print_apart() {
    let program: Program = "(bisim-ir 1) (main (fn (x) (let ((y x) (x 1)) (pair x y))))"
        .parse()
        .unwrap();
    let text = program.to_string();
    assert_eq!(text.parse::<Program>().unwrap().to_string(), text);
    assert!(text.contains("x."), "{text}");
}

#[test]
fn errors_point_at_their_cause() {
    for (text, culprit, cause) in [
        ("(bisim-ir 2) (main 1)", "2", "version 1"),
        (
            "(bisim-ir 1) (main (add 1))",
            "(add 1)",
            "no form `add` with 1",
        ),
        ("(bisim-ir 1) (main (fn (x) y))", "y", "no variable `y`"),
        ("(bisim-ir 1) (main \"a\\q\")", "\\", "escapes"),
        ("(bisim-ir 1) (main (inl 1)", "(", "never closed"),
        ("(bisim-ir 1) (main 12x)", "12x", "integer"),
    ] {
        let error = text.parse::<Program>().unwrap_err();
        assert_eq!(&text[error.span.clone()], culprit, "{error}");
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn nesting_is_limited_and_printed_in_linear_space() {
    let nested = |depth| {
        format!(
            "(bisim-ir 1) (main {}1{})",
            "(inl ".repeat(depth),
            ")".repeat(depth)
        )
    };
    let deep: Program = nested(MAX_NESTING - 1).parse().unwrap();
    assert!(deep.clone().to_string().len() < 200 * MAX_NESTING);
    for depth in [MAX_NESTING + 1, 100 * MAX_NESTING] {
        let error = nested(depth).parse::<Program>().unwrap_err();
        assert!(error.cause.contains("10000"), "{error}");
    }
}
