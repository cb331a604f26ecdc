//! Programs at the verifier's bounds, which are past those of a WebAssembly function.

use bisim_ir::{MAX_ARITY, MAX_FIELDS, Options, Value};

use crate::support::{COMPILERS, Subject, answering};

fn each(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(" ")
}

fn answers(globals: &str, answer: &str, expected: usize) {
    let program = answering(globals, answer);
    for compiler in COMPILERS {
        let found = Subject::start(compiler, &program, Options::default()).ask_int(1);
        assert_eq!(found, Ok(Value::int(expected as i64)));
    }
}

#[test]
fn more_variables_than_are_kept_in_locals() {
    let count = 3000;
    let bindings = each(count, |i| format!("(x{} (inl x{i}))", i + 1));
    let peel = "(if (is-inl v) (case v (inner (jump peel inner (add n 1))) (other 0)) n)";
    let answer =
        format!("(let ((x0 body) {bindings}) (join (peel v n) (jump peel x{count} 0) {peel}))");
    answers("", &answer, count);
}

#[test]
fn the_widest_join_and_record() {
    let params = each(MAX_FIELDS - 1, |i| format!("p{i}"));
    let first = each(MAX_FIELDS - 1, |i| i.to_string());
    let rotated = each(MAX_FIELDS - 1, |i| {
        format!("p{}", (i + 1) % (MAX_FIELDS - 1))
    });
    let answer = format!(
        "(join (rotate n {params}) (jump rotate body {first})
           (if (eq n 3) (field 9 {MAX_FIELDS} 4000 (record 9 n {params})) (jump rotate (add n 1) {rotated})))"
    );
    answers("", &answer, 4001);
}

#[test]
fn the_widest_call_goes_through_the_trampoline() {
    let params = each(MAX_ARITY - 2, |i| format!("p{i}"));
    let first = each(MAX_ARITY - 2, |i| i.to_string());
    let globals = format!(
        "(let go (fn (self n {params}) (if (eq n 0) p125 (call self self (sub n 1) {params}))))"
    );
    answers(&globals, &format!("(call go go 10000 {first})"), 125);
}

#[test]
fn the_deepest_nesting() {
    let depth = 9900;
    let tests = each(depth, |i| format!("(if (eq body {}) {i} ", depth - i));
    answers(
        "(typed)",
        &format!("{tests} 0{}", ")".repeat(depth)),
        depth - 1,
    );
}

#[test]
fn many_globals() {
    let globals = each(2000, |i| format!("(let g{} (add g{i} 1))", i + 1));
    answers(&format!("(let g0 0) {globals}"), "g2000", 2000);
}
