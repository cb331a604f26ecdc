//! Compiled programs: their text, their layout, their size and their sharing.

use std::sync::Arc;
use std::thread;

use bisim_eval_jit::{Jit, assembly, clif};
use bisim_ir::{CompileError, Evaluator, Options, Value};

use crate::support::{Replier, stateful, stateless};

#[test]
fn the_seed_decides_the_layout() {
    let program = stateless("", "(call repeat x (fn (n v) (add n v)) 0)");
    let layout = |seed| {
        let options = Options {
            seed,
            ..Options::default()
        };
        let text = assembly(&program, options).unwrap();
        let is_symbol = |line: &&str| line.ends_with(':') && !line.starts_with("block");
        let symbols = text.lines().filter(is_symbol).map(String::from);
        symbols.collect::<Vec<_>>()
    };
    assert!(layout(1).iter().any(|symbol| symbol.ends_with("repeat:")));
    assert_eq!(layout(1), layout(1));
    assert_ne!(layout(1), layout(2));
}

#[test]
fn only_what_is_reached_is_compiled_and_known_calls_are_direct() {
    let globals = "(let unused (fn (y) y)) (let double (fn (y) (add y y)))";
    let text = clif(&stateless(globals, "(call double x)"), Options::default()).unwrap();
    assert!(!text.contains("unused") && !text.contains("repeat"));
    assert_eq!(text.matches("_double").count(), 2, "{text}");
}

#[test]
fn threads_run_independent_processes_of_one_program() {
    let step = "(pair (set-add state x) (set-size state))";
    let program = stateful("", "'(set -1 -2 -3 -4 -5 -6 -7 -8 -9)", step);
    let executable = Jit.compile(&program, Options::default()).unwrap();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut replier = Replier::start(Arc::clone(&executable));
                for n in 0..2000 {
                    assert_eq!(replier.ask(n), Ok(Value::int(9 + n)));
                }
            });
        }
    });
}

#[test]
fn long_and_deep_functions_compile() {
    let bindings: String = (0..2000)
        .map(|i| {
            format!(
                "(v{} (if (lt v{i} 0) (call same v{i}) (add v{i} 6)))",
                i + 1
            )
        })
        .collect();
    let long = format!("(let ((v0 x) {bindings}) v2000)");
    let deep = format!("{} x {}", "(add 4 ".repeat(3000), ")".repeat(3000));
    for expr in [long, deep] {
        let program = stateless("(let same (fn (y) y))", &expr);
        let mut replier = Replier::new(&program, Options::default());
        assert_eq!(replier.ask(1), Ok(Value::int(12_001)));
        let almost_big = (1 << 62) - 100;
        assert_eq!(replier.ask(almost_big), Ok(Value::int(almost_big + 12_000)));
    }
}

#[test]
fn too_many_record_shapes_are_refused() {
    let shapes: String = (0..9000)
        .map(|i| format!("(let r{i} (record {i}))"))
        .collect();
    let refusal = Jit
        .compile(&stateless(&shapes, "x"), Options::default())
        .err();
    assert!(matches!(refusal, Some(CompileError::Backend(why)) if why.contains("9000 shapes")));
}
