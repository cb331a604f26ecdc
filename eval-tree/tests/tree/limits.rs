//! Whatever has no bound stops at a limit, and leaves no trace.

use bisim_ir::{Limit, Limits, Options, Stop, Value};

use crate::{compile, evaluate, machine, start, step, value, variants};

const TIGHT: Limits = Limits {
    work: 300_000,
    depth: 1_000,
    memory: 64 << 20,
};

/// A tree of 2^100 leaves, in 100 pairs.
const SHARED: &str = "(call repeat 100 (fn (n x) (pair x x)) 0)";
/// A bag of 2^50 zeros.
const CROWDED: &str = "(call repeat 50 (fn (n x) (bag-append x x)) '(bag 0))";

#[test]
fn runaway_steps_stop_and_have_no_effect() {
    let both_shared = format!("(set-add (set-add '(set) {SHARED}) {SHARED})");
    let params: String = (0..40).map(|n| format!(" p{n}")).collect();
    let loop_in_last_argument = format!(
        "(join (k{params} last) (jump k{} (join (j) (jump j) (let ((x (pair 0 0))) (jump j)))) 0)",
        " 0".repeat(40)
    );
    let runaways = [
        loop_in_last_argument.as_str(),
        "(join (k) (jump k) (jump k))",
        "(let ((rec (f () (call f)))) (call f))",
        "(let ((rec (f () (inl (call f))))) (call f))",
        "(call repeat 99 (fn (n x) (mul x x)) 3)",
        r#"(call repeat 99 (fn (n x) (unwords (pair x (pair x unit)))) "a")"#,
        "(call repeat 99 (fn (n x) (bag-append x x)) '(bag 0))",
        "(call repeat 9999999 (fn (n x) (map-put x n n)) state)",
        SHARED,
        CROWDED,
        &format!("(bag-list {CROWDED})"),
        &format!("(eq {SHARED} {SHARED})"),
        &format!("(set-size {both_shared})"),
        &format!("(bag-size (bag-of-list (pair {SHARED} (pair {SHARED} unit))))"),
    ];
    let first = "(call repeat 20 (fn (n x) (map-put x n 0)) '(map))";
    for options in variants(TIGHT) {
        for runaway in runaways {
            let answer = format!(r#"(if (eq header "run") {runaway} (map-size next))"#);
            let program = machine(first, "(map-put state body 1)", &answer);
            let mut process = start(&program, options);
            let before = process.snapshot();
            let stopped = step(&mut *process, "run", &value("30"));
            assert!(matches!(stopped, Err(Stop::Limit(_))), "{runaway}");
            assert_eq!(process.snapshot(), before, "{runaway}");
            let after = step(&mut *process, "size", &value("31"));
            assert_eq!(after, Ok(vec![value("21")]), "{runaway}");
        }
    }
}

#[test]
fn endless_allocation_reaches_the_memory_limit() {
    let limits = Limits {
        work: u64::MAX,
        memory: 1 << 20,
        ..TIGHT
    };
    let growths = [
        ("(pair n x)", "unit"),
        ("(fn () x)", "unit"),
        ("(set-add x n)", "'(set)"),
        ("(add x x)", "1"),
    ];
    for options in variants(limits) {
        for (growth, first) in growths {
            let expr = format!("(is-unit (call repeat 999999999 (fn (n x) {growth}) {first}))");
            assert_eq!(evaluate(&expr, options), Err(Stop::Limit(Limit::Memory)));
        }
    }
}

/// Sorted orders and digests are kept with the state, so none may come from a comparison that gave up.
#[test]
fn a_limit_at_any_point_leaves_the_state_intact() {
    let first = "(call repeat 24 (fn (n x) (set-add x (pair 0 (mod (mul n 7) 24)))) '(set))";
    let answer =
        "(set-size (set-remove (set-add (set-add '(set) state) (set-add state body)) state))";
    let program = machine(first, "state", answer);
    let expected = start(&program, Options::default()).snapshot();
    let mut results = [0, 0];
    for work in (0..900).step_by(3) {
        for options in variants(Limits { work, ..TIGHT }) {
            let mut process = start(&program, options);
            match step(&mut *process, "go", &value("[0 99]")) {
                Ok(sizes) if sizes == [value("1")] => results[0] += 1,
                Err(Stop::Limit(Limit::Work)) => results[1] += 1,
                other => panic!("{options:?}: {other:?}"),
            }
            assert_eq!(process.snapshot(), expected);
        }
    }
    assert!(results.iter().all(|&count| count > 0), "{results:?}");
}

#[test]
fn runaway_combinators_stop() {
    let many = "(output (fn (here) (call repeat 10 (fn (n x) (bag-append x x)) '(bag 0))))";
    let classes = [
        format!("(output (fn (here) {CROWDED}))"),
        format!("(compose (fn (here a b c) '(bag)) {many} {many} {many})"),
        r#"(let ((rec (again (v) (bind (base "go") again)))) (call again 0))"#.to_owned(),
    ];
    for class in classes {
        let program = format!("(main (compose report {class}))");
        let stopped = step(&mut *start(&program, variants(TIGHT)[0]), "go", &value("0"));
        assert!(matches!(stopped, Err(Stop::Limit(_))), "{class}");
    }
}

#[test]
fn endless_starting_stops() {
    let program = "(rec (again (here) (on-loc again))) (main (on-loc again))";
    let executable = compile(program, variants(TIGHT)[0]);
    let limit = Some(Stop::Limit(Limit::Depth));
    assert_eq!(executable.start("here").err(), limit);
    let running = Value::inl(&Value::unit());
    assert_eq!(executable.restore("here", running.as_ref()).err(), limit);
}
