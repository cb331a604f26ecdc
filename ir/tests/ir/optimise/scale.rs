//! Programs that are deep, wide, or small only because they share. The result must stay in proportion.

use bisim_ir::optimise::optimise;
use bisim_ir::{Expr, MAX_FIELDS, MAX_NESTING, Program, Value};

use super::{Seen, assert_bisimilar, parse};

const SEND: &str = r#"(let send (fn (l x) (bag-add '(bag) (pair 0 (pair l (pair "out" x))))))"#;

fn size(program: &Program) -> usize {
    let mut pending: Vec<&Expr> = vec![&program.main];
    program
        .globals
        .iter()
        .for_each(|global| global.for_each_child(|child| pending.push(child)));
    let mut size = 0;
    while let Some(expr) = pending.pop() {
        size += if let Expr::Const(value) = expr {
            1 + value.bytes().len() / 16
        } else {
            1
        };
        expr.for_each_child(|child| pending.push(child));
    }
    size
}

fn assert_in_proportion(program: &Program) {
    let (before, after) = (size(program), size(&optimise(program).unwrap()));
    assert!(
        after <= 50_000 + 30 * before,
        "{before} nodes became {after}"
    );
}

/// Checks two steps of a program, which must give that many outputs.
fn check(forms: &str, outputs: usize) {
    let program = parse(&format!("{SEND}\n{forms}"));
    let mut seen = Seen::default();
    assert_bisimilar(
        &program,
        &[("a", Value::int(1)), ("a", Value::int(2))],
        1_000_000,
        &mut seen,
    );
    assert_eq!(seen.outputs, outputs);
    assert_in_proportion(&program);
}

/// Checks a program that answers `x` with `result`.
fn check_answer(globals: &str, result: &str) {
    check(
        &format!(r#"{globals} (main (compose (fn (l x) (call send l {result})) (base "a")))"#),
        2,
    );
}

fn nested(open: &str, inside: &str, depth: usize) -> String {
    format!("{}{inside}{}", open.repeat(depth), ")".repeat(depth))
}

/// Globals `g1` to `gN`, each of which `define` makes from the name of the one before.
fn chain(first: &str, count: usize, define: impl Fn(&str) -> String) -> String {
    let rest = (1..=count).map(|n| format!("(let g{n} {})\n", define(&format!("g{}", n - 1))));
    format!("(let g0 {first})\n") + &rest.collect::<String>()
}

#[test]
fn classes_nested_to_the_limit() {
    let pass = "(let pass (fn (l x) (bag-add '(bag) x)))";
    let class = nested("(compose pass ", r#"(base "a")"#, MAX_NESTING - 2);
    check(&format!("{pass} (main (compose send {class}))"), 2);
}

#[test]
fn expressions_nested_to_the_limit() {
    check_answer("", &nested("(add 1 ", "x", MAX_NESTING - 5));
    check_answer("", &nested("(if (eq x 0) 0 ", "x", MAX_NESTING - 6));
    let functions = "(call (fn (x) ".repeat(2000) + "x" + &") (add x 1))".repeat(2000);
    check_answer("", &functions);
}

#[test]
fn a_sequence_of_more_branches_than_can_nest() {
    let bindings = "(x (if (lt x 5) (add x 2) (sub x 3)))".repeat(MAX_NESTING + 1);
    check_answer("", &format!("(let ({bindings}) x)"));
}

#[test]
fn the_widest_combinators() {
    let inputs = r#"(fn (l x s) (add x s)) (base "b")"#.repeat(MAX_FIELDS / 2 - 2);
    check(
        &format!(r#"(main (compose send (state (fn (l) 0) {inputs} (fn (l x s) x) (base "a"))))"#),
        2,
    );
    check(
        &format!("(main (compose send {}))", r#"(base "a")"#.repeat(200)),
        0,
    );
}

#[test]
fn many_headers() {
    let class = (0..300).fold(r#"(base "a")"#.to_owned(), |class, n| {
        format!(r#"(par (base "h{n}") {class})"#)
    });
    check(&format!("(main (compose send {class}))"), 2);
}

#[test]
fn a_long_chain_of_calls() {
    check_answer(
        &chain("(fn (x) x)", 5000, |f| {
            format!("(fn (x) (add 1 (call {f} x)))")
        }),
        "(call g5000 x)",
    );
}

#[test]
fn functions_that_double() {
    let globals = chain("(fn (x) (add x 1))", 60, |f| {
        format!("(fn (x) (call {f} (call {f} x)))")
    });
    check_answer(&globals, "(if (eq x 0) (call g60 x) (call g5 x))");
    let twice = "(let twice (fn (f) (fn (x) (call f (call f x)))))".to_owned();
    let globals = twice + &chain("(fn (x) (add x 1))", 60, |f| format!("(call twice {f})"));
    check_answer(&globals, "(if (eq x 0) (call g60 x) (call g5 x))");
}

#[test]
fn classes_that_double() {
    let shared = chain(r#"(base "a")"#, 60, |class| {
        format!("(par {class} {class})")
    });
    check(
        &format!(r#"{shared} (main (compose send (par g2 (bind (base "b") (fn (x) g60)))))"#),
        8,
    );
    let made = chain(r#"(fn (x) (base "a"))"#, 60, |f| {
        format!("(fn (x) (par (call {f} x) (call {f} 0)))")
    });
    check(
        &format!(r#"{made} (main (compose send (par (call g2 0) (bind (base "b") g60))))"#),
        8,
    );
    let spawned = chain(r#"(fn (x) (base "a"))"#, 60, |f| {
        format!(r#"(fn (x) (par (bind (base "b") {f}) (bind (base "c") {f})))"#)
    });
    check(
        &format!(r#"{spawned} (main (compose send (par (base "a") (call g60 0))))"#),
        2,
    );
}

#[test]
fn constants_that_double() {
    check_answer(
        &chain("1", 200, |value| format!("(pair {value} {value})")),
        "(is-pair g200)",
    );
    let squares = "(n (mul n n))".repeat(200);
    check_answer("", &format!("(if (eq x 0) (let ((n 3) {squares}) n) x)"));
    let large = format!("'[{} unit]", "7 ".repeat(5000));
    let uses = "(x (if (eq x 0) (pair x large) x))".repeat(1000);
    check_answer(
        &format!("(let large {large})"),
        &format!("(let ({uses}) x)"),
    );
}

#[test]
fn loops_over_constants_inside_each_other() {
    let globals = chain("(fn (x) (add x 1))", 40, |f| {
        format!(
            "(fn (x) (join (k xs x) (jump k '[1 2 3 4 unit] x) (if (is-pair xs) (jump k (snd xs) (call {f} x)) x)))"
        )
    });
    check_answer(&globals, "(if (eq x 0) (call g40 x) x)");
}

#[test]
fn a_function_applied_to_itself() {
    let omega = "(call (fn (f) (add (call f f) (call f f))) (fn (f) (add (call f f) (call f (fn (g) (call f g))))))";
    check_answer("", &format!("(if (eq x 0) {omega} x)"));
    let fix = "(let fix (fn (f) (call (fn (x) (call x x)) (fn (x) (call f (fn (n) (call (call x x) n)))))))";
    let factorial =
        "(call fix (fn (again) (fn (n) (if (eq n 0) 1 (mul n (call again (sub n 1)))))))";
    check_answer(fix, &format!("(call {factorial} (add x 5))"));
}
